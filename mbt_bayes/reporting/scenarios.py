"""The section on the user's own scenarios."""

import math
import warnings
from collections.abc import Iterator, Mapping, Sequence

from mbt_bayes.core.caveats import Caveat, on_decision
from mbt_bayes.core.scenario import Scenario
from mbt_bayes.decisions.comparison import compare_scenarios
from mbt_bayes.decisions.projection import Projection
from mbt_bayes.errors import DataError, DataWarning
from mbt_bayes.reporting.content import LEVEL, Block, CaveatList, Figure, Heading, Paragraph, Table
from mbt_bayes.reporting.phrases import chance, count, duration, interval, listed
from mbt_bayes.reporting.scenario_words import describe
from mbt_bayes.results.posterior import Posterior


def scenario_blocks(
    fit: Posterior,
    scenarios: Mapping[str, Scenario],
    caveats: Sequence[Caveat],
    seed: int,
    jobs: int,
) -> Iterator[Block]:
    """The scenarios ranked, and then each with its fan; or else why they are not given."""
    if not scenarios:
        return
    unit, names = fit.data.time_unit, listed(f"\u201c{name}\u201d" for name in scenarios)
    if severe := [caveat for caveat in on_decision(caveats, ()) if caveat.severe]:
        yield Paragraph(f"The risks under {names} are withheld.")
        yield CaveatList(severe)
        return
    try:
        comparison = compare_scenarios(fit, scenarios, seed=seed, jobs=jobs, progress=False)
    except DataError as error:  # the fit may have taken minutes, so the rest is still written
        warnings.warn(f"The report leaves out the scenarios. {error}", DataWarning, stacklevel=2)
        yield Paragraph(f"The scenarios could not be projected. {error}")
        return
    rows = []
    for name, row in comparison.summary(LEVEL).iterrows():
        when = "ever" if math.isinf(row.horizon) else duration(row.horizon, unit)
        risk = interval((row.extinction_probability, row.lower, row.upper), chance)
        best = "not ranked" if math.isnan(row.probability_best) else chance(row.probability_best)
        rows.append([str(name), when, risk, best])
    header = ["Scenario", "Within", f"Risk ({LEVEL:.0%} interval)", "Chance that it is safest"]
    shown = len(header) if len(rows) > 1 else -1
    caption = (
        "The risk of extinction. Its interval is what better knowledge of the rates could show."
    )
    yield Table(caption, header[:shown], [row[:shown] for row in rows])
    yield CaveatList(comparison.ranking_caveats)
    for name, projection in comparison.projections.items():
        yield Heading(str(name))
        yield Paragraph(describe(projection.scenario, unit))
        yield from projection_blocks(projection)


def projection_blocks(projection: Projection) -> Iterator[Block]:
    """One projection's caveats, its size at the horizon, and its fan."""
    yield CaveatList(projection.caveats)
    if (horizon := projection.scenario.horizon) is None:
        return
    summary = projection.summary(LEVEL)
    caption = (
        f"After {duration(horizon, projection.unit)} the middle outcome is "
        f"{interval(summary.loc['size'], count)} females, with its {LEVEL:.0%} range."
    )
    if projection.has_years and summary.estimate.notna()["share_due_to_years"]:
        shares = summary.estimate.filter(like="share_due_to_")
        causes = [f"{share:.0%} to {name.split('_')[-1]}" for name, share in shares.items()]
        caption += f" Of the uncertainty about extinction, the shares due are {listed(causes)}."
    if projection.monte_carlo_error:
        points = 100 * projection.monte_carlo_error
        caption += f" The risk is simulated, with an error of {points:.2g} percentage points."
    panels = ["Risk of extinction over time", "Number of females over time"]
    yield Figure(caption, panels, lambda axes: projection.plot(LEVEL, axes=axes))
    if projection.scenario.mating and summary.estimate.notna()["gene_diversity"]:
        caption = (
            f"If it lasts, it keeps a gene diversity of "
            f"{interval(summary.loc['gene_diversity'], chance)}, and its mean inbreeding "
            f"coefficient is {interval(summary.loc['inbreeding'], '{:.2f}'.format)}."
        )
        panels = ["Females and males over time", "Gene diversity and inbreeding over time"]
        yield Figure(caption, panels, lambda axes: projection.plot_animals(LEVEL, axes=axes))
    if len(projection.sites) > 1:
        yield _sites(projection)


def _sites(projection: Projection) -> Table:
    columns = {"extinction": ("Risk", chance), "size": ("Females", count)}
    if projection.scenario.mating:
        columns |= {"males": ("Males", count), "gene_diversity": ("Gene diversity", chance)}
    rows = []
    for site in projection.sites:
        summary = projection.at(site).summary(LEVEL)
        rows.append([site, *(interval(summary.loc[c], show) for c, (_, show) in columns.items())])
    return Table("Each site at the horizon.", ["Site", *(n for n, _ in columns.values())], rows)
