"""Whose lives are used, and what a study shows of the population beyond them."""

from __future__ import annotations

from typing import Any

import numpy as np

from mbt_bayes.data.arrays import Floats, Mask
from mbt_bayes.data.lives import LifeVectors
from mbt_bayes.errors import DataError
from mbt_bayes.io.lives import covariates, records
from mbt_bayes.io.report import FERTILITY, MORTALITY, NEGLIGIBLE, coding, naming, option
from mbt_bayes.io.study.events import Kind, Parents, Study
from mbt_bayes.io.tables import cells, classes, names

_FEW = 5
_BY_CHANCE = 0.01


def choose_sexes(study: Study) -> None:
    """Keep the females, or the sexed animals if both sexes are wanted."""
    table, both = study.table, study.table.options.sexes == "both"
    if both and "sex" not in table:
        raise table.without("sex", f"{option('sexes', 'both')} needs it.")
    if study.parents is not None or "sex" not in table:
        return  # a pedigree's sexes also say which young count, so it has chosen already
    asked = map(names.covariate_in, (*table.options.covariates, *covariates.listed_in(table)))
    if not both and any(table.column("sex") in table.find(name) for name in asked):
        if not study.always_found:
            table.report.note("Sex is a covariate, so animals of both sexes are kept.")
        return
    sex = records.per_animal(table, "sex", records.sexes(table), study.rows.animal)
    study.sex[: len(sex)] = sex
    male, unsexed = study.included & (study.sex == cells.MALE), study.included & np.isnan(study.sex)
    of_males = male[study.events.animal]
    if both and not np.any(study.events.young[of_males] > 0):
        study.events = study.events[~of_males | (study.events.kind != Kind.COUNTED)]
        table.report.note("No male is given any young, so the males' counts are unknown.")
    if male.any() and not both:
        table.report.warn(
            f"{male.sum():,} males are left out. To keep all animals, use {naming('sex', None)}; "
            f"or {option('sexes', 'both')} to tell the sexes apart."
        )
    if unsexed.any() and (both or male.any() or not study.always_found):
        table.report.find(
            "animals of unknown sex",
            MORTALITY,
            f"{unsexed.sum():,} animal(s) of unknown sex are {'left out' if both else 'kept'}: "
            f"{study.where(unsexed)}. If only those who live long enough are sexed, that biases "
            f"survival: read all animals as one group, with {naming('sex', None)}.",
            share=unsexed.mean(),
        )
    study.included &= ~(unsexed if both else male)


def of_both_sexes(study: Study, lives: LifeVectors, share: float | None) -> dict[str, Any]:
    """The fields of lives of both sexes. The share of daughters is that among the newborn."""
    report, male = study.table.report, study.sex[study.included] == cells.MALE
    if male.all():
        raise DataError(f"{study.table.name} has no lives of females.")
    newborn = lives.entry_max == 0
    if study.parents is not None:  # founders were chosen, and not born, in their proportions
        born_here = (study.parents.mother >= 0) | _born_to_unknown_mothers(study, study.parents)
        newborn &= (born_here & ~study.parents.from_outside)[study.included]
    daughters, sons = int(np.sum(newborn & ~male)), int(np.sum(newborn & male))
    fields: dict[str, Any] = {"sexes": "both", "daughter_share": share}
    if share is None and daughters and sons:
        fields |= {
            "daughter_share": daughters / (daughters + sons),
            "sexed_young": (daughters, sons),
        }
        report.note(
            f"Young of both sexes are counted. Of those followed from birth, {daughters:,} are "
            f"daughters and {sons:,} sons; {option('daughter_share')} sets another share."
        )
    elif share is None:
        fields["daughter_share"] = 0.5
        report.note("Young of both sexes are counted, and half are taken to be daughters.")
    return fields


def of_population(study: Study) -> dict[str, Any]:
    """The fields that only a pedigree gives: who came from outside, and who has no mother."""
    table, parents = study.table, study.parents
    if parents is None or "mother" not in table:
        return {}
    outsider = parents.from_outside | (parents.motherless & (study.entered > 0))
    orphan = _born_to_unknown_mothers(study, parents) & ~outsider
    if _never_die_young(study, strangers := orphan & (parents.father < 0), parents.mother >= 0):
        table.report.note(
            f"None of the {strangers.sum():,} animals with no parents dies young, as the others "
            f"do, so they are taken to have come from outside: {study.where(strangers)}."
        )
        outsider, orphan = outsider | strangers, orphan & ~strangers
    female, sexed = study.sex == cells.FEMALE, ~np.isnan(study.sex)
    counted = sexed if table.options.sexes or (table.options.daughter_share or 1) < 1 else female
    orphan &= counted
    young = orphan.sum() + np.sum(counted & (parents.mother >= 0))
    if orphan.sum() >= max(_FEW, NEGLIGIBLE * young):
        table.report.find(
            "unknown mothers",
            FERTILITY,
            f"{orphan.sum():,} of the {young:,} young born in the study have no known mother "
            f"({study.where(orphan)}). They are in no female's count, so the counts alone give too "
            "low a fertility. If they came from outside, write WILD as their mother, as "
            f"{coding('mother', {'NA': 'WILD'})} does for all.",
        )
    elif orphan.any():
        table.report.note(f"Taken as born in the study, to unknown mothers: {study.where(orphan)}.")
    if table.options.cohorts is not None:
        return {}
    arrived = outsider & female & (study.entered <= study.end) & ~(study.entered < study.start)
    # Those who were there before the first birth founded the population.
    arrived &= parents.arrival_year > np.nanmin(study.born[parents.mother >= 0], initial=np.inf)
    return {
        "whole_population": np.isnan(study.born[female]).mean() <= NEGLIGIBLE,
        "unknown_mothers": _by_year(study.born[orphan]),
        "arrivals": _by_year(parents.arrival_year[arrived]),
    }


def _born_to_unknown_mothers(study: Study, parents: Parents) -> Mask:
    """Those with no mother who were born while births were being recorded, unlike founders."""
    first_birth = np.nanmin(
        study.born[(parents.mother >= 0) | (parents.father >= 0)], initial=np.inf
    )
    first_female = np.nanmin(study.born[study.sex == cells.FEMALE], initial=np.inf)
    in_study = ~(study.start > 0) & (study.end > 0) & (study.age_doubt == 0)
    could_be_born = (study.born >= first_birth) & (study.born > first_female)
    return parents.motherless & in_study & could_be_born


def _never_die_young(study: Study, group: Mask, others: Mask) -> bool:
    """Whether a group lacks the deaths in the first class that the others have."""
    first_class = classes.edges_of(study.width)[1]
    followed, died = study.end >= first_class, study.died < first_class
    if not np.any(others & followed) or np.any(group & died):
        return False
    return bool((1 - died[others & followed].mean()) ** np.sum(group & followed) < _BY_CHANCE)


def _by_year(times: Floats) -> dict[int, int]:
    years, numbers = np.unique(np.floor(times[np.isfinite(times)] + 1e-6), return_counts=True)
    return dict(zip(years.tolist(), numbers.tolist(), strict=True))
