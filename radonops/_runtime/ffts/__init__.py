"""The two sources of fast FFTs: FFTW (`fft`), and our own for use inside kernels (`lane_fft`)."""
