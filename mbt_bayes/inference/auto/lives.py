"""Birth flow against birth pulse on lives: a cheap bound first, and then PSIS-LOO."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mbt_bayes.backend.arrays import Array
from mbt_bayes.birth_flow.search.phases import MOST_FOR_LIVES, quick_fits
from mbt_bayes.data.lives import LifeVectors
from mbt_bayes.errors import ConvergenceWarning
from mbt_bayes.inference.auto.candidates import FLOW, Preference, ScoreDifference, winner

if TYPE_CHECKING:
    from mbt_bayes.results.posterior import Posterior

_HIGH_PARETO_K = 0.7
_LARGE_LITTER = 25  # with which each further phase doubles a search that is already slow
_RECENT = 3  # phases, whose largest gain is granted to each phase that has not been tried


def held_out_scores(fit: Posterior) -> tuple[Array, str]:
    """Each life's PSIS-LOO log-score, and a sentence if some of them are doubtful."""
    with warnings.catch_warnings():
        # The sentence below takes the place of this warning, which may be about the loser.
        warnings.filterwarnings("ignore", "Pareto k is above", ConvergenceWarning)
        loo = fit.loo()
    doubtful = int(np.sum(loo.pareto_k > _HIGH_PARETO_K))
    remark = (
        f"The score with {fit.life_cycle.describe()} may be too hopeful for {doubtful} of the "
        f"{len(loo.pointwise):,} lives (Pareto k above {_HIGH_PARETO_K})."
    )
    return loo.pointwise, remark if doubtful else ""


class Screened(NamedTuple):
    """The best that birth flow did in quick fits with up to so many phases."""

    phases: int
    lead: ScoreDifference
    could_win: bool


def screen_flow(
    lives: LifeVectors, rival: Array, preference: Preference | None, seed: int, jobs: int
) -> Screened:
    """Whether birth flow could beat these held-out scores, from its maximum likelihood.

    A posterior's leave-one-out score is at most its mean log-likelihood, and so at most the
    greatest. Phases are added as a fit would add them, until birth flow could win, or until it
    could not even if all the remaining phases gained as much as the best of the last few. With
    large litters only a few phases are tried, unless birth flow would take a tie.
    """
    slow = lives.codes.max() >= _LARGE_LITTER and (preference is None or preference.name != FLOW)
    totals = []
    for phases, best in enumerate(quick_fits(lives, seed, jobs), 1):
        lead = ScoreDifference.of(best.tree().log_likelihood(lives) - rival)
        if winner(lead, preference) == FLOW:
            return Screened(phases, lead, could_win=True)
        totals.append(lead.difference)
        if phases > _RECENT:
            hope = (MOST_FOR_LIVES - phases) * np.diff(totals)[-_RECENT:].max()
            if slow or winner(ScoreDifference(lead.difference + hope, lead.se), preference) != FLOW:
                break
    return Screened(phases, lead, could_win=False)
