"""Simulated studies that are easy to get wrong, each beside the truth that it was drawn from."""

from pathlib import Path

import numpy as np
import pytest

import mbt_bayes as mbt

pytestmark = [
    pytest.mark.examples,
    pytest.mark.filterwarnings("ignore::mbt_bayes.DataWarning"),
    pytest.mark.filterwarnings("ignore::mbt_bayes.ConvergenceWarning"),  # the chains are short
]
STUDIES, MISREAD = Path(__file__).with_name("simulated"), Path(__file__).parents[1] / "data/misread"
QUIET = {"jobs": 1, "progress": False}


def fitted(lives, seed=1, known=(), **options):
    cycle, short = mbt.BirthPulse(**options), {"chains": 2, "draws": 500, "max_draws": 500}
    return mbt.fit(lives, life_cycle=cycle, known=known, seed=seed, **short, **QUIET)


def interval(values):
    return np.quantile(values, [0.025, 0.975])


def holds(values, truth):
    lower, upper = interval(values)
    return lower < truth < upper


@pytest.mark.parametrize(
    ("term", "years"), [("winter", False), ("C(year)", False), ("winter", True)]
)
def test_whatever_varies_by_year_in_the_fit_varies_in_the_risk(term, years):
    lives = mbt.read_life_vectors(STUDIES / "weather.csv", yearly=STUDIES / "weather_years.csv")
    fit = fitted(lives, mortality=f"C(age > 0) + {term}", fertility="1", years=years)
    summary = mbt.project(fit, mbt.Scenario({1: 5}, 30), seed=1, **QUIET).summary()
    risk = summary.loc["extinction"]
    assert risk.lower < 0.24 < risk.upper
    # The estimate also averages over the doubt about the mean year, which raises a small risk.
    assert risk.estimate == pytest.approx(0.24, abs=0.1)


def test_the_years_of_a_study_are_a_sample_of_its_climate():
    lives = mbt.read_life_vectors(STUDIES / "weather.csv", yearly=STUDIES / "weather_years.csv")
    fit = fitted(lives, mortality="C(age > 0) + winter", fertility="1")
    winters = lives.yearly.winter[fit.trees.by_age.population.years.index]
    slope = fit.coefficients().estimate["mortality: winter"]
    mean_effect = fit.trees.rates.years.observed[:, :, 0].mean(1)
    assert mean_effect.std() == pytest.approx(abs(slope) * winters.sem(), rel=0.1)


def test_a_short_study_of_a_long_life_holds_its_truth_and_says_what_is_extrapolated():
    fit = fitted(mbt.read_life_vectors(STUDIES / "short_study.csv"))
    assert holds(fit.trees.growth_rate(), 0.049)
    assert np.mean(fit.trees.net_reproduction() > 2.0) > 0.02
    assert any(c.bears_on("net_reproduction") and "extrapolated" in c.label for c in fit.caveats)


def test_a_trait_that_grows_is_averaged_over_the_females_of_each_age():
    lives = mbt.read_life_vectors(STUDIES / "growing_mass.csv", covariates=["mass"])
    fit = fitted(lives, mortality="s(age) + mass")
    assert np.median(fit.trees.net_reproduction()) == pytest.approx(1.0, abs=0.06)
    assert not [caveat for caveat in fit.caveats if "misfit" in caveat.label]


def test_a_year_in_which_nobody_looked_is_like_any_other():
    lives = mbt.read_life_vectors(MISREAD / "missed_year.csv")
    fit = fitted(lives, mortality="C(age > 0)", fertility="1", years=True)
    for trees in (fit.trees, fit.at(year=2007).trees):
        assert np.median(1 - trees.mortality(3)) == pytest.approx(0.75, abs=0.04)


def test_young_with_no_known_mother_still_count():
    lives = mbt.read_life_vectors(MISREAD / "unknown_mothers.csv", start=2000, end=2021)
    fit = fitted(lives)
    assert np.median(fit.trees.growth_rate()) == pytest.approx(np.log(26 / 25) / 21, abs=0.02)
    assert "shared among the females" in fit.data.notes[-1]


@pytest.mark.parametrize("seed", range(1, 4))
def test_every_seed_finds_the_higher_of_two_modes(seed):
    with pytest.warns(mbt.DataWarning, match="before age 2"):
        lives = mbt.read_life_vectors(STUDIES / "two_modes.csv")
        fit = fitted(lives, seed)
    assert fit.loo().elpd == pytest.approx(-2186, abs=2)


@pytest.mark.parametrize("youngest", [0, 1])
def test_a_known_survival_is_honoured_with_years(youngest):
    lives = mbt.example("seasonal-years")
    adults = lives[lives.entry >= 1] if youngest else lives[:60]
    se = 0.012 if youngest else 0.002
    fit = fitted(adults, known=[mbt.KnownSurvival(age=1, estimate=0.26, se=se)], years=True)
    survival = fit.trees.survival(1)
    assert (survival.mean(), survival.std()) == pytest.approx((0.26, se), abs=se / 3)
