"""The sections that show the data, and how well the model follows them."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from mbt_bayes.birth_flow.cycle import BirthFlow
from mbt_bayes.core.bands import Band
from mbt_bayes.core.caveats import Caveat, on_table
from mbt_bayes.core.tables import Data
from mbt_bayes.errors import DataError, FitError
from mbt_bayes.inference.classical.point import fit_map
from mbt_bayes.reporting.content import LEVEL, Block, Bullets, CaveatList, Figure, Paragraph, Table
from mbt_bayes.reporting.phrases import count, figure, interval, unless_withheld
from mbt_bayes.results.estimate import Estimate
from mbt_bayes.results.life_table import describe_dating
from mbt_bayes.results.overlay import plot_bands
from mbt_bayes.results.posterior import Posterior
from mbt_bayes.results.wording import describe_covariates, is_apparent, plain_names

_MOST_ROWS = 25
_QUICK_STARTS, _QUICK_PHASES = 8, 6


def data_blocks(data: Data) -> Iterator[Block]:
    """How the file was understood, and its rates by age."""
    yield Paragraph(
        "Every answer rests on this reading, so check it against what you know of the study. "
        f"{data.headline()}."
    )
    yield Bullets(data.remarks())
    rates = data.to_rates()
    dying = "Share who died or left" if is_apparent(data) else "Share who died"
    columns = {
        "Number followed": (rates.at_risk, count),
        dying: (rates.mortality, figure),
        "Young per female": (rates.fertility, figure),
    }
    columns = {name: column for name, column in columns.items() if np.isfinite(column[0]).any()}
    every = -(-len(rates) // _MOST_ROWS)
    rows = [
        [f"{rates.ages[i]:g}", *(show(values[i]) for values, show in columns.values())]
        for i in range(0, len(rates), every)
    ]
    thinned = f" One class in {every} is shown; mbt-bayes check lists all." * (every > 1)
    caption = (
        f"What was observed in each age class, before any fitting. A dash is unknown.{thinned}"
    )
    yield Table(caption, [f"Age, {data.time_unit}", *columns], rows)


def curve_blocks(fit: Posterior, caveats: Sequence[Caveat]) -> Iterator[Block]:
    """The fitted curves over the data, and the figures for a whole life."""
    caption = (
        f"Lines are the fit, with {LEVEL:.0%} bands. Circles are the data, larger where more "
        "animals stand behind them. Grey ages have no data."
    )
    yield curves_figure(fit, caveats, caption, partial(plot_bands, {"fit": fit}, LEVEL))
    summary = fit.summary(LEVEL, observed=True)
    columns = {f"Fit ({LEVEL:.0%} interval)": summary_cells(fit, caveats)}
    remark = ""
    if summary.observed.notna().any() and not any(caveat.severe for caveat in caveats):
        columns["Life table, with no model"] = [figure(value) for value in summary.observed]
        remark = f" {describe_dating(fit.inputs, fit.trees)}"
    whose = (
        f", for {describe_covariates(covariates)}"
        if (covariates := fit.trees.covariate_values)
        else ""
    )
    caption = f"A whole life{whose}. R0 above 1 means growth.{remark}"
    yield whole_life_table(fit.data, caption, columns)
    if (
        getattr(fit.life_cycle, "years", False)
        and fit.trees.has_fertility
        and "year" not in fit.fixed_covariates
    ):
        yield Paragraph(
            "These curves and figures are for a run of mean years, which flatters the population: "
            "a bad year costs more than a good one gives back. The answers at the top allow for "
            "that. The observed rates differ again, as they lean towards the years in which most "
            "females were followed."
        )
    yield CaveatList([c for c in caveats if c.touches - {"projection"}])


def curves_figure(
    fit: Posterior, caveats: Sequence[Caveat], caption: str, plot: Callable[..., Any]
) -> Figure:
    """The panels of ``fit.plot``, less one that the data cannot support."""
    panels: list[str | None] = ["Mortality by age"]
    if fit.trees.has_fertility:
        panels += ["Fertility by age", "Chance that a female's family dies out, by her age"]
        curves = ["extinction"]
    else:
        panels += ["Survival from birth", *["Chance of being seen"] * fit.trees.has_detection]
        curves = ["survival"]
    if any(caveat.severe for caveat in on_table(caveats, curves, [fit.data.to_rates().ages[-1]])):
        panels[2 if fit.trees.has_fertility else 1] = None
        caption += f" The panel of {curves[0]} is withheld."

    def draw(axes: list[Any]) -> None:
        plot(axes=axes)
        legend = axes[-1].get_legend()  # it belongs on the panel that is read first
        names = [text.get_text() for text in legend.get_texts()]
        legend.remove()
        axes[0].legend(legend.legend_handles, names, frameon=False, fontsize=8)

    return Figure(caption, panels, draw)


def summary_cells(fit: Estimate, caveats: Sequence[Caveat]) -> list[str]:
    """Each row of the summary with its interval, unless a severe caveat bears on it."""
    summary = fit.summary(LEVEL)[list(Band._fields)]
    return [
        unless_withheld(interval(row), on_table(caveats, [str(name)]))
        for name, row in summary.iterrows()
    ]


def whole_life_table(data: Data, caption: str, columns: dict[str, list[str]]) -> Table:
    """Columns of ``summary_cells``, beside their plain names."""
    names = [name[0].upper() + name[1:] for name in plain_names(data).values()]
    return Table(caption, ["Quantity", *columns], list(zip(names, *columns.values(), strict=True)))


def model_blocks(
    fit: Posterior, caveats: Sequence[Caveat], seed: int, jobs: int
) -> Iterator[Block]:
    """Which model was fitted and why, with the paper's beside it."""
    flow = "a female passes through hidden phases, and may give birth at any moment"
    if isinstance(fit.life_cycle, BirthFlow):
        yield Paragraph(
            f"The answers come from birth flow with {fit.life_cycle.describe()}, in which {flow}. "
            "It is the model of the paper cited below, so there is no other to set beside it."
        )
        yield Bullets(fit.notes)
        return
    yield Paragraph(
        f"The answers come from {fit.life_cycle.describe()}. The paper cited below has another "
        f"life cycle, birth flow, in which {flow}. Birth pulse has one season in each age class, "
        "and rates that follow her true age."
    )
    yield Bullets(fit.notes)
    if not fit.trees.has_fertility:
        yield Paragraph("The paper's model is not shown, because it needs counts of young.")
        return
    rates = fit.data.to_rates()  # a table is quick to fit, however many the lives or their young
    try:
        paper = fit_map(
            rates,
            min(_QUICK_PHASES, len(rates)),
            known=fit.provenance.known,
            starts=_QUICK_STARTS,
            seed=seed,
            jobs=jobs,
            progress=False,
        )
    except (DataError, FitError) as error:
        yield Paragraph(f"The paper's model is not shown, because it cannot be fitted. {error}")
        return
    name = f"paper's model, {paper.life_cycle.describe()}"
    caption = (
        "The paper's model is a quick point fit (the posterior mode) to the observed rates by age, "
        "so it has no band, and no answer above uses it."
    )
    plot = partial(plot_bands, {fit.life_cycle.describe(): fit, name: paper}, LEVEL)
    yield curves_figure(fit, caveats, caption, plot)
    of_data = [caveat for caveat in caveats if caveat.kind == "data"]
    columns = {
        "Chosen model": summary_cells(fit, caveats),
        "Paper's model, point fit": summary_cells(paper, [*of_data, *paper.caveats]),
    }
    later = " Birth flow spreads births through the class, which lengthens a generation."
    caption = f"The two on a whole life.{later * (fit.trees.births == 'start')}"
    if not all(cell.startswith("withheld") for cell in columns["Chosen model"]):
        yield whole_life_table(fit.data, caption, columns)
    yield CaveatList(
        [
            Caveat(caveat, f"the paper's model: {caveat.label}", severe=caveat.severe)
            for caveat in paper.caveats
            if caveat.kind == "convergence"
        ]
    )


def check_blocks(fit: Posterior) -> Iterator[Block]:
    """Whether the sampler converged, and whether the model could have given these data."""
    yield Paragraph(
        "Did the computation work? Independent chains of draws must agree (R-hat at most 1.01), "
        f"and be worth at least 400 independent draws (ESS). {fit.diagnostics()!r}"
    )
    check = fit.check()
    found = "They show the misfits below." if check.flags else "They show no misfit."
    if not check.flags and any(caveat.severe and caveat.kind == "data" for caveat in fit.caveats):
        found += " That says little where there are few data, or none."
    yield Paragraph(
        "Does the model suit the animals? Data sets were simulated from the fit, and compared "
        f"with the real one. {found}"
    )
    yield CaveatList(check.flags)
    statistics = check.table.statistic.unique()
    if len(statistics):
        yield Figure(
            "Dots are the real data, and bars hold 95% of the simulated data sets. About one dot "
            "in twenty falls outside its bar by chance.",
            [f"Observed and simulated: {name.replace('_', ' ')}" for name in statistics],
            lambda axes: check.plot(axes=axes),
        )
