"""Products of small vectors and matrices, for which a call of BLAS costs more than the sums."""

from mbt_bayes.backend.arrays import Array
from mbt_bayes.backend.jit import jit


@jit
def dot(a: Array, b: Array) -> float:
    """a @ b."""
    result = 0.0
    for i in range(len(a)):
        result += a[i] * b[i]
    return result


@jit
def add_product(result: Array, weight: float, vector: Array, matrix: Array) -> None:
    """result += weight * vector @ matrix."""
    for i in range(len(vector)):
        factor = weight * vector[i]
        for j in range(len(result)):
            result[j] += factor * matrix[i, j]
