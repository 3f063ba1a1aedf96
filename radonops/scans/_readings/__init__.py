"""How to read a scan where its file is silent: the axes, the span of the angles, and the values.

Each module lists the candidates for one question, and `fit` scores them. A look at the edges or at
mirror images may propose a candidate, or settle a tie, but it never overrules the fit.
"""
