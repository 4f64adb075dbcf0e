"""The kernels of a general TMAP: the series and squaring of ``series``, with full matrices.

Why not ``dense.exponential`` of one matrix with a block for each count: that is faster for a few
counts, where both take under a millisecond, but about 10 times as slow for a hundred, and its
memory grows with their square (``benchmarks/copies.py``).
"""

import numpy as np

from mbt_bayes.backend.arrays import Array
from mbt_bayes.birth_flow.numerics.series import series_terms


def dense_kernels(D0: Array, D1: Array, d: Array, width: float, slots: int) -> tuple[Array, Array]:
    """``steps`` (slots, n, n) and ``ends`` (slots, n); the last slot is for any count."""
    n = len(d)
    shift = -np.diagonal(D0).min()
    squarings = int(np.ceil(np.log2(max(shift * width / 32, 1.0))))
    time = width / 2**squarings
    quiet, birth = np.zeros((2, n + 1, n + 1))  # death is phase n
    quiet[:n, :n], quiet[:n, n], birth[:n, :n] = D0, d, D1
    quiet, birth = (quiet + shift * np.eye(n + 1)) * time, birth * time

    identity = np.zeros((slots, n + 1, n + 1))
    identity[0] = identity[-1] = np.eye(n + 1)
    result = identity
    # In a cyclic chain, up to n hidden moves may be needed before each birth.
    for m in range(slots * n + series_terms(shift * time), 0, -1):
        step = quiet @ result
        step[1:-1] += birth @ result[:-2]
        step[-1] += birth @ result[-1]
        result = identity + step / m
    result = result * np.exp(-shift * time)
    for _ in range(squarings):
        counts = [(result[: k + 1] @ result[k::-1]).sum(0) for k in range(slots - 1)]
        result = np.stack([*counts, result[-1] @ result[-1]])
    return result[:, :n, :n], result[:, :n, n]
