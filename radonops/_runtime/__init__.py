"""What the operators run on: compilation and its cache, SIMD, threads, memory, FFTs and checks.

Nothing here knows a transform, and only this package touches the internals of another library.
"""
