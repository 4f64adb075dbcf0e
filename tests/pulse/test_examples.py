"""The simulated seasonal breeders, whose lives were drawn without the package's trees."""

import numpy as np
import pytest
from click.testing import CliRunner
from scipy import special, stats

import mbt_bayes as mbt
from mbt_bayes.cli.main import main
from tests.stepped.oracle import assert_mean

NAMES = ("seasonal", "seasonal-years")


@pytest.mark.parametrize("name", NAMES)
def test_a_seasonal_example_is_labelled_simulated_and_survives_a_file(name, tmp_path):
    lives = mbt.example(name)
    assert "simulated" in lives.label
    frame = lives.to_frame()
    assert (frame["year"].min(), frame["year"].max()) == (2001, 2020)
    assert (lives.entry > 0).any() and (frame["fate"] == "censored").any()
    frame.to_csv(tmp_path / "lives.csv", index=False)
    assert mbt.read_life_vectors(tmp_path / "lives.csv") == lives


def test_the_seasonal_lives_follow_their_tree():
    rates, tree = mbt.example("seasonal").to_rates(), mbt.example_tree("seasonal")
    ages = np.arange(8)
    deaths, at_risk = (rates.mortality * rates.at_risk)[ages], rates.at_risk[ages]
    chance = tree.mortality(ages)
    misfit = np.sum((deaths - at_risk * chance) ** 2 / (at_risk * chance * (1 - chance)))
    assert misfit < stats.chi2.ppf(0.99, len(ages))
    observed = np.cumprod([1, *(1 - rates.mortality[:-1])]) @ np.nan_to_num(rates.fertility)
    assert tree.net_reproduction() == pytest.approx(observed, abs=0.1)
    assert 1.1 < tree.net_reproduction() < 1.3


def test_curves_with_good_and_bad_years_are_averages_over_the_years():
    tree, ages = mbt.example_tree("seasonal-years"), np.arange(10)
    rates = tree.rates
    shifts = np.random.default_rng(1).standard_normal((200_000, 3)) @ rates.years.factor[0].T
    hazard = np.exp(rates.log_hazard[0, ages] + shifts[:, np.minimum(ages, 1)])
    assert_mean(-np.expm1(-hazard), tree.mortality(ages))
    breeds = np.exp(-rates.early * hazard[:, 1]) * special.expit(
        rates.breeding[0, 1] + shifts[:, 2]
    )
    assert tree.fertility(1) == pytest.approx(1.2 * breeds.mean(), rel=0.01)
    unshifted = mbt.example_tree("seasonal")
    assert tree.mortality(0) > unshifted.mortality(0) + 0.005
    assert tree.fertility(1) > unshifted.fertility(1) * 1.02


def test_the_census_counts_at_least_the_years_young():
    lives = mbt.example("seasonal-years")
    years, young = np.unique(lives.birth_years[lives.entry == 0], return_counts=True)
    assert (lives.yearly["females"][years.astype(int)] > young).all()
    assert set(lives.covariates["site"]) == {"north", "south"}


@pytest.mark.parametrize("name", NAMES)
def test_simulate_draws_from_a_seasonal_tree(name, tmp_path):
    out = tmp_path / "lives.csv"
    arguments = ["simulate", name, "--size", "2000", "--seed", "1", "--out", str(out)]
    assert CliRunner().invoke(main, arguments).exit_code == 0
    rates = mbt.read_life_vectors(out).to_rates()
    assert rates.mortality[0] == pytest.approx(0.5, abs=0.04)
    assert rates.fertility[0] == 0
