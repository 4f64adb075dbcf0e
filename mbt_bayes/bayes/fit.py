"""The main job: from data to a posterior."""

import sys

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from mbt_bayes.bayes.draws import with_outputs
from mbt_bayes.bayes.modes import Density, find_modes, softened
from mbt_bayes.bayes.posterior import Posterior
from mbt_bayes.bayes.storage import Provenance, package_versions
from mbt_bayes.birth_flow.cycle import BirthFlow
from mbt_bayes.birth_flow.model.draws import rate_coords, rates_dataset
from mbt_bayes.birth_flow.numerics.warp import packed_density
from mbt_bayes.birth_flow.search.density import posterior_objective
from mbt_bayes.birth_flow.search.phases import choose_phases
from mbt_bayes.birth_flow.search.priors import Priors, checked_priors
from mbt_bayes.birth_flow.tree.mbt import MBT
from mbt_bayes.data.lives import LifeVectors
from mbt_bayes.errors import MAX_PHASES, DataError, whole_number
from mbt_bayes.estimate.life_cycle import SAMPLE
from mbt_bayes.estimate.pseudo import Weighting, checked_weighting
from mbt_bayes.estimate.result import resolve_seed
from mbt_bayes.estimate.tables import PRIOR_DECIDES, Data, check_data
from mbt_bayes.numerics.arrays import Array
from mbt_bayes.numerics.jit import is_compiled
from mbt_bayes.tree.lives import life_labels

SAMPLERS = ("nutpie", "pymc")


def fit(
    data: Data,
    phases: int | None = None,
    *,
    priors: Priors | None = None,
    weighting: Weighting | None = None,
    seed: int | None = None,
    draws: int = 1000,
    tune: int = 300,
    chains: int = 4,
    max_draws: int | None = None,
    sampler: str = "nutpie",
    log_likelihood: bool = False,
    jobs: int = -1,
    progress: bool = True,
) -> Posterior:
    """Sample the posterior of a Markovian binary tree.

    The posterior's modes are found first, and the chains then move between them. A fit that does
    not converge is still returned, with a :class:`ConvergenceWarning`.

    Parameters
    ----------
    data
        Life vectors, or a table of rates.
    phases
        The number of hidden phases. By default it is AIC's choice with up to two to spare, and
        ``notes`` says how.
    priors
        Adjustments to the default prior.
    weighting
        For a table, how its rates are weighted.
    seed
        The same seed gives the same draws, whatever ``jobs`` is. By default one is drawn, and kept.
    draws, tune, chains
        Draws kept from each chain, tuning steps before them, and the number of chains.
    max_draws
        While the diagnostics fail, sampling goes on, up to this many draws a chain in all. By
        default it is eight times ``draws``.
    sampler
        "nutpie", or "pymc" for PyMC's own NUTS, which is slower.
    log_likelihood
        For life vectors, store each life's log-likelihood in each draw, as ``az.loo`` needs.
        ``loo()`` works without that array.
    jobs
        Threads to use; -1 for one a core.
    progress
        Report progress on standard error.
    """
    if sampler not in SAMPLERS:
        raise DataError(
            f'sampler must be "nutpie" or "pymc"; got {sampler!r}. The likelihood is compiled '
            "with Numba, so JAX samplers (NumPyro, BlackJAX) cannot run it."
        )
    check_data(data, PRIOR_DECIDES)
    checked_weighting(data, weighting)
    if log_likelihood and not isinstance(data, LifeVectors):
        raise DataError("log_likelihood=True needs life vectors; a table has no individuals.")
    priors, seed = checked_priors(priors), resolve_seed(seed)
    draws = whole_number("draws", draws, 10, 10**6)
    budget = {
        "draws": draws,
        "tune": whole_number("tune", tune, 10, 10**6),
        "chains": whole_number("chains", chains, 2, 1000),
        "max_draws": 8 * draws
        if max_draws is None
        else whole_number("max_draws", max_draws, draws),
    }
    if phases is not None:
        phases = whole_number("phases", phases, 1, MAX_PHASES)

    def say(message: str) -> None:
        if progress:
            print(message, file=sys.stderr, flush=True)

    if not is_compiled(packed_density):
        say("Compiling the kernels. This takes about a minute, and only the first time.")
    notes = []
    if phases is None:
        phases, note = choose_phases(data, seed, jobs)
        notes.append(note)
        say(note)

    from mbt_bayes.bayes.diagnostics import Diagnostics, diagnose
    from mbt_bayes.bayes.sampling import Settings, sample

    def trees_at(z: Array) -> MBT:
        return MBT._from_theta(density.rates(z), data.daughter_share)

    def judge(z: Array, diverging: Array) -> Diagnostics:
        return diagnose(trees_at(z), data, diverging)

    # The matrices are small: BLAS threads would only fight the chains for the cores.
    with threadpool_limits(1, user_api="blas"):
        say("Searching for the posterior's modes.")
        density = Density(posterior_objective(data, phases, priors, weighting), phases)
        settings = Settings(**budget, sampler=sampler, jobs=jobs, progress=progress)
        density, modes = softened(density, find_modes(density, seed, jobs))
        sampled = sample(density, modes, settings, seed, judge)
        trees = trees_at(sampled.z)
        posterior = with_outputs(rates_dataset(trees), trees, data)
    z = density.standardise(np.log(density.rates(sampled.z)))  # as in build_model
    posterior["z"] = xr.DataArray(z, {"rate": rate_coords(phases)["rate"]}, (*SAMPLE, "rate"))
    counters = {dim: posterior[dim] for dim in SAMPLE}
    statistics = {name: (SAMPLE, values) for name, values in sampled.statistics.items()}
    groups = {"posterior": posterior, "sample_stats": xr.Dataset(statistics, counters)}
    if log_likelihood and isinstance(data, LifeVectors):
        terms = {"lives": ((*SAMPLE, "lives_id"), trees.log_likelihood(data))}
        groups["log_likelihood"] = xr.Dataset(terms, counters | {"lives_id": life_labels(data)})
    record = Provenance(
        seed, priors, weighting, budget | {"sampler": sampler}, package_versions(), tuple(notes)
    )
    result = Posterior._from_groups(
        groups, data, BirthFlow(phases), record, sampled.diagnostics.modes
    )
    vars(result)["_diagnostics"] = sampled.diagnostics  # fills the cached property
    return result._warned()
