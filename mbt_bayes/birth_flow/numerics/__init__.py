"""Birth flow's compiled array code. It knows NumPy and Numba alone."""
