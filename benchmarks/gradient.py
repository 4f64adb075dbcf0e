"""The log-density with its gradient: Example 3 (simulated), 500 lives."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pytensor
from pymc.pytensorf import compile as compile_graph

import mbt_bayes as mbt
from benchmarks.baselines import jax_density, plain_model, prior_of
from benchmarks.timing import QUIET, seconds_a_call
from mbt_bayes.backend.plan import NODES, SLOTS, TERMS
from mbt_bayes.birth_flow.numerics.objective import log_likelihood
from mbt_bayes.birth_flow.numerics.series import series_terms
from mbt_bayes.birth_flow.search.problems import lives_problem


def compiled(model: Any, gradient: bool = True) -> Any:
    (z,), density = model.value_vars, model.logp()
    outputs = [density, pytensor.grad(density, z)] if gradient else [density]
    return compile_graph([z], outputs, mode="NUMBA", trust_input=True)


def operations(tree: mbt.MBT, plan: np.ndarray) -> int:
    """The useful floating-point operations of one value with its gradient, without padding.

    For each entry and term, the series takes 5, is run again to fill the tape, and is unwound in
    11. A node of the prefix tree takes one triangular product forwards and two backwards.
    """
    n, slots, shift = tree.phases, int(plan[SLOTS]), -np.diag(tree.D0).min()
    entries, terms = (n * (n + 1) // 2 + n) * slots, n + slots + series_terms(shift)
    return 21 * entries * terms + 3 * n * (n + 1) * int(plan[NODES]) + 6 * n * int(plan[TERMS])


def one_size(lives: mbt.LifeVectors, n: int) -> dict[str, float]:
    tree, (mean, factor) = mbt.fit_map(lives, n, **QUIET).tree, prior_of(lives, n)
    theta, problem = np.concatenate([tree.gamma, tree.lam, tree.mu]), lives_problem(lives)
    z, model = np.linalg.solve(factor, np.log(theta) - mean) + 0.01, mbt.build_model(lives, n)
    rivals = {
        "ours": compiled(model),
        "plain PyTensor": compiled(plain_model(lives, n)),
        "JAX": jax_density(lives, n),
    }
    for function in rivals.values():
        for got, expected in zip(function(z), rivals["ours"](z), strict=True):
            np.testing.assert_allclose(got, expected, rtol=1e-7, atol=1e-7)
    square = np.ones((600, 600))
    calls = {name: partial(function, z) for name, function in rivals.items()} | {
        "ours, value alone": partial(compiled(model, gradient=False), z),
        "ours, without PyTensor": partial(log_likelihood, problem, theta),
        "peak": lambda: square @ square,
    }
    times = seconds_a_call(calls)
    peak, count = 2 * 600**3 / times.pop("peak"), operations(tree, problem.plan)
    return {f"{name} (us)": 1e6 * value for name, value in times.items()} | {
        "plain PyTensor / ours": times["plain PyTensor"] / times["ours"],
        "JAX / ours": times["JAX"] / times["ours"],
        "with gradient / value alone": times["ours"] / times["ours, value alone"],
        "thousand operations": count / 1e3,
        "GFLOP/s, without PyTensor": count / times["ours, without PyTensor"] / 1e9,
        "GFLOP/s of a large matrix product": peak / 1e9,
    }


def measure() -> None:
    lives = mbt.example("example3")
    print(pd.DataFrame({f"{n} phases": one_size(lives, n) for n in (4, 8)}).round(1))
