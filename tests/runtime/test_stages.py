import numpy as np
import pytest

from radonops import ParallelBeam, RampFilter
from radonops._runtime.compiling.jit import kernel
from radonops._runtime.cores.stages import first_task, in_stages, next_task
from radonops._runtime.ffts import fft
from tests.helpers import noise


@kernel
def add_total(stage, before, after):
    task = first_task(stage, len(after))
    while task >= 0:
        for value in before:
            after[task] += value
        task = next_task(stage, len(after))


@pytest.mark.parametrize("workers", [1, 2, 5])
def test_each_task_runs_once_after_the_whole_stage_before(workers):
    arrays = [np.ones(3000), np.zeros(2000), np.zeros(3), np.zeros(500)]

    def work(stages):
        for i, stage in enumerate(stages):
            add_total(stage, arrays[i], arrays[i + 1])

    in_stages(work, 3, workers)
    assert (arrays[-1] == 3000 * 2000 * 3).all()


def test_kernels_reach_fftw_also_without_its_cython_interface(monkeypatch):
    F, x = RampFilter(ParallelBeam([0, 1], 20)), noise((2, 20))
    assert fft._execute_nogil()
    expected = F @ x
    monkeypatch.setattr(fft, "_execute_nogil", lambda: None)
    monkeypatch.setattr(fft, "_idle", [])
    np.testing.assert_array_equal(F @ x, expected)
