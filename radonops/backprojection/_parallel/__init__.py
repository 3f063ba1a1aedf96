"""The algorithms for parallel beams in two dimensions: three backprojections, and their FBP."""
