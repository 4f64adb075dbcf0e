"""A planned release, and the tables that explain it."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mbt_bayes.core.caveats import Caveat, labels
from mbt_bayes.decisions import explanation
from mbt_bayes.decisions.candidates import Candidates
from mbt_bayes.decisions.founders import ranked_ages
from mbt_bayes.decisions.model import PopulationModel
from mbt_bayes.decisions.outcome import Risks, Simulated
from mbt_bayes.decisions.projection import Projection, doubts_to_draw, with_caveats
from mbt_bayes.decisions.search import Harm, Search
from mbt_bayes.errors import DataError

SMALL_RELEASE = 10  # at which ages are compared, when no number is the answer
DURATIONS = (1, 2, 3, 5)  # in years
_CURVE_POINTS, _SIMULATED_POINTS = 60, 6


def _animals(females: int, males: int | None) -> str:
    text = f"{females:,} female{'s' * (females != 1)}"
    return text if males is None else f"{text} and {males:,} male{'s' * (males != 1)}"


@dataclass(frozen=True, eq=False, repr=False)
class ReleasePlan:
    """The result of :func:`plan_release`.

    Attributes
    ----------
    age
        The age that needs the fewest females or, of several, has the lowest risk with them. If no
        number is enough, it is the safest for a small release; None if the ages cannot be ranked.
    founders, males
        How many of each sex in all, beside the scenario's own animals. None if no number is enough;
        ``males`` is also None without a mating system.
    years
        The number of equal yearly releases into which they are divided.
    gene_diversity
        The mean at the horizon, among the runs that persist; None without a mating system.
    harm
        With a source: the rise in its ``risk`` of extinction, and its ``depletion``, the greatest
        fall in its females as a share. If a limit rules out every release, that of the gentlest.
    risk
        The target.
    horizon
        When extinction is judged; infinite for ever.
    projection
        The :class:`Projection` of that release. If no number is enough, it is of ten females more
        than the scenario's threshold. With sites, ``projection.at(site)`` gives each one's.
    caveats
        Every reason to doubt the answer, a sentence each.
    """

    age: float | None
    founders: int | None
    risk: float
    horizon: float
    projection: Projection
    caveats: tuple[Caveat, ...]
    males: int | None = field(default=None, kw_only=True)
    years: int = field(default=1, kw_only=True)
    gene_diversity: float | None = field(default=None, kw_only=True)
    harm: Harm | None = field(default=None, kw_only=True)
    _candidates: Candidates = field(kw_only=True)
    _needed: Mapping[float, int | None] = field(kw_only=True)  # at the ages that were searched
    _shown_age: float = field(kw_only=True)  # ``age``, or else any
    _compared: int = field(kw_only=True)  # the females a year in ``projection``, or if none a few

    @property
    def _at_site(self) -> Projection:
        site = self._candidates.goal.to
        return self.projection if site is None else self.projection.at(site)

    @property
    def declining_probability(self) -> float:
        """That the population declines in the long run, however many are released."""
        return self._at_site.declining_probability

    @property
    def ages_present(self) -> list[float]:
        """Those of the scenario's own females."""
        return self._candidates.model.scenario.ages_at_start

    @property
    def seed(self) -> int | None:
        """Repeats a simulation; None if nothing was simulated."""
        return self.projection.seed

    def by_age(self, level: float = 0.95) -> pd.DataFrame:
        """The table of :func:`compare_founder_ages`, for a release of the planned size.

        The column founders is that size. Unless risks are simulated, founders_needed has the
        fewest of each age that meet the target, and is missing where no number does.
        """
        table, doubts = ranked_ages(self._candidates, self._compared, level)
        table["founders"] = self._compared * self.years
        if not self._candidates.model.simulated:
            table["founders_needed"] = pd.Series(self._needed, dtype="Int64")
        model = self._candidates.released(self._shown_age, self._compared)
        return with_caveats(table, model.caveats(table.index) + doubts)

    @cached_property
    def _numbers(self) -> list[int]:
        """Up to twice the answer; if there is none, as far as the search went."""
        candidates = self._candidates
        points = _SIMULATED_POINTS if candidates.model.simulated else _CURVE_POINTS
        if self.founders is None:
            powers = 2 ** np.arange(
                0, candidates.most.bit_length(), 1 + isinstance(candidates, Search)
            )
            return sorted({*powers.tolist(), candidates.most})
        last = min(max(2 * self.founders // self.years, SMALL_RELEASE), candidates.most)
        grid = np.rint(np.linspace(1, last, points)).astype(int).tolist()
        tried = [n for age, n in candidates.tried if age == self._shown_age and 0 < n <= last]
        return sorted({*grid, *tried, self._compared if self.founders else 1})

    def by_number(self, level: float = 0.95) -> pd.DataFrame:
        """The risk against the number of founders, all of the planned age.

        Returns
        -------
        DataFrame
            Indexed by founders. Columns age, extinction_probability, lower and upper (from
            uncertain rates), and monte_carlo_error.
        """
        risks = Risks.joined([self._candidates.risks(self._shown_age, n) for n in self._numbers])
        table = risks.table(level).set_axis(pd.Index(self._numbers, name="founders") * self.years)
        table.insert(0, "age", self._shown_age)
        return with_caveats(table, self.caveats)

    @property
    def _when(self) -> str:
        unit = self.projection.unit
        return "at any time" if self.horizon == math.inf else f"within {self.horizon:g} {unit}"

    def _row(self, search: Candidates, count: int | None) -> dict[str, int | None]:
        males = None if count is None else search.males(count)
        return {"founders": count and count * search.years, "males": males and males * search.years}

    def _search(self, model: PopulationModel | None = None, **goal: Any) -> Search:
        """For a release like the planned one, in that model or another."""
        own = self._candidates
        search = Search(model or own.model, own.ages, own.options, replace(own.goal, **goal))
        return search.variant(self.years, own.male_ratio)

    @cached_property
    def _by_years(self) -> pd.DataFrame:
        own, rows = self._search(), {}
        for years in sorted({*DURATIONS, self.years}):
            if years == self.years:
                rows[years] = {"founders": self.founders, "males": self.males}
            elif (search := own.variant(years)).times[-1] < self.horizon:
                rows[years] = self._row(search, search.estimate(self._shown_age))
        return pd.DataFrame(rows, dtype="Int64").T.rename_axis("years")

    def by_years(self) -> pd.DataFrame:
        """About how many founders and males are needed in all, over 1, 2, 3 or 5 years.

        A value is missing where no number is enough. Limits on harm to a source are not applied.
        """
        if self.horizon == math.inf:
            raise DataError("Releases over several years are simulated, and need a horizon.")
        return with_caveats(self._by_years.copy(), self.caveats)

    @cached_property
    def _steps(self) -> pd.DataFrame:
        own, age, rows = self._candidates, self._shown_age, {}
        *simpler, (whole, _) = explanation.simpler_scenarios(own.model).items()
        for name, scenario in simpler:
            model = own.model.ensemble.under(scenario)
            if model.simulated or self.years > 1:
                search: Candidates = (simulated := self._search(model, gene_diversity=None))
                count = simulated.estimate(age)
            else:
                search = Candidates(model, [age], own.options, own.goal)
                count = search.fewest(age)
            rows[name] = self._row(search, count), search.risks(age, self._compared)
        rows[whole] = (
            {"founders": self.founders, "males": self.males},
            self._at_site._outcome.risks,
        )
        numbers, risks = zip(*rows.values(), strict=True)
        table = pd.DataFrame(numbers, pd.Index(list(rows), name="step"), dtype="Int64")
        table["extinction_probability"] = [risk.mean[-1] for risk in risks]
        table["monte_carlo_error"] = [risk.errors[-1] for risk in risks]
        return table

    def steps(self) -> pd.DataFrame:
        """What each danger costs: females alone, then with mates, years and inbreeding in turn.

        Returns
        -------
        DataFrame
            A row for each step that the scenario has; "years" includes catastrophes, and the last
            row is the plan. Columns founders and males are about how many would meet the target on
            risk, and are missing if no number does. Columns extinction_probability and
            monte_carlo_error are for the planned release.
        """
        return with_caveats(self._steps.copy(), self.caveats)

    def unknowns(self) -> pd.DataFrame:
        """How far the risk of this release depends on each unknown, the most important first.

        Returns
        -------
        DataFrame
            A row for each uncertain vital rate and each range in the scenario. Columns low and high
            are its typical values in its lowest and highest third, and risk_if_low and risk_if_high
            the risk if it lies there.
        """
        outcome, model = self._at_site._outcome, self._candidates.model
        model = model.sites.get(self._candidates.goal.to or "", model)
        lost, drawn = outcome.risks.by_tree[:, -1:], {}
        if isinstance(outcome, Simulated):
            lost, drawn = outcome.runs.lost[..., -1].astype(float), outcome.runs.drawn
        rates = explanation.vital_rates(model, outcome.risks.trees, self.projection.scenario)
        unknowns = {name: values[:, None] for name, values in rates} | drawn
        return with_caveats(explanation.ranked_unknowns(unknowns, lost), self.caveats)

    def what_to_measure(self) -> str:
        """The unknown that matters most, in a sentence; empty if none clearly matters."""
        for name, row in self.unknowns().head(1).iterrows():
            # The gap between two thirds of the runs has about 2.5 times the error of the risk.
            if abs(row.risk_if_high - row.risk_if_low) > 7 * self._at_site.monte_carlo_error:
                return (
                    f"The unknown that matters most is {explanation.in_words(str(name))}: the risk "
                    f"is {row.risk_if_low:.1%} if that is about {row.low:.2g}, and "
                    f"{row.risk_if_high:.1%} if it is about {row.high:.2g}."
                )
        return ""

    def _described(self) -> str:
        """The release, as in "5 females and 5 males aged 1 (years) each year for 3 years"."""
        search, age, count = self._candidates, self._shown_age, self._compared
        ages = f"{age:g}"
        if isinstance(span := search.age_range(age), tuple):
            ages += " or more" if span[1] == math.inf else f" to under {span[1]:g}"
        text = f"{_animals(count, search.males(count))} aged {ages} ({self.projection.unit})"
        text += f" from {search.goal.source}" if search.goal.source else ""
        return text + (f" each year for {self.years} years" if self.years > 1 else "")

    def _why_none(self, goal: str) -> str:
        search, most = self._candidates, self._candidates.most
        if self.harm is not None:
            return (
                f"No release keeps {goal} within the limit on harm to {search.goal.source}. The "
                f"gentlest, {self._described()}, would raise the risk there by "
                f"{self.harm.risk:.1%} and lower its females by {self.harm.depletion:.0%}."
            )
        count, floor = min(map(search.safest, self._needed), key=lambda found: found[1])
        largest = _animals(most, search.males(most))
        largest += f" a year for {self.years} years" if self.years > 1 else ""
        if search.goal.gene_diversity and floor <= self.risk:
            return f"No release of up to {largest} keeps {goal}: too much gene diversity is lost."
        remedy = "Only better conditions, or data that rule out a decline, can lower it."
        if search.goal.source or search.goal.yearly_limit == most:
            remedy = "More animals, more years or better conditions may lower it."
        if count < most:
            remedy = f"That is with {_animals(count, search.males(count))}. {remedy}"
        return (
            f"No release of up to {largest} keeps {goal}: it stays at {100 * floor:.3g}%. {remedy}"
        )

    def sentence(self) -> str:
        """The answer in plain words."""
        threshold, wanted = self.projection.scenario.threshold, self._candidates.goal
        loss = f"falling to {threshold:,} or fewer females" if threshold else "extinction"
        loss += f" at {wanted.to}" if wanted.to else ""
        goal = f"the chance of {loss} {self._when} at or below {100 * self.risk:g}%"
        if wanted.gene_diversity:
            goal += f", and gene diversity at or above {100 * wanted.gene_diversity:g}%"
        severe = labels(caveat for caveat in self.caveats if caveat.severe)
        if self.founders is None:
            text = self._why_none(goal)
        elif self.founders == 0:
            own = "females" if self.males is None else "animals"
            text = f"No release is needed: the scenario's own {own} keep {goal}."
        else:
            text = f"{self._described()} would" if severe else f"Release {self._described()} to"
            text += f" keep {goal}."
            if self.harm is not None:
                text += (
                    f" At {wanted.source} the risk rises by {self.harm.risk:.1%}, and the females "
                    f"fall by up to {self.harm.depletion:.0%}."
                )
        if self.founders is not None and (declining := self.declining_probability) > 0.5:
            chance = "over 99%" if declining > 0.99 else f"{declining:.0%}"
            text += (
                f" The population probably declines (chance {chance}), so numbers only put off its "
                "loss."
            )
        return f"Do not act on this answer ({severe}). {text}" if severe else text

    def plot(self, level: float = 0.95, *, axes: Sequence[Any] | None = None) -> Any:
        """The risk against the number of founders, and against their age. Returns the two axes."""
        from mbt_bayes.plots.scenarios import draw_release

        females, males = self._row(self._candidates, self._compared).values()
        size = f"releasing {females:,}" if males is None else _animals(females or 0, males)
        company = "" if males is None else f" (males per female: {self._candidates.male_ratio:g})"
        return draw_release(
            self.by_number(level),
            self.by_age(level).sort_index(),
            titles=[
                f"How many, aged {self._shown_age:g}{company}",
                f"Which age, {size}",
            ],
            needed=self.founders,
            target=self.risk,
            when=self._when,
            unit=self.projection.unit,
            level=level,
            doubts=doubts_to_draw(self.caveats),
            axes=axes,
        )

    def __repr__(self) -> str:
        caveats = f" Caveats: {labels(self.caveats)}." if self.caveats else ""
        return f"<ReleasePlan: {self.sentence()}{caveats}>"
