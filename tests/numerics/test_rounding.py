"""A seed gives the same numbers only if the compiler has no freedom in how it rounds."""

import re

import numba
import numpy as np

from mbt_bayes.backend.jit import jit
from mbt_bayes.backend.simd import fma, load, total


def test_a_kernel_rounds_as_written_even_if_its_first_caller_does_not():
    big = 1e17  # being enclosed, it also keeps the kernel out of the cache

    @jit
    def absorbed(x):
        return (x + big) - big

    @numba.njit(fastmath=True)
    def careless(x):
        return absorbed(x)

    careless(1.0)
    assert absorbed(1.0) == (1.0 + big) - big == 0.0


def test_vector_arithmetic_may_be_neither_fused_nor_reordered():
    @numba.njit
    def every_operation(x):
        v = load(x, 0)
        return total(fma(v, v, v * v + v))

    assert every_operation(np.arange(4.0)) == 34
    (code,) = every_operation.inspect_llvm().values()
    operations = re.findall(r"= f(?:add|mul) (\S+)", code)
    assert operations
    assert not {"contract", "reassoc", "fast"} & set(operations)
