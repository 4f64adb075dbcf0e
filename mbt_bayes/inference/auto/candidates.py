"""The record of a choice among life cycles, and the rule that makes it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from mbt_bayes.backend.arrays import Array

PULSE, FLOW, YEARS = "birth pulse", "birth flow", "birth pulse with years"
_CLEAR = 2.0  # standard errors
_SMALL = 4.0  # in log-score; with very few lives a standard error can itself be far too small

Status = Literal["sampled", "not converged", "screened", "failed", "ruled out"]


class ScoreDifference(NamedTuple):
    """A held-out log-score less that of plain birth pulse, and the standard error of that."""

    difference: float = np.nan
    se: float = np.nan

    @classmethod
    def of(cls, differences: Array) -> ScoreDifference:
        """From the difference for each life, year or class."""
        return cls(float(differences.sum()), float(np.sqrt(len(differences) * differences.var())))

    @property
    def is_clear(self) -> bool:
        return abs(self.difference) > max(_CLEAR * self.se, _SMALL)

    def __str__(self) -> str:
        return f"{abs(self.difference):,.1f} in log-score (standard error {self.se:,.1f})"


UNSCORED = ScoreDifference()


class Preference(NamedTuple):
    """The candidate that takes a tie, and why, as a clause."""

    name: str
    reason: str


def winner(flow: ScoreDifference, preference: Preference | None) -> str:
    """A clear lead wins. Otherwise the preferred one does; and if none is, the higher score."""
    if preference is not None and not flow.is_clear:
        return preference.name
    return FLOW if flow.difference > 0 else PULSE


def verdict(flow: ScoreDifference, preference: Preference | None, held_out: str) -> str:
    """The reason for ``winner``, in a sentence."""
    ahead, behind = (FLOW, PULSE) if flow.difference > 0 else (PULSE, FLOW)
    scores = f"{ahead.capitalize()} predicts held-out {held_out} better than {behind} by {flow}"
    if flow.is_clear:
        return f"{scores}."
    if preference is None:
        return (
            f"{scores}, which is too little to tell them apart. Nor do the data show when in a "
            "class the young are born, so the higher score stands. The two date births half a "
            "class apart: if you know which is right, name the life cycle."
        )
    return (
        f"{scores}, which is too little to tell them apart. {preference.name.capitalize()} is "
        f"preferred, as {preference.reason}."
    )


@dataclass(frozen=True)
class Candidate:
    """A row of ``Posterior.candidates``. Its remark, if any, is one of the fit's notes."""

    name: str
    status: Status
    remark: str = ""
    held_out: str = ""
    lead: ScoreDifference = UNSCORED


def as_frame(candidates: Sequence[Candidate], chosen: str) -> pd.DataFrame:
    """A row for each."""
    rows = [(c.name, c.name == chosen, c.status, c.held_out, *c.lead, c.remark) for c in candidates]
    columns = ["candidate", "chosen", "status", "held_out", "difference", "se", "remark"]
    return pd.DataFrame(rows, columns=columns).set_index("candidate")
