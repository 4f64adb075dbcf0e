"""Numba and PyTensor plumbing, and the compiled code that all life cycles share."""
