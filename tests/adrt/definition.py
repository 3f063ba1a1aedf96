"""Rim's Definitions 3 and 4, written out slowly."""

import numpy as np


def digital_line(m, h, s):
    if m == 0:
        return [(h, 0)]
    t, odd = divmod(s, 2)
    second = [(i, j + 2 ** (m - 1)) for i, j in digital_line(m - 1, h + t + odd, t)]
    return digital_line(m - 1, h, t) + second


def padded(image):
    n = 2 ** int(np.ceil(np.log2(max(image.shape))))
    return np.pad(image, [(0, n - size) for size in image.shape])


def section_sums(image, quadrant, m=None):
    """The transforms of the sections of width 2**m side by side; by default, of the whole."""
    square = padded(image)
    a = (square.T, square, square[::-1], square[::-1].T)[quadrant]
    n = len(a)
    m = n.bit_length() - 1 if m is None else m
    sums = np.zeros((2 * n - 1, n), image.dtype)
    for row, column in np.ndindex(sums.shape):
        s = column % 2**m
        line = digital_line(m, n - 1 - row, s)
        sums[row, column] = sum(a[i, j + column - s] for i, j in line if 0 <= i < n)
    return sums
