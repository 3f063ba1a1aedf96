"""The algorithms for volumes: the direct sums, the Fourier method, and FDK on either of them."""
