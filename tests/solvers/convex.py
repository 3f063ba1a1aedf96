"""The costs as their formulas state them, for CVXPY's interior-point solver. x is flat."""

import math

import cvxpy as cp
import numpy as np
import scipy.sparse


def difference(shape, axis):
    """The forward difference, which is zero at the last index."""
    n = shape[axis]
    line = scipy.sparse.diags([np.r_[-np.ones(n - 1), 0], np.ones(n - 1)], [0, 1], (n, n))
    before, after = (
        scipy.sparse.eye(math.prod(part)) for part in (shape[:axis], shape[axis + 1 :])
    )
    return scipy.sparse.kron(scipy.sparse.kron(before, line), after).tocsr()


def lengths(components):
    if any(component.is_complex() for component in components):
        components = [part(component) for component in components for part in (cp.real, cp.imag)]
    return cp.norm(cp.vstack(components), axis=0)


def tv(x, shape, axes=None, weights=None, huber=0):
    axes = range(len(shape)) if axes is None else axes
    factors = weights or [1] * len(axes)
    slopes = [w * difference(shape, axis) @ x for axis, w in zip(axes, factors, strict=True)]
    if not huber:
        return cp.sum(lengths(slopes))
    gentle = [cp.Variable(x.shape) for _ in slopes]
    steep = lengths([slope - part for slope, part in zip(slopes, gentle, strict=True)])
    return cp.sum(steep) + cp.sum_squares(cp.vstack(gentle)) / (2 * huber)


def tgv(x, shape, ratio=2):
    D = [difference(shape, axis) for axis in range(len(shape))]
    w, axes = [cp.Variable(x.shape, complex=x.is_complex()) for _ in D], range(len(shape))
    strain = [(D[a] @ w[b] + D[b] @ w[a]) / 2 for a in axes for b in axes]
    return cp.sum(lengths([D[a] @ x - w[a] for a in axes])) + ratio * cp.sum(lengths(strain))


def squares(r):
    return cp.sum_squares(r) / 2


def minimiser(shape, cost, lower=None, upper=None, *, is_complex=False):
    x = cp.Variable(math.prod(shape), complex=is_complex)
    bounds = [] if lower is None else [x >= np.ravel(lower)]
    bounds += [] if upper is None else [x <= np.ravel(upper)]
    cp.Problem(cp.Minimize(cost(x)), bounds).solve(solver="CLARABEL")
    return x.value.reshape(shape)


def value(expression):
    """The least over any variables of its own."""
    return cp.Problem(cp.Minimize(expression)).solve(solver="CLARABEL")
