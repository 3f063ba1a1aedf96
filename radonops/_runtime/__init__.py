"""What the operators run on. Nothing here knows a transform.

- `compiling` turns Python functions into kernels, and `simd` gives those vector instructions.
- `cores` shares work among threads, `buffers` manages memory, and `limits` says how much of
  both the process may use.
- `ffts` holds the FFTs, and `plain` the building blocks for other libraries' arrays.
- `foreign` looks inside the objects of other libraries, and `disk` handles shared files.
- `checks` checks the caller's arguments, and `caller` gives warnings.
"""
