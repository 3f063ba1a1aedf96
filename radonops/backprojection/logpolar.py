"""Backprojection as a convolution in log-polar coordinates."""

import logging
import math

from numpy.typing import DTypeLike

from .._runtime import checks as check
from ..core import planned
from ..core._pickling import public
from ._base import Backprojection
from ._parallel.logpolar.plan import LogPolarPlan, choose_mesh, working_bytes
from ._shared.plans import Plan, scaled
from .geometries import ParallelBeam
from .geometries._base import parallel

__all__ = ["LogPolarBackprojection"]


@public
class LogPolarBackprojection(Backprojection):
    r"""Sinogram to image in O(N² log N), by Andersson's convolution.

    Parameters
    ----------
    geometry
        The scan.
    sectors
        None for one mesh around the image's middle, with an adaptive ρ₀. Or the number, 2 or more,
        of partial backprojections, each with its origin outside the image. Three are faster than
        the adaptive mesh, and need less memory.
    tol
        For the adaptive mesh: the relative error that the cut at ρ₀ may add. The cubic splines
        between the grids have their own, of about 1e-3 on features 2 pixels wide.
    dtype, workers, batch, name
        See `radonops.core.Operator`.

    Attributes
    ----------
    rho0 : float
        The logarithm of the mesh's smallest radius, in detector pixels.
    mesh_shape : tuple of int
        The number of angles and of radii, (N_φ, N_ρ).
    nbytes : int
        An upper estimate of the tables and scratch. Nothing is allocated before the first use.

    Notes
    -----
    With the pixel at :math:`e^\rho (\cos\varphi, \sin\varphi)`, Koshev (2.8) is

    .. math:: b(\rho, \varphi) = \sum_\theta g_\theta(e^{\rho + \ln\cos(\varphi - \theta)}),

    which one real 2-D FFT pair computes. The angles need not be evenly spaced.

    Examples
    --------
    >>> B = LogPolarBackprojection(ParallelBeam.from_degrees(range(180), 128))
    >>> B.mesh_shape
    (576, 768)
    """

    def __init__(
        self,
        geometry: ParallelBeam,
        sectors: int | None = None,
        *,
        tol: float = 1e-3,
        dtype: DTypeLike = "float64",
        workers: int | None = None,
        batch: int | None = None,
        name: str = "B",
    ) -> None:
        parallel(geometry, "LogPolarBackprojection")
        self._sectors = None if sectors is None else check.integer("sectors", sectors, 2, 1024)
        super().__init__(geometry, dtype=dtype, workers=workers, batch=batch, name=name)
        shape, itemsize = geometry.image_shape, self._working_dtype.itemsize
        radius = geometry._views().scale * math.hypot(*shape) / 2
        self._mesh = choose_mesh(radius, self._sectors, check.positive("tol", tol))
        self.rho0, self.mesh_shape = self._mesh.rho0, (self._mesh.n_phi, self._mesh.n_rho)
        self.nbytes = working_bytes(self._mesh, self._sectors, geometry.n_angles, shape, itemsize)
        self._require_memory(self.nbytes)

    @planned
    def _plan(self) -> Plan:
        message = "a log-polar mesh of %d x %d needs up to %.2f GB"
        logging.getLogger("radonops").info(message, *self.mesh_shape, self.nbytes / 1e9)
        views, dtype = self.geometry._views(), self._working_dtype
        plan = LogPolarPlan(views, self._mesh, self._sectors, dtype, self.workers)
        return scaled(plan, self.geometry._gain)
