import numpy as np

from radonops._runtime.buffers import memory


def test_a_result_is_reused_only_after_its_last_view_is_gone(monkeypatch):
    monkeypatch.setattr(memory, "_idle", [])
    first = memory.recycled((2, 1 << 20), "float64")
    address, view = first.ctypes.data, first.ravel().view("uint8")[8:16]
    del first
    second = memory.recycled((2, 1 << 20), "float64")
    assert not np.shares_memory(view, second)
    assert second.flags.writeable
    del view
    assert memory.recycled((2, 1 << 20), "float64").ctypes.data == address
