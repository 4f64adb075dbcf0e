"""Decisions from birth pulse's fits, as opposed to its bare trees."""

import numpy as np
import pytest

import mbt_bayes as mbt
from mbt_bayes import Scenario
from tests.pulse.studies import Unsampled, as_lives, followed, sighted

QUIET = {"seed": 1, "jobs": 1, "progress": False}
# Most of these fits are of small data, or have few draws, and rightly say so.
pytestmark = pytest.mark.filterwarnings(
    "ignore::mbt_bayes.ConvergenceWarning", "ignore::mbt_bayes.DataWarning"
)


@pytest.fixture(scope="module")
def rich():
    options = {"mortality": "s(age) + site", "years": True, "density": "females"}
    return Unsampled(as_lives(followed()), (2, 3), **options).fit


def test_a_scenarios_covariates_choose_the_rates(rich):
    for site in ("north", "south"):
        fixed = {"site": site, "year": 2003}
        result = mbt.project(rich, Scenario({1: 2}, 4, covariates=fixed))
        by_tree = rich.trees.at(**fixed).extinction_by(4, age=1) ** 2
        assert result.extinction_probability == pytest.approx(by_tree.mean())
        assert result.monte_carlo_error == 0  # one year, with its census, holds throughout
    with pytest.raises(mbt.DataError, match="east"):
        mbt.project(rich, Scenario({1: 2}, 4, covariates={"site": "east"}))


def test_a_projection_names_the_covariates_that_it_holds_and_not_those_that_vary(rich):
    result = mbt.project(rich, Scenario({1: 5}, 4), replicates=100, **QUIET)
    assert "; for site = the average;" in repr(result)
    assert {"stochastic_growth_rate", "equilibrium"} <= set(result.summary().index)


def test_each_site_has_the_rates_of_its_own_covariates(rich):
    sites = {
        name: mbt.Site(females={1: 10**5}, covariates={"site": name}) for name in ("north", "south")
    }
    plan = Scenario(horizon=1, sites=sites, covariates={"year": 2003})
    result = mbt.project(rich, plan, replicates=120, **QUIET)
    for name in sites:
        alone = Scenario({1: 10**5}, 1, covariates={"site": name, "year": 2003})
        expected = mbt.project(rich, alone).summary().estimate["size_rates_only"]
        found = result.at(name).summary().estimate["size_rates_only"]
        assert found == pytest.approx(expected, rel=0.005)


def test_a_fit_with_no_counts_gives_no_risk():
    fit = Unsampled(as_lives(sighted(counted=False))).fit
    for decide in (
        lambda: mbt.project(fit, Scenario({1: 5})),
        lambda: mbt.compare_scenarios(fit, {"five": Scenario({1: 5})}),
        lambda: mbt.founders_needed(fit, 1),
        lambda: mbt.compare_founder_ages(fit),
        lambda: mbt.plan_release(fit),
    ):
        with pytest.raises(mbt.DataError, match="no risk to give"):
            decide()


@pytest.mark.examples
@pytest.mark.parametrize("method", ["fit", "fit_map", "bootstrap"])
def test_each_kind_of_fit_finds_the_true_risk_and_the_best_age(method):
    options = {"fit": {}, "fit_map": {"starts": 2}, "bootstrap": {"starts": 2, "replicates": 20}}
    lives = mbt.example("seasonal")
    fit = getattr(mbt, method)(lives, life_cycle="birth-pulse", **options[method], **QUIET)
    truth = mbt.example_tree("seasonal").extinction_by(15, age=2) ** 3
    for plan in (Scenario({2: 3}, 15), Scenario({2: 3}, 15, ceiling=500)):
        assert mbt.project(fit, plan, **QUIET).extinction_probability == pytest.approx(
            truth, abs=0.1
        )
    risks = [mbt.example_tree("seasonal").extinction_by(15, age=age) for age in range(6)]
    assert abs(mbt.plan_release(fit, horizon=15).age - np.argmin(risks)) <= 1


@pytest.mark.examples
def test_old_squirrels_have_the_risks_that_their_life_table_gives(real_data):
    lives = mbt.read_life_vectors(real_data("red_squirrel/daughters.csv"))
    fit = mbt.fit(lives, life_cycle="birth-pulse", **QUIET)
    risks = mbt.compare_founder_ages(fit, [2, 6, 9], founders=10, horizon=10).extinction_probability
    assert list(risks[[2, 6]]) == pytest.approx([0.17, 0.5], abs=0.05)
    assert risks[9] > 0.75
