"""The audit of counts and deaths: patterns that come of how a study was recorded."""

from __future__ import annotations

import numpy as np

from mbt_bayes.data.histories import DEAD, MISSED, SEEN, UNKNOWN, UNSURVEYED
from mbt_bayes.data.lives import LifeVectors
from mbt_bayes.io.report import BOTH, FERTILITY, MORTALITY, naming, option, some
from mbt_bayes.io.tables.table import Table

_FEW = 5
_MANY_COUNTS = 20
_BY_CHANCE = 1e-3


def audit_rates(table: Table, lives: LifeVectors) -> LifeVectors:
    """Report the patterns; return the lives, without any years that nobody watched."""
    if lives.entry.min() > 0:
        table.report.warn(
            f"No female was watched before age {lives.entry.min():g}, so the data say nothing of "
            "survival until then, on which R0 and extinction depend. Ages count from 0 at birth."
        )
    _query_no_zeros(table, lives)
    if lives.sightings is not None:
        _query_all_seen_last(table, lives, lives.sightings)
    elif lives.years is not None and np.all(lives.widths == 1) and lives.time_unit == "years":
        _query_years_without_survivors(table, lives, lives.years)
        return _without_missed_years(table, lives, lives.years)
    return lives


def _query_no_zeros(table: Table, lives: LifeVectors) -> None:
    """A table with a row for each birth leaves out the years in which she had none."""
    later = lives.observed & (lives.age_class > 0) & ~lives.is_male[lives.individual]
    counts = lives.codes[later & (lives.codes >= 0)]
    looked = True if lives.sightings is None else lives.sightings == SEEN
    blank = np.sum(later & looked & (lives.codes == UNKNOWN))
    gapped = len(counts) > _FEW and blank >= len(counts) / 2
    # A fecund animal may never fail; then a Poisson count would hardly be 0 either.
    due = len(counts) >= _MANY_COUNTS and np.exp(-counts.mean()) * len(counts) > -np.log(_BY_CHANCE)
    if (gapped or due) and counts.all():
        table.report.find(
            "no count is 0",
            FERTILITY,
            f"None of the {len(counts):,} counts after age 0 is 0, and {blank:,} class(es) have no "
            "count. If only births were written down, fertility comes out too high. Write 0 where "
            f"she was watched and had no young, or use {option('unlisted_young', 0)}.",
        )


def _query_all_seen_last(table: Table, lives: LifeVectors, sightings: np.ndarray) -> None:
    """Nobody vanishes if the last column is no occasion, or if only survivors are listed."""
    ends = lives.offsets[1:] - 1
    surveys = np.sum(sightings != UNSURVEYED)
    missed = np.sum(sightings == MISSED)
    if len(lives) > _FEW and missed > 0.1 * surveys and np.all(sightings[ends] == SEEN):
        table.report.find(
            "all seen at the end",
            MORTALITY,
            f"All {len(lives):,} animals are seen on their last occasion, so none can have died. "
            "List the animals that vanished too; or, if the last column counts the animals that "
            f"share a history, use {naming('frequency', str(table.span))}.",
        )


def _query_years_without_survivors(table: Table, lives: LifeVectors, years: np.ndarray) -> None:
    """Deaths must not count in a year whose survivors could not be seen."""
    following = np.roll(lives.codes, -1)
    closing = np.zeros(len(years), dtype=bool)
    closing[lives.offsets[1:] - 1] = True
    last_year = np.fmax.reduce(years[lives.observed], initial=-np.inf)
    began = lives.entered & (lives.codes != DEAD) & (years == last_year)
    died, unknown = np.sum(began & ~closing & (following == DEAD)), np.sum(began & closing)
    if died and unknown >= max(_FEW, died / 4) and died + unknown == began.sum():
        year = int(years[began][0])
        table.report.find(
            "deaths without survivors",
            MORTALITY,
            f"In {year}, {died:,} death(s) are known, but nobody is known to have survived: the "
            f"other {unknown:,} fates are unknown. So mortality comes out too high. Say that they "
            f"lived, or leave the year out with lives.until({year}) (--until {year}).",
        )


def _without_missed_years(table: Table, lives: LifeVectors, years: np.ndarray) -> LifeVectors:
    """Break the lives at years with no record, through which only the survivors are known."""
    dated = lives.observed & np.isfinite(years)
    if not dated.any():
        return lives
    distinct, year = np.unique(years[dated], return_inverse=True)
    dies = (np.roll(lives.codes, -1) == DEAD)[dated]
    at_risk, deaths = np.bincount(year), np.bincount(year, dies)
    counts = np.bincount(year, lives.codes[dated] >= 0)
    by_chance = (1 - dies.mean()) ** at_risk
    missed = distinct[(deaths == 0) & (counts == 0) & (by_chance < 20 * _BY_CHANCE) & counts.any()]
    if not len(missed):
        return lives
    text = f"Nobody has a count or a death in {some(missed.astype(int))}, as if nobody looked. "
    ends = lives.offsets[1:] - 1
    if not np.isin(years[ends][~lives.died], missed).any():
        table.report.find(
            "a year without records",
            BOTH,
            f"{text}Its deaths may be dated to the year before or after, so the rates of single "
            "years are wrong. Give such data as sightings, or fit no year effects.",
        )
        return lives
    table.report.warn(
        f"{text}Only its survivors could be found again, so each life stops before it, and goes "
        "on after it as a late entry with a name such as 'A (from 2008)'."
    )
    return _in_parts(lives, years, lives.entered & ~np.isin(years, missed) & (lives.codes != DEAD))


def _in_parts(lives: LifeVectors, years: np.ndarray, used: np.ndarray) -> LifeVectors:
    """A life for each run of the classes that are used, with the fate in its last."""
    continues = used & np.roll(used, 1) & (lives.age_class > 0)
    starts, ends = np.flatnonzero(used & ~continues), np.flatnonzero(used & ~np.roll(continues, -1))
    parts, first, last = lives[lives.individual[starts]], *lives.age_class[[starts, ends]]
    position, owner = parts.age_class, parts.individual
    blank = (position < first[owner]) | ((position > last[owner]) & (parts.codes != DEAD))
    kept = position <= last[owner] + 1
    offsets = np.append(0, np.cumsum(np.bincount(owner[kept])))
    ids = np.where(
        first > parts.entry_class, parts.ids + np.char.mod(" (from %.0f)", years[starts]), parts.ids
    )
    entry, doubt = lives.edges[first], parts.entry_max - parts.entry
    parts = parts.with_codes(np.where(blank, UNKNOWN, parts.codes)[kept], offsets)
    return parts.replace(ids=ids, entry=entry, entry_max=entry + doubt)
