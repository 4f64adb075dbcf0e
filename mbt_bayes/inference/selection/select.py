"""Choosing the number of phases, or among life cycles."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from mbt_bayes.core.bands import resolve_seed
from mbt_bayes.core.known import KnownSurvival, checked_known
from mbt_bayes.core.pseudo_likelihood import Weighting
from mbt_bayes.core.tables import Data
from mbt_bayes.core.trees import Trees
from mbt_bayes.data.lives import LifeVectors
from mbt_bayes.data.rates import GlobalRates
from mbt_bayes.data.unknown_mothers import with_young_shared
from mbt_bayes.errors import ConvergenceWarning, DataError, DataWarning, whole_number
from mbt_bayes.inference.classical.arguments import (
    PriorChoice,
    checked_estimator,
    default_kind,
    settle,
)
from mbt_bayes.inference.classical.resample import checked_truth, resampled
from mbt_bayes.inference.selection import squares
from mbt_bayes.inference.selection.candidates import USUAL_PHASES, Choice, candidates_of
from mbt_bayes.inference.selection.criteria import CRITERIA, named_criteria, usable_criteria
from mbt_bayes.inference.selection.held_out import assign_folds, held_out, leave_one_out
from mbt_bayes.inference.selection.msil import Partition, Rule, cells_of, partitions_for
from mbt_bayes.inference.selection.scores import Fitter, Scores

_SAMPLING = ("draws", "tune", "chains", "max_draws", "sampler")
_FEW_LIVES = 30


@dataclass
class _Findings:
    """What the criteria have produced so far."""

    scores: dict[str, Scores] = field(default_factory=dict)
    columns: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    parameter_counts: list[int] = field(default_factory=list)

    def note_partition(self, name: str, partition: Partition, how: str) -> None:
        self.notes.append(
            f"{name} has K = {partition.max_count} and M = {len(partition.widths)}, from age "
            f"{partition.start:g}, {how}."
        )


def _from_lives(
    found: _Findings,
    lives: LifeVectors,
    fitter: Fitter,
    names: set[str],
    folds: int,
    partitions: Mapping[str, Partition],
) -> None:
    """AIC, CV and MSIL by CV, in one parallel run."""
    placed = {name: cells_of(lives, one) for name, one in partitions.items() if name in names}
    tests = assign_folds(len(lives), folds, fitter.generator()) if names & {"cv", "msil"} else []
    fits = fitter([lives[~test] for test in tests] + [lives] * ("aic" in names), "folds")
    if "aic" in names:
        whole = fits.pop()
        terms = np.array([fit.tree.log_likelihood(lives) for fit in whole])
        if fitter.estimator.known:  # its part of the likelihood is shared among the lives
            terms += np.c_[[fit.log_likelihood for fit in whole] - terms.sum(1)] / len(lives)
        penalty = np.array([[fit.parameter_count] for fit in whole]) / len(lives)
        found.scores["aic"] = Scores.summed(2 * (penalty - terms))
        found.columns["log_likelihood"] = terms.sum(1)
        found.columns["starts_at_best"] = [fit.starts_at_best for fit in whole]
        found.parameter_counts = [fit.parameter_count for fit in whole]
    if "cv" in names:
        terms = held_out(tests, fits, lambda tree, test: tree.log_likelihood(lives[test]))
        found.scores["cv"] = Scores.summed(-2 * terms)
        found.notes.append(f"cv is -2 times the held-out log-likelihood, over {folds} folds.")
    for name, cells in placed.items():
        found.scores[name] = Scores(held_out(tests, fits, cells.scores), cells.weights)
        worth = 1 / np.sum(cells.weights**2)
        scored = f"{np.count_nonzero(cells.weights):,} of {len(lives):,} lives, worth {worth:,.0f}"
        found.note_partition(name, cells.partition, f"and scores {scored}")
        if worth < _FEW_LIVES:
            message = f"MSIL can score only {scored}, so it is noisy. Prefer cv or loo."
            warnings.warn(message, DataWarning, stacklevel=3)


def _from_truth(
    found: _Findings,
    data: Data,
    fitter: Fitter,
    truth: Any,
    replicates: int,
    partitions: Mapping[str, Partition],
) -> None:
    """MSE, and MSIL for each partition, from data simulated like these."""
    datasets = [resampled(data, truth, fitter.generator(1, i)) for i in range(replicates)]
    fits = fitter(datasets, "simulations")
    found.scores["mse"] = squares.error_against_tree(fits, data.to_rates(), truth)
    found.notes.append(f"{replicates:,} sets of data were simulated from the known tree.")
    for name, partition in partitions.items():
        trees: Any = [[fit.tree for fit in row] for row in fits]
        losses = [[partition.loss(tree, truth) for tree in row] for row in trees]
        found.scores[name] = Scores.averaged(np.transpose(losses))
        found.note_partition(name, partition, "against the known tree")


def _tabulate(
    found: _Findings, names: Sequence[str], fitter: Fitter, index: pd.Index
) -> pd.DataFrame:
    """The table, and the warnings that go with it."""
    columns = {name: found.scores[name].values for name in names}
    errors = {f"{name}_diff_se": found.scores[name].difference_errors for name in names}
    table = pd.DataFrame(columns | errors | found.columns, index)
    table["converged"] = ~np.isin(range(len(index)), fitter.unconverged)
    rows, by_phases = index.tolist(), index.name == "phases"
    finite = [name for name in names if np.isfinite(table[name]).any()]
    best = {name: rows[table[name].argmin()] for name in finite}
    at_end = [name for name in finite if best[name] == rows[-1] != rows[0]]
    if by_phases and at_end:
        found.notes.append(f"More phases than were tried may do better by {', '.join(at_end)}.")
    if found.parameter_counts and not by_phases:
        table["parameters"] = found.parameter_counts

    def listed(which: pd.Series) -> str:
        return ", ".join(map(str, index[which])) + (" phases" if by_phases else "")

    if fitter.unconverged:
        warnings.warn(
            f"{len(fitter.unconverged)} of the fits did not converge, with "
            f"{listed(~table.converged)}. The table marks them.",
            ConvergenceWarning,
            stacklevel=3,
        )
    for name in names:
        if (impossible := ~np.isfinite(table[name])).any():
            warnings.warn(
                f"{name} is not finite with {listed(impossible)}: a fit gave probability zero to "
                'a life. estimator="map" avoids that.',
                DataWarning,
                stacklevel=3,
            )
    estimator = fitter.estimator.name
    table.attrs.update(best=best, notes=found.notes, seed=fitter.seed, estimator=estimator)
    return table


def select_phases(
    data: Data | Sequence[GlobalRates],
    phases: Iterable[int] = USUAL_PHASES,
    *,
    life_cycle: Choice = None,
    criteria: Iterable[str] | None = None,
    estimator: str | None = None,
    folds: int = 5,
    partition: Rule | list[Rule] = "mean",
    covering: float = 0.95,
    truth: Trees | None = None,
    replicates: int = 50,
    priors: PriorChoice = None,
    weighting: Weighting | None = None,
    known: Sequence[KnownSurvival] = (),
    sampling: Mapping[str, Any] | None = None,
    starts: int = 25,
    seed: int | None = None,
    jobs: int = -1,
    progress: bool = True,
) -> pd.DataFrame:
    """Criteria for the number of phases, or for life cycles. The lowest value is the best.

    Parameters
    ----------
    data
        Life vectors, a table of rates, or several tables of one population for "mse".
    phases
        The numbers of phases to try, under birth flow.
    life_cycle
        One life cycle, to set against those; or a list of life cycles, or a dict of them by name,
        to set against one another. Birth flow then joins them only if ``phases`` is given, or
        "birth-flow" is listed.
    criteria
        By default, all that the data allow except "loo".

        - "aic": twice the number of parameters, less twice the log-likelihood.
        - "cv": for lives, -2 times the held-out log-likelihood of K-fold cross-validation; for a
          table, the sum of each class's weighted squared error when it is left out.
        - "msil": the mean squared integrated loss, by cross-validation (less a constant) or
          against ``truth``. For birth flow only.
        - "loo": -2 times the PSIS-LOO log-density. It samples a posterior for each row.
        - "mse": the weighted squared error of the curves, against ``truth`` or across tables.
    estimator
        "mle" (the default for lives), "map" or "least_squares" (the default for tables).
        Where some life cycle does not have that default, it is "map" for all.
    folds
        The number of folds of lives.
    partition, covering
        MSIL tells apart counts up to K, over M classes. "mean" takes M from the life expectancy
        and K from the greatest fertility; "covering" takes M from the age by which the share
        ``covering`` has died, and adds a standard error to the fertility. Or give a pair (K, M).
        A list of these scores the same fits under each: the first as "msil", and the others in
        columns named like "msil_K1_M3".
    truth, replicates
        A known tree, and how many sets of data like ``data`` to simulate from it.
    priors, weighting
        As for :func:`fit_map`. ``priors`` also serves "loo".
    known
        Survival measured in other studies. Every fit uses it, and none holds it out. Under birth
        flow it needs the prior, so the default estimator becomes "map".
    sampling
        For "loo": :func:`fit`'s ``draws``, ``tune``, ``chains``, ``max_draws`` or ``sampler``.
    starts, seed, jobs, progress
        As for :func:`fit_mle`.

    Returns
    -------
    DataFrame
        Indexed by phases, with a column for each criterion and ``<criterion>_diff_se``, the
        standard error of its excess over the best. "aic" adds ``log_likelihood`` and
        ``starts_at_best``; "loo" adds ``loo_se`` and the largest ``pareto_k``. ``converged`` covers
        all the fits of a row. ``attrs`` holds ``best`` (phases by criterion), ``notes``,
        ``estimator`` and ``seed``. With other life cycles the index is ``model``, their names,
        and "aic" adds the number of ``parameters``.
    """
    tables = list(data) if isinstance(data, list | tuple) else []
    if tables and (len(tables) < 2 or not all(isinstance(t, GlobalRates) for t in tables)):
        raise DataError("A list of data must hold two or more tables of rates, and nothing else.")
    data = with_young_shared(data)
    one: Any = tables[0] if tables else data
    names, known = named_criteria(criteria), checked_known(known)
    candidates, left_out = candidates_of(phases, life_cycle).suited_to(one)
    kind = default_kind(one, candidates.cycles, known) if estimator is None else estimator
    recipe = checked_estimator(
        one,
        candidates.cycles,
        kind,
        priors=None if kind != "map" and "loo" in names else priors,
        weighting=weighting,
        known=known,
        starts=starts,
    )
    truth, replicates = checked_truth(truth), whole_number("replicates", replicates, 2)
    seed = resolve_seed(seed)
    recipe, cycles, notes = settle(
        recipe, candidates.cycles, one, seed, jobs, by_default=estimator is None
    )
    names = usable_criteria(names, one, candidates, recipe, truth, bool(tables))
    if not isinstance(sampling, Mapping | None) or set(sampling or ()) - set(_SAMPLING):
        raise DataError(f"sampling may hold only {', '.join(_SAMPLING)}; got {sampling!r}.")
    if "loo" in names and isinstance(priors, str):
        raise DataError(f"loo samples a posterior, so priors must be Priors; got {priors!r}.")
    cells = partitions_for(one, partition, covering) if "msil" in names else {}
    names += list(cells)[1:]

    found = _Findings(notes=[*left_out, *notes])
    fitter = Fitter(recipe, cycles, seed, jobs, progress)
    if tables:
        found.scores["mse"] = squares.error_across_tables(tables, fitter)
    elif truth is not None:
        _from_truth(found, one, fitter, truth, replicates, cells)
    remaining = set(names) - set(found.scores) - {"loo"}
    if remaining and isinstance(one, LifeVectors):
        _from_lives(found, one, fitter, remaining, folds, cells)
    elif remaining:
        found.scores["cv"] = squares.leave_one_class_out(one, fitter)
        found.notes.append("cv leaves out each closed class but the first, in turn.")
    if "loo" in names:
        found.scores["loo"], columns = leave_one_out(one, fitter, priors, sampling or {})
        found.columns |= columns
    return _tabulate(found, names, fitter, candidates.index)


def plot_criteria(table: pd.DataFrame, *, axes: Sequence[Any] | None = None) -> Any:
    """Each criterion's excess over its best, by number of phases or by model.

    Parameters
    ----------
    table
        From :func:`select_phases`.
    axes
        One Matplotlib axes for each criterion. By default a new figure is made.

    Returns
    -------
    The axes.
    """
    from mbt_bayes.plots.criteria import draw_criteria

    names = [name for name in getattr(table, "columns", ()) if name in CRITERIA]
    if not names:
        raise DataError("plot_criteria takes the table that select_phases returns.")
    return draw_criteria(table, names, axes)
