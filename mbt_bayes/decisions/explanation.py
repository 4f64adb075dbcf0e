"""Why a plan needs what it does: what each danger costs, and which unknown matters most."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mbt_bayes.backend.arrays import Array
from mbt_bayes.core.scenario import Scenario
from mbt_bayes.core.scenario_checks import Between
from mbt_bayes.decisions.model import YEAR, PopulationModel

LOAD = "inbreeding.lethal_equivalents"


def in_words(unknown: str) -> str:
    """The name of an unknown in a sentence. Other ranges go by their path in the scenario."""
    known = {LOAD: "the inbreeding load (lethal equivalents)", "release_deaths": "death at release"}
    return known.get(unknown, unknown)


def _without_males(part: Any, scenario: Scenario) -> Any:
    """A scenario, site or move with its females alone, and with half of any capacity."""
    fields, new = vars(part), dict[str, Any]()
    for name in fields.keys() & {"males", "resident_males", "kinship", "ids"}:
        new[name] = type(fields[name])()
    if ids := fields.get("ids"):
        name = "founders" if part is scenario else "females"
        ages = [age for who, age in ids.items() if scenario.pedigree.sex[who] == "female"]
        if isinstance(own := fields[name], int):  # a release, which has one age or a range
            new |= {name: own + len(ages), "ages": part.ages if own else min(ids.values())}
        else:
            new[name] = {age: own.get(age, 0) + ages.count(age) for age in {*own, *ages}}
    if isinstance(capacity := fields.get("capacity"), Between):
        new["capacity"] = Between(capacity.low / 2, capacity.high / 2)
    elif capacity:
        new["capacity"] = max(-(-capacity // 2), scenario.threshold + 1)
    if "changes" in fields:
        new["changes"] = [replace(c, sex=None) for c in part.changes if c.sex != "males"]
    if part is scenario:
        new["sites"] = {name: _without_males(site, part) for name, site in part.sites.items()}
        new["moves"] = [_without_males(move, part) for move in part.moves]
        new["dispersal"] = [replace(d, sex=None) for d in part.dispersals if d.sex != "males"]
        new |= {"mating": None, "inbreeding": None, "pedigree": None}
        if half := new.get("capacity"):  # for females alone, the limit is a ceiling
            ceiling = min(math.ceil(float(half)), scenario.ceiling or math.inf)
            new |= {"capacity": None, "ceiling": ceiling}
    return replace(part, **new)


def simpler_scenarios(model: PopulationModel) -> dict[str, Scenario]:
    """From females alone to the whole scenario, each step adding the danger that names it."""
    scenario, steps = model.scenario, {}
    if scenario.inbreeding:
        steps["inbreeding"], scenario = scenario, replace(scenario, inbreeding=False)
    sites = scenario.sites
    if model.has_years or scenario.catastrophes or any(s.catastrophes for s in sites.values()):
        calm = {name: replace(site, catastrophes=()) for name, site in sites.items()}
        alike: Any = {} if model.has_years else None  # no variation, about the same means
        steps["years"] = scenario
        scenario = replace(scenario, years=alike, catastrophes=(), sites=calm)
    if scenario.mating:
        steps["mates"], scenario = scenario, _without_males(scenario, scenario)
    steps["females alone"] = scenario
    return dict(reversed(steps.items()))


def vital_rates(
    model: PopulationModel, rows: Any, scenario: Scenario
) -> Iterator[tuple[str, Array]]:
    """The rates that a team could go and measure, in some of the trees."""
    trees, year = model.trees[rows], YEAR.get(model.ensemble.unit, 1)
    yield "first-year survival", trees.survival(year)
    if np.isfinite(generation := model.ensemble.generation_time):
        later = year * np.arange(1, max(round(generation / year), 1) + 1)
        yield "later survival", 1 - trees.mortality(later, year).mean(1)
        yield "fertility", trees.fertility(later, year).mean(1)
    if scenario.load and scenario.load.lethal_equivalents is None:
        yield LOAD, 2 * model.dynamics_of(rows).individual_rates(1).site["load"]


def ranked_unknowns(unknowns: dict[str, Array], lost: Array) -> pd.DataFrame:
    """The risk when each unknown is in its lowest third and in its highest, widest gap first.

    ``lost`` (trees, runs) has each run's fate, or each tree's risk. The unknowns broadcast to it.
    """
    rows = {}
    for name, given in unknowns.items():
        values = np.broadcast_to(given, lost.shape)
        if not np.ptp(values) > 1e-9:  # it is known, or absent
            continue
        lower, upper = np.quantile(values, [1 / 3, 2 / 3])
        thirds = values <= lower, values >= upper
        rows[name] = [np.median(values[t]) for t in thirds] + [lost[t].mean() for t in thirds]
    columns = ["low", "high", "risk_if_low", "risk_if_high"]
    table = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="unknown"), columns, float)
    return table.iloc[np.argsort(-(table.risk_if_high - table.risk_if_low).abs(), kind="stable")]
