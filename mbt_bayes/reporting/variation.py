"""The section on what the rates depend on beside age: years, groups and crowding."""

from collections.abc import Iterator, Sequence
from functools import partial

from mbt_bayes.core.caveats import Caveat
from mbt_bayes.plots.years import draw_yearly_rates
from mbt_bayes.reporting.content import LEVEL, Block, CaveatList, Figure, Heading, Paragraph, Table
from mbt_bayes.reporting.fit_sections import curves_figure, summary_cells
from mbt_bayes.reporting.phrases import interval, unless_withheld
from mbt_bayes.results.groups import groups_by
from mbt_bayes.results.posterior import Posterior
from mbt_bayes.results.wording import describe_covariates
from mbt_bayes.results.years import yearly_rates


def variation_blocks(fit: Posterior, caveats: Sequence[Caveat]) -> Iterator[Block]:
    """Nothing, if the rates depend on age alone."""
    if not (covariates := fit.trees.covariate_values):
        return
    yield Paragraph(
        "The rates depend on more than age. The curves and the whole-life figures above are for "
        f"{describe_covariates(covariates)}."
    )
    if "year" in covariates:
        yield from _years(fit)
    for name in covariates:
        if name not in ("year", getattr(fit.life_cycle, "density", None)):
            yield from _groups(fit, name, caveats)
    unconverged = [caveat for caveat in caveats if caveat.kind == "convergence"]
    yield Table(
        "The fitted terms. Those of mortality are on the log of the death rate, so that 0.1 is "
        "about 10% more deaths. Those of breeding and detection are on the log odds.",
        ["Term", f"Estimate ({LEVEL:.0%} interval)"],
        [
            [str(term), unless_withheld(interval(row), unconverged)]
            for term, row in fit.coefficients(LEVEL).iterrows()
        ],
    )
    yield CaveatList([caveat for caveat in caveats if caveat.label == "terms confounded"])


def _years(fit: Posterior) -> Iterator[Block]:
    table = yearly_rates(fit, LEVEL)
    yield Heading("Good and bad years")
    yield Figure(
        "Dots are what was observed in each year, larger where more animals stand behind them. "
        "The grey range is what the fit expects without knowing how that year turned out.",
        [f"By year: {rate}" for rate in table.rate.unique()],
        partial(draw_yearly_rates, table, LEVEL, ()),
    )


def _groups(fit: Posterior, name: str, caveats: Sequence[Caveat]) -> Iterator[Block]:
    yield Heading(f"By {name}")
    caption = f"The curves and the data for each {name}, with {LEVEL:.0%} bands."
    yield curves_figure(fit, caveats, caption, partial(fit.plot, LEVEL, by=name))
    rows = []
    for value in groups_by(fit.data, name):
        r0, growth, life, *_ = summary_cells(fit.at(**{name: value}), caveats)
        rows.append([describe_covariates({name: value}), r0, growth, life])
    header = ["Group", "R0", "Growth rate r", f"Life expectancy, {fit.data.time_unit}"]
    yield Table(f"A whole life in each group, with {LEVEL:.0%} intervals.", header, rows)
