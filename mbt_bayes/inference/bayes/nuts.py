"""NUTS on the warped density of ``numerics.warp``, through nutpie or PyMC's own sampler.

This is the only module that uses private parts of nutpie.
"""

import dataclasses
import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from types import SimpleNamespace
from typing import Any, NamedTuple

import joblib
import numpy as np
import pytensor.tensor as pt

from mbt_bayes.backend import callbacks
from mbt_bayes.backend.arrays import Array
from mbt_bayes.backend.graph.compat import PortableOp, groups_of, pm
from mbt_bayes.backend.loss import Loss, as_loss, loss_at, rescaled
from mbt_bayes.backend.parallel import checked_jobs, progress_bar
from mbt_bayes.backend.warp import label_log_odds, warped_loss
from mbt_bayes.errors import FitError
from mbt_bayes.inference.bayes.mixture import GaussianMixture
from mbt_bayes.inference.bayes.modes import Density

# PyMC's names for the sampler's statistics, and nutpie's.
_STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "step_size": "step_size",
    "n_steps": "n_steps",
    "tree_depth": "depth",
    "acceptance_rate": "mean_tree_accept",
}
_POLL_SECONDS = 0.02
_POLLS_A_REPORT = 50


class Run(NamedTuple):
    """What one chain is asked to do. It starts at the point ``start`` of z."""

    cover: GaussianMixture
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


def _unwarp(loss: Loss, run: Run, u: Array, statistics: dict[str, Array]) -> Chain:
    """Draw a component for each u, and map it back to z."""
    mixture, labels = run.cover.compiled(), np.zeros(len(u), int)
    if len(mixture.means) > 1:
        log_odds = label_log_odds(loss, mixture, np.array(u, order="C"))
        labels = np.argmax(
            log_odds + np.random.default_rng(run.seed).gumbel(size=log_odds.shape), 1
        )
    z = np.empty(u.shape)
    for c, (mean, root) in enumerate(zip(mixture.means, mixture.roots, strict=True)):
        z[labels == c] = mean + u[labels == c] @ root
    return Chain(z, labels, statistics)


def _nutpie_model(loss: Loss, start: Array) -> Any:
    """What ``nutpie.compile_pymc_model`` returns, but with callbacks that are compiled already."""
    from nutpie.compile_pymc import CompiledPyMCModel

    size, unused = len(start), dict.fromkeys(f.name for f in dataclasses.fields(CompiledPyMCModel))
    parts = {
        "compiled_logp_func": SimpleNamespace(address=callbacks.log_density_address()),
        "compiled_expand_func": SimpleNamespace(address=callbacks.record_address()),
        "initial_point_func": lambda _: start.copy(),
        "user_data": loss,
        "_n_dim": size,
        "n_expanded": size,
        "shape_info": (["u"], [slice(size)], [(size,)]),
    }
    return CompiledPyMCModel(**unused | parts)


def _off_the_level(loss: Loss, start: Array, seed: int) -> Array:
    """nutpie sizes its first steps by the slope, and refuses a start where any part of it is 0."""
    rng = np.random.default_rng(seed)
    for nudge in (0.0, 1e-3, 1e-6, 0.1, 1.0):
        point = start + nudge * rng.standard_normal(len(start))
        value, slope = loss_at(loss, point)
        if value < np.inf and slope.all():
            return point
    raise FitError(
        "No chain can start: around the highest point found, the log-density is level in some "
        "direction, or is not finite. Give every variable a proper prior."
    )


def _launch(loss: Loss, run: Run) -> Any:
    """Start a chain on a thread of nutpie's own."""
    import nutpie

    warped = as_loss(warped_loss, loss, run.cover.compiled())
    return nutpie.sample(
        _nutpie_model(warped, _off_the_level(warped, run.cover.to_unit(run.start), run.seed)),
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


def _read_trace(trace: Any, run: Run) -> tuple[Array, dict[str, Array]]:
    (draws,), (statistics,) = trace.get_arrow_trace()

    def kept(column: Any) -> Array:
        return np.array(column.slice(run.tune).to_pylist())

    return kept(draws["u"]), {
        ours: kept(statistics[theirs]) for ours, theirs in _STATISTICS.items()
    }


def _by_nutpie(loss: Loss, runs: Sequence[Run], workers: int, bar: Any) -> list[Chain]:
    """The calling thread only watches, so an interrupt reaches it and stops every chain."""
    waiting, polls = list(range(len(runs))), 0
    running: dict[int, Any] = {}
    traces = {}
    try:
        while waiting or running:
            while waiting and len(running) < workers:
                index = waiting.pop(0)
                running[index] = _launch(loss, runs[index])
            for index, sampler in list(running.items()):
                try:
                    trace = sampler.wait(timeout=_POLL_SECONDS / len(running))
                except TimeoutError:
                    continue
                traces[index] = _read_trace(trace, runs[index])
                del running[index]
            polls += 1
            if not bar.disable and polls % _POLLS_A_REPORT == 0:
                done = sum(runs[index].tune + runs[index].draws for index in traces)
                for sampler in running.values():
                    done += sum(batch.num_rows for batch in sampler.inspect().get_arrow_trace()[0])
                bar.update(done - bar.n)
    finally:
        for sampler in running.values():
            if not sampler._sampler.is_empty(ignore_error=True):
                sampler.cancel()  # returns once its thread has ended
    return _on_threads(workers, [(loss, run, *traces[i]) for i, run in enumerate(runs)])


def _on_threads(workers: int, drawn: list[tuple]) -> list[Chain]:
    parallel = joblib.Parallel(workers, backend="threading")
    return parallel(joblib.delayed(_unwarp)(*arguments) for arguments in drawn)


class _LossOp(PortableOp):
    """A loss and its gradient, for PyTensor's interpreter."""

    itypes = [pt.dvector]  # noqa: RUF012
    otypes = [pt.dscalar, pt.dvector]  # noqa: RUF012

    def __init__(self, loss: Loss) -> None:
        self.loss = loss

    def perform(self, node: Any, inputs: Any, storage: Any) -> None:
        value, storage[1][0] = loss_at(self.loss, np.array(inputs[0]))
        storage[0][0] = np.array(value)

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list:
        return [cotangents[0] * outputs[1]]

    def output_shapes(self, node: Any, shapes: Any) -> list:
        return [(), shapes[0]]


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


def _by_pymc(loss: Loss, run: Run, bar: Any) -> Chain:
    warped = _LossOp(as_loss(warped_loss, loss, run.cover.compiled()))
    interpreted = {"mode": "FAST_COMPILE"}  # the graph is one call of code that is compiled already
    with pm.Model(model=None, check_bounds=False), _pymc_quietly():
        u = pm.Flat("u", shape=len(run.start))
        pm.Potential("density", -warped(u)[0])
        trace = pm.sample(
            run.draws,
            tune=run.tune,
            chains=1,
            random_seed=run.seed,
            step=pm.NUTS(target_accept=run.target_accept, compile_kwargs=interpreted),
            initvals={"u": run.cover.to_unit(run.start)},
            progressbar=False,
            compute_convergence_checks=False,
            compile_kwargs=interpreted,
            callback=lambda **_: bar.update(),
        )
    groups = groups_of(trace)
    if groups["posterior"].sizes["draw"] < run.draws:
        raise KeyboardInterrupt  # pm.sample swallowed it, and returned what it had
    statistics = {name: groups["sample_stats"][name].values[0] for name in _STATISTICS}
    return _unwarp(loss, run, groups["posterior"]["u"].values[0], statistics)


def run_chains(
    density: Density, runs: Sequence[Run], sampler: str, jobs: int, label: str | None
) -> list[Chain]:
    """Make the runs: side by side under nutpie, and one after another under PyMC."""
    loss = rescaled(density.target.loss, density.scale)
    with progress_bar(label, sum(run.tune + run.draws for run in runs)) as bar:
        if sampler == "pymc":
            return [_by_pymc(loss, run, bar) for run in runs]
        return _by_nutpie(loss, runs, joblib.effective_n_jobs(checked_jobs(jobs)), bar)
