"""Fits with counts, from sampling to forecasts, files and commands."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import mbt_bayes as mbt
from mbt_bayes.cli.main import main
from verification import counted

pytestmark = [pytest.mark.examples, pytest.mark.filterwarnings("ignore::mbt_bayes.DataWarning")]
QUICK = {"chains": 2, "draws": 500, "seed": 1, "jobs": 1, "progress": False}
STUDY, NUMBERS = counted.simulated(300, np.random.default_rng(3), immigration=0.25)
OPEN = replace(counted.WOODCHATS, immigration=True)


@pytest.fixture(scope="module")
def fit():
    gapped = mbt.read_counts(STUDY.counts.to_series().drop(2005))
    return STUDY._replace(counts=gapped).fit(OPEN, **QUICK)


def test_the_numbers_and_immigration_are_found(fit):
    numbers = fit.numbers()
    assert list(numbers) == ["estimate", "lower", "upper", "observed"]
    assert numbers.observed.isna().sum() == 1
    assert np.mean((numbers.lower < NUMBERS) & (numbers.upper > NUMBERS)) > 0.85
    _, lower, upper = fit.coefficients().loc["immigration"]
    assert 0 < lower < 0.25 < upper
    assert fit.population_growth().probability_positive["with immigration"] > 0.99
    assert not any("conflict" in caveat.label for caveat in fit.caveats)


def test_a_forecast_goes_on_from_the_last_number(fit):
    growth = np.exp(fit.population_growth().estimate)
    for immigration, name in (True, "with immigration"), (False, "without immigration"):
        table = mbt.forecast(fit, 5, immigration=immigration, seed=1).table()
        assert list(table.index) == [2015, 2016, 2017, 2018, 2019]
        first = fit.numbers().estimate.iloc[-1] * growth["with immigration"]
        assert table.estimate[2015] == pytest.approx(first, rel=0.02)
        assert table.estimate[2019] == pytest.approx(first * growth[name] ** 4, rel=0.06)
    capped = mbt.forecast(fit, 5, mbt.Scenario(horizon=5, ceiling=100), seed=1)
    assert capped.runs.max() == 100
    plain = mbt.forecast(fit, 5, seed=1).table().estimate
    later = mbt.Scenario(changes=[mbt.Change(mortality=3, times=(2, 3))])
    ratios = (mbt.forecast(fit, 5, later, seed=1).table().estimate / plain).to_numpy()
    assert ratios[:3] == pytest.approx(1, abs=0.03) and ratios[3] < 0.7
    assert ratios[4] == pytest.approx(ratios[3], abs=0.05)


def test_a_saved_fit_keeps_its_counts_and_forecasts_by_command(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    opened = mbt.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(opened.numbers(), fit.numbers())
    pd.testing.assert_frame_equal(opened.broods.table, fit.broods.table)
    line = [
        "forecast",
        str(tmp_path / "fit.nc"),
        "--years",
        "3",
        "--seed",
        "1",
        "--out",
        str(tmp_path),
    ]
    assert CliRunner().invoke(main, line).exit_code == 0
    expected = mbt.forecast(fit, 3, seed=1).table().estimate.to_numpy()
    np.testing.assert_allclose(pd.read_csv(tmp_path / "forecast.csv").estimate, expected)
    np.testing.assert_allclose(
        mbt.load(tmp_path / "forecast.nc").idata["forecast"]["estimate"], expected
    )


def test_counts_that_outgrow_the_rates_are_named_as_a_conflict():
    closed = STUDY.fit(counted.WOODCHATS, **QUICK)
    (conflict,) = (caveat for caveat in closed.caveats if "conflict" in caveat.label)
    faster, slower = conflict.label.split(" conflict with ")
    assert "counts" in faster and "lives" in slower
    assert "immigration=True" in conflict


def test_counts_of_the_animals_followed_do_not_narrow_the_bands():
    lives = mbt.example("seasonal")
    alive = lives.observed & (lives.age_class > 0) & (lives.years <= 2020)
    counts = mbt.read_counts(pd.Series(lives.years[alive]).value_counts(), error="exact")
    cycle = mbt.BirthPulse(mortality="C(age > 0)", fertility="C(age > 1)", memory=False)

    def spread(counts):
        return mbt.fit(lives, counts=counts, life_cycle=cycle, **QUICK).trees.growth_rate().std()

    alone = spread(None)
    assert spread(counts) == pytest.approx(alone, rel=0.1)
    assert spread(replace(counts, same_animals=False)) < 0.85 * alone
