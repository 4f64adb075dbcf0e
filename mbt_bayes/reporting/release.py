"""The section that shows the work behind the age and the number."""

from collections.abc import Iterator

import pandas as pd

from mbt_bayes.decisions.release import ReleasePlan
from mbt_bayes.reporting.caveats import is_tie
from mbt_bayes.reporting.content import LEVEL, Block, CaveatList, Figure, Heading, Paragraph, Table
from mbt_bayes.reporting.phrases import animals, chance, females, interval, within
from mbt_bayes.reporting.scenario_words import describe
from mbt_bayes.reporting.scenarios import projection_blocks

_MOST_AGES = 15


def release_blocks(plan: ReleasePlan | None) -> Iterator[Block]:
    """The risk by number and by age, and the future of the release; nothing if it is withheld."""
    if plan is None:
        return
    table, unit = plan.by_age(LEVEL), plan.projection.unit
    lost = "no female" if plan.projection.scenario.mating is None else "no female or no male"
    yield Paragraph(
        f"The risk is the chance that, {within(plan.horizon, unit)}, {lost} is left. It counts "
        "both chance and uncertainty about the rates. Its interval is the range in which it would "
        "lie if the rates were known."
    )
    if plan.founders and len(steps := plan.steps()) > 1:
        yield _steps(steps)
    if to_measure := plan.what_to_measure():
        yield Paragraph(to_measure)
    panels = ["Risk against the number released", "Risk against their age"]
    caption = f"The dotted line is the target, a risk of {100 * plan.risk:g}%."
    yield Figure(caption, panels, lambda axes: plan.plot(LEVEL, axes=axes))
    yield _by_age(table, unit)
    yield CaveatList(
        [
            caveat
            for caveat in table.attrs["caveats"]
            if caveat not in plan.caveats and not is_tie(caveat)
        ]
    )
    yield Heading("What follows such a release")
    yield Paragraph(describe(plan.projection.scenario, unit))
    yield from projection_blocks(plan.projection)


def _steps(table: pd.DataFrame) -> Table:
    names = {"mates": "With the need for a mate", "years": "With good and bad years"}
    rows: list[list[str]] = []
    for step, row in table.iterrows():
        needed = "none is enough"
        if pd.notna(row.founders):
            needed = animals(int(row.founders), None if pd.isna(row.males) else int(row.males))
        name = names.get(str(step), f"With {step}") if rows else "Females alone"
        rows.append([name, needed, chance(row.extinction_probability)])
    caption = "What each danger costs. Each row adds one to those above, and the last is the plan."
    return Table(caption, ["Counting", "Needed, about", "Risk of the planned release"], rows)


def _by_age(table: pd.DataFrame, unit: str) -> Table:
    shown = table.head(_MOST_AGES).sort_index()
    risks = shown[["extinction_probability", "lower", "upper"]].to_numpy()
    columns = {
        f"Age, {unit}": [f"{age:g}" for age in shown.index],
        f"Risk with {females(shown.founders.iloc[0])}": [interval(row, chance) for row in risks],
    }
    if "founders_needed" in shown:  # it is not, if each number would have to be simulated
        needed = ["none is enough" if pd.isna(n) else f"{n:,}" for n in shown.founders_needed]
        columns["Females needed"] = needed
    which = "The safest of the ages" if len(shown) < len(table) else "Each age"
    caption = f"{which} that the plan tried. Ages that the data hardly hold are not candidates."
    return Table(caption, list(columns), list(zip(*columns.values(), strict=True)))
