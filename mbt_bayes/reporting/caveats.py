"""Every reason to doubt a report's answers: the fit's caveats, and two that only a report needs."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy

from mbt_bayes.core.caveats import TOTALS, Caveat
from mbt_bayes.core.tables import Data
from mbt_bayes.errors import ConvergenceWarning, DataWarning
from mbt_bayes.io.tables.shares import ASSUMED_DAUGHTERS
from mbt_bayes.results.posterior import Posterior

NO_COUNTS = Caveat(
    "The data record survival but no young, so they cannot show whether the population grows or "
    "what to release. Add the number of young that each female had at each age.",
    "no counts of young",
    TOTALS | {"fertility", "projection"},
    severe=True,
)
SONS_UNSTATED = Caveat(
    "The file does not say whether sons were counted among the young, and only daughters carry a "
    "population on. Read it again with --daughter-share 1 (in Python, daughter_share=1) if only "
    "daughters were counted, or with 0.5 if both sexes were.",
    "sons may be counted",
    (TOTALS - {"generation_time"}) | {"projection"},
    severe=True,
)


def may_count_sons(data: Data) -> bool:
    """Whether the reader had to assume that the counts are of daughters."""
    return any(note.startswith(ASSUMED_DAUGHTERS) for note in data.notes)


def all_caveats(fit: Posterior) -> tuple[Caveat, ...]:
    """The caveats of the fit and of the report, the gravest first."""
    own: tuple[Caveat, ...] = ()
    if not fit.trees.has_fertility:
        own = (NO_COUNTS,)
    elif may_count_sons(fit.data):
        own = (SONS_UNSTATED,)
    return tuple(sorted((*own, *fit.caveats), key=lambda caveat: not caveat.severe))


def is_tie(caveat: Caveat) -> bool:
    """Whether it only says that several ages do equally well, which is no fault."""
    return caveat.label.startswith(("tie for", "not ranked: none dies out"))


def with_half_sons(fit: Posterior) -> Posterior:
    """The same draws, if half of the counted young were sons. The likelihood is the same."""
    data = copy(fit.data)
    vars(data)["daughter_share"] = 0.5
    other = Posterior.from_groups(
        fit.groups, data, fit.life_cycle, fit.provenance, fit.modes, **fit.inputs.sources
    )
    vars(other)["caveats"] = fit.caveats  # fills the cached property
    return other.at(**fit.fixed_covariates) if fit.fixed_covariates else other


@contextmanager
def caveats_go_on_the_page() -> Iterator[None]:
    """Keep each step from warning of what the page will say. Other warnings are still given."""
    with warnings.catch_warnings():
        for category in (ConvergenceWarning, DataWarning):
            warnings.filterwarnings("ignore", "(?!This projection will take|The report)", category)
        yield
