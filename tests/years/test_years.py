import numpy as np
import pandas as pd
import pytest

import mbt_bayes as mbt

QUICK = {"seed": 1, "draws": 300, "progress": False}
compiles = pytest.mark.examples


@pytest.fixture(scope="module")
def lives():
    return mbt.example("seasonal-years")


@pytest.fixture(scope="module")
def past(lives):
    return mbt.hindcast(lives, 2014, census="females", **QUICK)


@pytest.fixture(scope="module")
def rates(past):
    return mbt.yearly_rates(past.fit)


def held(table, lower, upper):
    return table.observed.between(table[lower], table[upper]).mean()


@compiles
def test_the_observed_yearly_rates_are_those_of_the_long_table(past, rates):
    rows = past.fit.data.to_frame()
    newborn = rows[rows.age == 0].groupby("year").fate
    first = rates[rates.rate == "first-year survival"].set_index("year")
    assert first.females.tolist() == newborn.size().tolist()
    assert first.observed.tolist() == pytest.approx(newborn.agg(lambda f: (f != "died").mean()))
    adults = rows[(rows.age >= 1) & rows.offspring.notna()].groupby("year").offspring
    breeding = rates[rates.rate == "breeding"].observed
    assert breeding.tolist() == pytest.approx(adults.agg(lambda k: (k > 0).mean()))


@compiles
def test_a_fit_with_years_follows_each_and_allows_more_for_a_new_one(rates):
    assert held(rates, "lower", "upper") > 0.9
    assert held(rates, "new_lower", "new_upper") > 0.85
    first = rates[rates.rate == "first-year survival"]
    assert (first.new_upper - first.new_lower).mean() > 1.2 * (first.upper - first.lower).mean()
    assert first.estimate.corr(first.observed) > 0.9


def test_a_fit_without_years_misses_too_many_of_them(lives):
    table = mbt.yearly_rates(mbt.fit_mle(lives, 2, seed=1, progress=False))
    assert table.lower.equals(table.new_lower)
    assert held(table[table.rate == "first-year survival"], "lower", "upper") < 0.8


@compiles
def test_the_plot_of_years_has_a_point_for_each_observed_rate(past, rates):
    axes = mbt.plot_years(past.fit)
    points = [ax.collections[-1].get_offsets() for ax in axes]
    np.testing.assert_allclose(np.vstack(points), rates[["year", "observed"]])


@compiles
def test_a_hindcast_sees_nothing_of_the_years_that_it_forecasts(lives, past):
    assert past.fit.data == lives.until(2014)
    assert past.fit.data.to_frame().year.max() == 2013
    table = past.table()
    assert table.observed.tolist() == lives.yearly.females.loc[2014:].tolist()
    assert table.inside.tolist() == table.observed.between(table.lower, table.upper).tolist()


@compiles
def test_a_hindcast_starts_from_the_females_alive_and_widens(past):
    table = past.table()
    assert table.inside.iloc[0]
    assert table.upper.iloc[0] < 2 * table.lower.iloc[0]
    assert (table.upper / table.lower).iloc[-1] > 1.5 * (table.upper / table.lower).iloc[0]
    observed = next(line for line in past.plot().lines if line.get_label() == "observed")
    assert observed.get_ydata().tolist() == past.observed.tolist()


@compiles
def test_a_census_ten_times_the_lives_gives_a_forecast_ten_times_as_large(lives, past):
    census = (10 * lives.yearly.females).to_dict()
    larger = mbt.hindcast(lives, 2014, census=census, **QUICK).table()
    assert larger.estimate.iloc[0] == pytest.approx(10 * past.table().estimate.iloc[0], rel=0.05)


@compiles
def test_lives_that_hold_few_of_the_daughters_are_no_census(lives):
    some = lives[[max(life) > 0 or i % 2 == 0 for i, life in enumerate(lives)]]
    found = mbt.hindcast(some, 2014, **QUICK)
    assert "the lives are no census" in [caveat.label for caveat in found.caveats]
    rows = some.to_frame()
    assert found.observed[2016] == (rows.year == 2016).sum()


@pytest.mark.parametrize(
    ("year", "options", "message"),
    [
        (2030, {"census": "females"}, "end before 2030"),
        (1990, {}, "No female was followed before 1990"),
        (2014, {"census": "ewes"}, "not a column"),
        (2014, {"census": pd.Series([1, 2], [2015, 2015])}, "each year once"),
        (2014, {"census": {2015: 3}}, "No year before 2014"),
        (2014, {"life_cycle": mbt.BirthFlow(2)}, "needs birth pulse"),
    ],
)
def test_a_hindcast_that_cannot_be_made_is_refused_before_fitting(lives, year, options, message):
    with pytest.raises(mbt.DataError, match=message):
        mbt.hindcast(lives, year, **options)


def test_rates_by_year_need_a_calendar():
    fit = mbt.fit_mle(mbt.example("example1"), 1, seed=1, progress=False)
    with pytest.raises(mbt.DataError, match="no calendar years"):
        mbt.yearly_rates(fit)
