"""Sums along curves, sample by sample, with linear interpolation in time.

`shifts` serves lines and parabolas, `hyperbolas` serves hyperbolas, and `any_curves` serves a
user's function. The last two read and write traces in the form that `cells` describes.
"""
