"""The sampler of ``fit``, for any PyMC model."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from mbt_bayes import __version__
from mbt_bayes.backend.arrays import SAMPLE, Array
from mbt_bayes.backend.notice import announcing_compilation
from mbt_bayes.core.bands import resolve_seed
from mbt_bayes.core.life_cycle import SamplingPlan
from mbt_bayes.errors import ConvergenceWarning, DataError
from mbt_bayes.inference.bayes.costs import within_memory
from mbt_bayes.inference.bayes.settings import Settings
from mbt_bayes.results.draws import statistics_dataset

if TYPE_CHECKING:
    from mbt_bayes.backend.graph.target import Target

_MOST_PARAMETERS = 2000  # each step multiplies by a dense matrix of this order
_ENOUGH_TO_GO_ON = 1000  # draws in all; fewer cannot pass the diagnostics, however they are thinned


class _Verdict(NamedTuple):
    max_r_hat: float
    problems: tuple[str, ...]

    @property
    def converged(self) -> bool:
        return not self.problems


def sample(
    model: Any = None,
    *,
    seed: int | None = None,
    draws: int = 1000,
    tune: int = 300,
    chains: int = 4,
    max_draws: int | None = None,
    target_accept: float = 0.8,
    starts: Sequence[Mapping[str, ArrayLike]] = (),
    sampler: str = "nutpie",
    log_likelihood: bool = False,
    jobs: int = -1,
    progress: bool = True,
) -> Any:
    """Sample any PyMC model with continuous variables, moving between modes as :func:`fit` does.

    The result is what ``pm.sample`` would return: the groups ``posterior``, ``sample_stats``,
    ``observed_data`` and ``constant_data``. If the chains do not converge it is still returned,
    with a :class:`ConvergenceWarning`.

    Parameters
    ----------
    model
        A ``pm.Model``; by default the one in whose ``with`` block the call stands.
    seed
        The same seed gives the same draws, whatever ``jobs`` is. By default one is drawn, and kept
        in the posterior's attributes.
    draws, tune, chains
        Draws returned from each chain, tuning steps before them, and the number of chains.
    max_draws
        While the diagnostics fail, sampling goes on, up to this many draws a chain in all, which
        are then thinned to ``draws``. By default it is eight times ``draws``.
    target_accept
        Higher means shorter steps. It is raised by itself after divergences.
    starts
        Values of free variables near modes that you know of, as in ``[{"mu": -3}, {"mu": 40}]``.
        The search also starts from draws of the prior.
    sampler
        "nutpie", or "pymc" for PyMC's own NUTS, which is slower.
    log_likelihood
        Add the group ``log_likelihood``, which ``az.loo`` needs.
    jobs
        Threads to use; -1 for one a core.
    progress
        Report progress on standard error.
    """
    from mbt_bayes.backend.graph.compat import as_idata, groups_of, pm
    from mbt_bayes.backend.graph.coordinates import Coordinates
    from mbt_bayes.backend.graph.target import Target
    from mbt_bayes.inference.bayes.sampling import explore
    from mbt_bayes.results.loo import without_ties

    settings = Settings.checked(draws, tune, chains, max_draws, sampler, jobs, progress)
    seed, model = resolve_seed(seed), pm.Model.get_context(False) if model is None else model
    if not isinstance(model, pm.Model):
        raise DataError(f"sample needs a pm.Model; got {model!r}. For data, use fit.")
    if not isinstance(target_accept, float) or not 0 < target_accept < 1:
        raise DataError(f"target_accept must lie between 0 and 1; got {target_accept!r}.")
    starts = [starts] if isinstance(starts, Mapping) else starts
    if not isinstance(starts, list | tuple) or not all(isinstance(s, Mapping) for s in starts):
        raise DataError(f'starts must be a list such as [{{"mu": 3}}]; got {starts!r}.')
    size = len(Coordinates(model).initial)
    if size > _MOST_PARAMETERS:
        raise DataError(
            f"The model has {size:,} parameters, and this sampler's dense matrices suit at most "
            f"{_MOST_PARAMETERS:,}. Use pm.sample."
        )
    if max_draws is None and settings.chains * settings.draws < _ENOUGH_TO_GO_ON:
        settings = replace(settings, max_draws=settings.draws)
    settings = within_memory(settings, size)

    def judge(x: Array, diverging: Array) -> _Verdict:
        return _judged(_thinned(x, settings.draws), diverging, target.coordinates.owners())

    # An ascent costs more, and is less likely to find a new mode, the more parameters there are.
    prior_starts = int(np.clip(2000 // size, 16, 400))
    plan = SamplingPlan(model, starts, target_accept, prior_starts)  # type: ignore[arg-type]
    settings.say("Searching for the posterior's modes.")
    with announcing_compilation(settings.say):
        target = Target.of(model)
        sampled = explore(target, plan, settings, seed, judge)
    if not sampled.verdict.converged:
        message = (
            f"The chains have not converged: {'; '.join(sampled.verdict.problems)}. Do not rely on "
            "these draws. Things to try: more draws; narrower priors; a non-centred form for "
            "effects that share a standard deviation."
        )
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    idata = _as_pymc_would(target, sampled.x, sampled.statistics, settings, seed)
    if log_likelihood:
        pm.compute_log_likelihood(idata, model=model, progressbar=False)
        groups = groups_of(idata)
        idata = as_idata(groups | {"log_likelihood": without_ties(groups["log_likelihood"])})
    return idata


def _thinned(values: Array, draws: int) -> Array:
    """So many evenly spaced draws of an array (chain, draw, ...)."""
    return values[:, np.arange(draws) * values.shape[1] // draws]


def _judged(x: Array, diverging: Array, owners: list[str]) -> _Verdict:
    """The bars of ``fit``, applied to the free variables."""
    from mbt_bayes.backend.graph.compat import az
    from mbt_bayes.results.diagnostics import LEAST_ESS, MOST_DIVERGENT, MOST_R_HAT

    draws = xr.Dataset({"x": ((*SAMPLE, "entry"), x)})
    with np.errstate(divide="ignore", invalid="ignore"):  # a chain may never have moved
        r_hat = np.nan_to_num(az.rhat(draws)["x"].values, nan=np.inf)
        bulk, tail = az.ess(draws, method="bulk"), az.ess(draws, method="tail", prob=(0.05, 0.95))
    ess = np.nan_to_num(np.minimum(bulk["x"].values, tail["x"].values))
    problems = []
    if r_hat.max() > MOST_R_HAT:
        problems.append(f"R-hat is {r_hat.max():.3f} for {owners[r_hat.argmax()]}")
    if ess.min() < LEAST_ESS:
        problems.append(f"the effective sample size is {ess.min():.0f} for {owners[ess.argmin()]}")
    if diverging.mean() >= MOST_DIVERGENT:
        problems.append(f"{diverging.mean():.1%} of the transitions diverged")
    return _Verdict(float(r_hat.max()), tuple(problems))


def _as_pymc_would(
    target: Target, x: Array, statistics: dict[str, Array], settings: Settings, seed: int
) -> Any:
    from mbt_bayes.backend.graph.compat import as_idata, data_groups

    x = _thinned(x, settings.draws)
    statistics = {name: _thinned(values, settings.draws) for name, values in statistics.items()}
    attributes = {
        "inference_library": "mbt_bayes",
        "inference_library_version": __version__,
        "seed": str(seed),
        "tuning_steps": settings.tune,
    }
    groups = {
        "posterior": target.coordinates.dataset(x).assign_attrs(attributes),
        "sample_stats": statistics_dataset(statistics | {"lp": target.evaluate(x)[0]}),
    }
    return as_idata(groups | data_groups(target.coordinates.model))
