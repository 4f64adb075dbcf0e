"""The section on a counted population: its numbers, its growth, a forecast and a hindcast."""

from collections.abc import Iterator, Sequence

from mbt_bayes.core.caveats import Caveat
from mbt_bayes.data.lives import LifeVectors
from mbt_bayes.decisions.forecast import forecast
from mbt_bayes.decisions.hindcast import hindcast
from mbt_bayes.errors import DataError, FitError
from mbt_bayes.reporting.content import LEVEL, Block, CaveatList, Figure, Heading, Paragraph, Table
from mbt_bayes.reporting.phrases import chance, change, count, figure, interval, unless_withheld
from mbt_bayes.reporting.request import Request
from mbt_bayes.results.numbers import source_or_sink
from mbt_bayes.results.posterior import Posterior

_YEARS_AHEAD = 10
_FEWEST_FOR_HINDCAST = 12  # counts, of which the last third are held out
_ESTIMATE = f"Estimate ({LEVEL:.0%} interval)"


def count_blocks(fit: Posterior, caveats: Sequence[Caveat], request: Request) -> Iterator[Block]:
    """Nothing, if the fit has no counts."""
    if fit.counts is None:
        return
    doubts = [caveat for caveat in caveats if "projection" in caveat.touches]
    if withheld := unless_withheld("", doubts):
        yield Paragraph(f"The numbers and the forecast are {withheld}.")
        return
    future, growth = forecast(fit, _YEARS_AHEAD, seed=request.seed), fit.population_growth(LEVEL)
    year, last = future.table(LEVEL).index[-1], future.table(LEVEL).iloc[-1]
    yield Figure(
        f"The counts, the estimated true numbers, and a forecast: {interval(last.iloc[:3], count)} "
        f"{fit.counts.who} in {year}. The risk of extinction by then is {chance(last.extinction)}.",
        ["Numbers by year"],
        lambda axes: future.plot(LEVEL, ax=axes[0], caveats=False),
    )
    yield CaveatList(future.caveats)
    yield Paragraph(source_or_sink(growth))
    rows = [
        [str(name).capitalize(), interval(row.iloc[:3], change)] for name, row in growth.iterrows()
    ]
    yield Table("Yearly growth. The realised growth is that of the numbers.", ["", _ESTIMATE], rows)
    if fit.life_cycle.has_year_effects:
        shares = fit.contributions(LEVEL).iterrows()
        rows = [[str(name).capitalize(), interval(row, "{:.0%}".format)] for name, row in shares]
        yield Table(
            "What drove the changes: shares of the variance in growth.", ["", _ESTIMATE], rows
        )
    dated = isinstance(fit.data, LifeVectors) and fit.data.years is not None
    if dated and len(fit.counts) >= _FEWEST_FOR_HINDCAST:
        yield Heading("Would it have forecast the last years?")
        yield from _hindcast(fit, request)


def _hindcast(fit: Posterior, request: Request) -> Iterator[Block]:
    assert fit.counts is not None and isinstance(fit.data, LifeVectors)
    year, inputs = int(fit.counts.years[-(len(fit.counts) // 3)]), fit.inputs
    try:
        past = hindcast(
            fit.data,
            year,
            life_cycle=fit.life_cycle,  # type: ignore[arg-type]
            counts=inputs.counts,
            broods=inputs.broods,
            known=inputs.known,
            seed=request.seed,
            draws=500,
            jobs=request.jobs,
            progress=False,
        )
    except (DataError, FitError) as error:
        yield Paragraph(f"The years before {year} could not be fitted alone. {error}")
        return
    yield Figure(
        f"The same model, fitted to the years before {year}, against the counts that followed.",
        ["A hindcast of the counts"],
        lambda axes: past.plot(LEVEL, ax=axes[0], caveats=False),
    )
    yield CaveatList([caveat for caveat in past.caveats if caveat.kind == "convergence"])
    yield Table(
        "Its score (CRPS; lower is better), beside two forecasts from the earlier counts alone.",
        ["Forecast", "Score", f"Counts inside the {LEVEL:.0%} fan"],
        [
            [str(name), figure(row.crps), f"{row.coverage * row.years:.0f} of {row.years:.0f}"]
            for name, row in past.skill(LEVEL).dropna().iterrows()
        ],
    )
