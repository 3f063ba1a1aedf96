import importlib.util
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pylops
import pytest

from radonops import ParallelBeam, RadonTransform, phantoms
from tests.helpers import error

ROOT = Path(__file__).parents[2]
# MPICH's mpiexec for one machine. With shared memory as the transport, no network port opens.
MPIEXEC = shutil.which("mpiexec.gforker", path=Path(sys.executable).parent)
SHARED_MEMORY = {"UCX_TLS": "self,sm", "FI_PROVIDER": "shm"}
SAVE = """
passed = pylops_mpi.utils.dottest(R, x, y, rtol=1e-10)
np.savez(f"rank{rank}.npz", images=images, passed=passed, size=MPI.COMM_WORLD.size)
"""


@pytest.mark.slow
@pytest.mark.skipif(
    not (MPIEXEC and importlib.util.find_spec("pylops_mpi")), reason="needs mpich and pylops-mpi"
)
def test_the_manuals_example_on_two_ranks(tmp_path):
    manual = (ROOT / "docs" / "clusters.md").read_text(encoding="utf-8")
    example = re.findall(r"```python\n(.*?)```", manual, re.DOTALL)[-1]
    (tmp_path / "solve.py").write_text(example + SAVE)
    environment = os.environ | SHARED_MEMORY | {"PYTHONPATH": str(ROOT), "MPIEXEC_TIMEOUT": "120"}
    command = [MPIEXEC, "-n", "2", sys.executable, "solve.py"]
    subprocess.run(command, cwd=tmp_path, env=environment, check=True)
    ranks = [dict(np.load(tmp_path / f"rank{rank}.npz")) for rank in range(2)]
    assert all(rank["passed"] and rank["size"] == 2 for rank in ranks)

    geometry = ParallelBeam(np.arange(96) * np.pi / 96, 64)
    slices = [phantoms.Gaussians([(1, 4 * z - 6, 5, 3 + z)]) for z in range(4)]
    y = np.ravel([each.sinogram(geometry) for each in slices])
    serial = pylops.optimization.basic.cgls(RadonTransform(geometry, batch=4), y, niter=30, tol=0)
    images = np.concatenate([rank["images"] for rank in ranks])
    assert error(images.ravel(), serial[0].ravel()) < 1e-4
    assert error(images, np.array([each.image(64) for each in slices])) < 1e-3
