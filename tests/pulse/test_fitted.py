"""The trees of a fit: their settings, their old age, and their trip through a file."""

import pickle

import numpy as np
import pandas as pd
import pytest

import mbt_bayes as mbt
from tests.pulse.studies import YEARLY, Unsampled, as_lives, followed, sighted
from tests.stepped.oracle import assert_mean

# These "fits" are a few scattered draws for small data, and rightly say so.
pytestmark = pytest.mark.filterwarnings(
    "ignore::mbt_bayes.ConvergenceWarning", "ignore::mbt_bayes.DataWarning"
)
close = np.testing.assert_allclose
AGES = np.arange(7.0)
EVERYTHING = {"mortality": "s(age) + site", "fertility": "s(age) + mass", "years": True}


@pytest.fixture(scope="module")
def rich():
    lives = as_lives(followed(), daughter_share=0.5)
    return Unsampled(lives, (2, 10), **EVERYTHING, density="females", births="spread")


def test_a_setting_multiplies_the_hazard_by_what_its_coefficient_says(rich):
    trees = rich.fit.trees.at(year=2002)
    effects = rich.cycle.coefficients(trees)
    ratio = trees.at(site="south").hazard(AGES) / trees.at(site="north").hazard(AGES)
    close(np.log(ratio.T), [effects["mortality: site[south]"]] * len(AGES))
    many, few = (trees.at(site="north", females=n).hazard([0, 3]) for n in (80, 50))
    crowded = np.log(many / few)
    close(crowded, 30 * effects[["first-year mortality: females", "later mortality: females"]])


def test_the_curves_at_a_setting_are_those_of_a_female_who_has_it(rich):
    counts = np.arange(20)
    vectors = [[-2, k] for k in counts] + [[-2, -2, -1]]
    options = {"entry": 1, "birth_years": 2003, "yearly": YEARLY}
    covariates = {"site": ["west"] * 21, "mass": [24.0] * 21}
    lives = mbt.LifeVectors(vectors, covariates=covariates, **options)
    chances = np.exp(rich.fit.trees.log_likelihood(lives))
    there = rich.fit.at(site="west").at(mass=24, year=2004).trees
    close(chances[:, :-1] @ counts, there.fertility(1), rtol=1e-9)
    close(chances[:, -1], there.mortality(1), rtol=1e-9)


def test_r0_counts_daughters_and_fertility_counts_all_young(rich):
    trees, ages = rich.fit.trees, np.arange(400)
    close(trees.net_reproduction(), 0.5 * (trees.survival(ages) * trees.fertility(ages)).sum(1))


CALLS = {
    "survival": [2.5], "hazard": [2.5], "mortality": [2.5, 1.5], "remaining_life_expectancy": [2.5],
    "life_expectancy": [], "fertility": [2.5], "extinction": [2.5], "net_reproduction": [],
    "growth_rate": [], "generation_time": [], "extinction_by": [3.5], "extinction_density": [3.5],
    "population_moments": [3.5], "population_size": [2, 5], "total_progeny": [2, 5],
    "stable_age_structure": [2.5], "reproductive_value": [2.5],
    "elasticity": ["growth_rate", "mortality", 2.5],
}  # fmt: skip
OF_SURVIVAL = list(CALLS)[:5]
OF_PHASES = {"gamma", "lam", "mu", "alpha", "D0", "D1", "d"}


def test_all_that_birth_flows_trees_offer_works_or_says_what_to_use(rich):
    trees = rich.fit.trees[:3]
    for name, arguments in CALLS.items():
        assert np.isfinite(getattr(trees, name)(*arguments)).all(), name
    for name in OF_PHASES:
        with pytest.raises(AttributeError, match=f"{name} belongs to .* birth flow"):
            getattr(trees, name)
    offered = {name for name in dir(mbt.MBT) if not name.startswith("_")}
    assert offered - set(dir(trees)) == OF_PHASES | {"from_matrices", "from_theta"}


def test_without_counts_trees_answer_only_for_survival():
    trees = Unsampled(as_lives(sighted(counted=False)), mortality="1").fit.trees
    for name, arguments in CALLS.items():
        assert np.all(np.isnan(getattr(trees, name)(*arguments)) != (name in OF_SURVIVAL)), name
    lives = trees[0].simulate(3000, 1, seed=1)
    assert lives.codes.max() < 0
    assert_mean(lives.codes[1::2] == -1, trees[0].mortality(0))


def assert_opens_whole(fit, path):
    fit.save(path)
    opened = mbt.load(path)
    assert opened.life_cycle == fit.life_cycle
    assert (opened.notes, opened.caveats) == (fit.notes, fit.caveats)
    for table in ("summary", "bands", "coefficients"):
        pd.testing.assert_frame_equal(getattr(opened, table)(), getattr(fit, table)())
    return opened


def test_a_fit_with_covariates_years_and_a_setting_opens_whole(rich, tmp_path):
    opened = assert_opens_whole(rich.fit.at(site="south"), tmp_path / "fit.nc")
    assert opened.data == rich.data
    close(opened.trees.log_likelihood(opened.data), rich.fit.trees.log_likelihood(rich.data))
    setting = {"site": "west", "year": 2002, "mass": 18}
    close(opened.trees.at(**setting).growth_rate(), rich.fit.trees.at(**setting).growth_rate())


@pytest.mark.parametrize(
    "data",
    [as_lives(sighted(found_dead=0.4, unknown_ages=0.5)), mbt.example("marmot")],
    ids=["sightings", "table"],
)
def test_a_fit_to_other_data_opens_whole(data, tmp_path):
    assert_opens_whole(Unsampled(data, (2, 10)).fit, tmp_path / "fit.nc")


def test_pickled_trees_give_the_same_and_leave_their_working_arrays_behind(rich):
    trees = rich.fit.trees[:5]
    size = len(pickle.dumps(trees))
    expected = trees.log_likelihood(rich.data), trees.hazard(AGES)
    assert len(pickle.dumps(trees)) < 1.5 * size
    copy = pickle.loads(pickle.dumps(trees))
    close(copy.log_likelihood(rich.data), expected[0])
    close(copy.hazard(AGES), expected[1])


@pytest.mark.parametrize(
    ("data", "options"),
    [
        (as_lives(followed("wide")), {}),
        (as_lives(followed()), {"mortality": "poly(age, 3)", "fertility": "poly(age, 2)"}),
        (as_lives(followed()).to_rates(), {}),
    ],
    ids=["smooth", "polynomial", "table"],
)
def test_beyond_the_data_no_prior_draw_is_immortal_or_ever_more_fertile(data, options):
    case = Unsampled(data, **options)
    case.x = case.coordinates.from_prior(np.random.default_rng(1), 300)[None]
    trees, oldest = case.fit.trees, case.cycle.specification.oldest
    ages = oldest + np.array([0, 1, 2, 5, 10, 30, 1000])
    assert np.all(np.diff(trees.hazard(ages)) >= -1e-12)
    for rate in (trees.rates.breeding, trees.rates.litters.location):
        assert np.all(np.diff(rate[:, oldest:]) <= 1e-12)
    assert np.isfinite([trees.net_reproduction(), trees.life_expectancy()]).all()
    if not options:  # she lives at most ten more classes, and then dies at a rate of a tenth
        assert trees.remaining_life_expectancy(oldest + 1).max() <= 20


def test_beyond_the_data_the_band_of_a_smooth_hazard_widens():
    case = Unsampled(as_lives(followed()), (1, 200))
    fixed = case.draws.assign(coefficient=case.draws["coefficient"] * 0 - 0.1)
    ages = case.cycle.specification.oldest + np.arange(4)
    spread = np.log(case.cycle.trees(fixed, case.data).hazard(ages)[0]).std(0)
    assert spread[0] < 1e-9 and np.all(np.diff(spread) > 0.01)
