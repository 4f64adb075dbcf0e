"""NUTS on the warped posterior of ``numerics.warp``, through nutpie or PyMC's own sampler."""

import dataclasses
import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import joblib
import numpy as np
import pytensor

from mbt_bayes.bayes.mixture import Cover
from mbt_bayes.bayes.modes import Density
from mbt_bayes.birth_flow.numerics import warp
from mbt_bayes.estimate.parallel import parallel_map, progress_bar
from mbt_bayes.graph.compat import groups_of, pm
from mbt_bayes.graph.op_base import CompiledOp, disconnected
from mbt_bayes.numerics.arrays import Array

_STATISTICS = ("diverging", "energy", "step_size", "n_steps")
# Data are an input of the graph, so one compiled model serves all with as many phases.
_compiled_models: dict[int, Any] = {}


class _WarpedDensity(CompiledOp):
    """The log-density of u, its gradient, and the log-probability of each component."""

    entry_point = warp.packed_density
    gufunc_signature = "(d),(p)->(),(d),(c)"

    def connection_pattern(self, node: Any) -> list[list[bool]]:
        return [[True, False, False], [False] * 3]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list:
        return [cotangents[0] * outputs[1], *disconnected(1)]

    def output_shapes(self, node: Any, shapes: Any) -> list:
        return [(), shapes[0], None]


class Run(NamedTuple):
    """What one chain is asked to do. It starts at the point ``start`` of z."""

    cover: Cover
    start: Array
    seed: int
    draws: int
    tune: int
    target_accept: float


class Chain(NamedTuple):
    """Draws of z (draws, d), the component of each, and the sampler's statistics."""

    z: Array
    labels: Array
    statistics: dict[str, Array]


def _packed(density: Density, cover: Cover) -> Array:
    return warp.pack(density.bound, density.link, cover.compiled(density))


def _model(density: Density, cover: Cover) -> Any:
    packed = pytensor.shared(_packed(density, cover), name="packed")
    with pm.Model() as model:
        pm.Potential("density", _WarpedDensity()(pm.Flat("u", shape=len(density.mean)), packed)[0])
    return model


def _by_nutpie(density: Density, run: Run, compiled: Any, bar: Any) -> Any:
    import nutpie

    start = run.cover.to_unit(run.start)
    ready = compiled.with_data(packed=_packed(density, run.cover))
    sampler = nutpie.sample(
        dataclasses.replace(ready, initial_point_func=lambda _: start.copy()),
        draws=run.draws,
        tune=run.tune,
        target_accept=run.target_accept,
        seed=run.seed,
        chains=1,
        cores=1,
        progress_bar=False,
        blocking=False,
        return_raw_trace=True,
    )
    done = 0
    while True:
        try:
            (draws,), (statistics,) = sampler.wait(timeout=1.0).get_arrow_trace()
        except TimeoutError:
            if not bar.disable:
                count = sum(batch.num_rows for batch in sampler.inspect().get_arrow_trace()[0])
                bar.update(count - done)
                done = count
        else:
            bar.update(run.tune + run.draws - done)
            u = np.array(draws["u"].to_pylist()[run.tune :])
            return u, {
                name: np.array(statistics[name].to_pylist()[run.tune :]) for name in _STATISTICS
            }


@contextmanager
def _pymc_quietly() -> Iterator[None]:
    """PyMC narrates every run, and here a fit is many short ones. Its warnings still show."""
    logger = logging.getLogger("pymc")
    level = logger.level
    logger.setLevel(logging.WARNING)
    try:
        yield
    finally:
        logger.setLevel(level)


def _by_pymc(density: Density, run: Run, bar: Any) -> Any:
    with _model(density, run.cover), _pymc_quietly():
        trace = pm.sample(
            run.draws,
            tune=run.tune,
            chains=1,
            random_seed=run.seed,
            step=pm.NUTS(target_accept=run.target_accept),
            initvals={"u": run.cover.to_unit(run.start)},
            progressbar=False,
            compute_convergence_checks=False,
            callback=lambda **_: bar.update(),
        )
    groups = groups_of(trace)
    statistics = {name: groups["sample_stats"][name].values[0] for name in _STATISTICS}
    return groups["posterior"]["u"].values[0], statistics


def _unwarp(density: Density, run: Run, u: Array, statistics: dict[str, Array]) -> Chain:
    """Draw a component for each u, and map it back to z."""
    mixture, packed = run.cover.compiled(density), _packed(density, run.cover)
    labels = np.zeros(len(u), int)
    if len(mixture.means) > 1:
        odds = [warp.packed_density(point.copy(), packed)[2] for point in u]
        labels = np.argmax(
            odds + np.random.default_rng(run.seed).gumbel(size=np.shape(odds)), axis=1
        )
    x = np.empty(u.shape)
    for c, (mean, (root, *_)) in enumerate(zip(mixture.means, mixture.matrices, strict=True)):
        x[labels == c] = mean + u[labels == c] @ root.T
    return Chain(density.standardise(x), labels, statistics)


def run_chains(
    density: Density, runs: Sequence[Run], sampler: str, jobs: int, label: str | None
) -> list[Chain]:
    """Make the runs: side by side under nutpie, and one after another under PyMC."""
    compiled = None
    if sampler == "nutpie":
        import nutpie

        key = density.phases
        if key not in _compiled_models:
            _compiled_models[key] = nutpie.compile_pymc_model(_model(density, runs[0].cover))
        compiled = _compiled_models[key]

    with progress_bar(label, sum(run.tune + run.draws for run in runs)) as bar:

        def one(run: Run) -> Chain:
            drawn = (
                _by_nutpie(density, run, compiled, bar) if compiled else _by_pymc(density, run, bar)
            )
            return _unwarp(density, run, *drawn)

        # The compiled model belongs to this process, whatever backend the caller has chosen.
        with joblib.parallel_config(backend="threading"):
            return parallel_map(one, runs, jobs if compiled else 1)
