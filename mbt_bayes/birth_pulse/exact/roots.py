"""One equation for each tree, solved side by side."""

from collections.abc import Callable

import numpy as np
from scipy.optimize.elementwise import find_root

from mbt_bayes.backend.arrays import Array
from mbt_bayes.birth_pulse.litters import Index

Equation = Callable[[Array], Array]


def rising_root(equation_of: Callable[[Index], Equation], low: Array, high: Array) -> Array:
    """Where each tree's rising function is 0; or the end of its range that comes nearest.

    ``equation_of(trees)`` gives the function for some trees. It is costly, so it is called again
    only when most of them have converged.
    """
    held = np.arange(len(low))
    equation, points = equation_of(held), low.copy()

    def value(x: Array, trees: Index) -> Array:
        nonlocal held, equation
        if 0 < len(trees) < len(held) / 3:
            held, equation = trees, equation_of(trees)
        points[trees] = x
        return equation(points[held])[np.searchsorted(held, trees)]

    found = find_root(
        value,
        (low, high),
        args=(held,),
        tolerances={"xatol": 1e-15, "xrtol": 1e-14, "fatol": 1e-14},
    )
    unbracketed = found.status == -1
    return np.where(unbracketed, np.where(found.f_bracket[0] > 0, low, high), found.x)
