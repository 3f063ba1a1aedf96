"""The compiled transform, its adjoint and its inverse.

`passes` plans the work, `tiles` moves it to and from the cache, and `levels` does the additions of
Rim's recursion (2.2). `inverse` is his formula (2.6) to (2.8). The same mathematics in plain array
code is in `.._plain` and `.._sections`.
"""
