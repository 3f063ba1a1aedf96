"""Compiling kernels with numba, and keeping the compiled code on disk. Start with `jit`."""
