"""A sample of what RTK 2.7.0 computes, stored so that the tests need not install its large wheels.

To write the file again, install ``itk-rtk`` and run ``python -m tests.backprojection.rtk_results``.
"""

from pathlib import Path

import numpy as np

FILE = Path(__file__).with_suffix(".npz")
KEPT = np.s_[::3, ::4, ::3]

if __name__ == "__main__":
    from benchmarks.rtk import Scan
    from tests.backprojection.test_three_d import BLOBS, cone

    geometry = cone(center=(26.6, 30.2))
    projection = Scan(geometry).project(BLOBS.image(geometry))
    fdk = Scan(geometry).fdk(BLOBS.sinogram(geometry))
    np.savez_compressed(FILE, projection=projection[KEPT], fdk=fdk[KEPT])
