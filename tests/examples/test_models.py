import runpy
from pathlib import Path

import numpy as np
import pytest

pytestmark = [
    pytest.mark.examples,
    pytest.mark.filterwarnings("error::mbt_bayes.errors.ConvergenceWarning"),
]
MODELS = Path(__file__).parents[2] / "models"


def run(name):
    return runpy.run_path(str(MODELS / f"{name}.py"), run_name="__main__")


def holds(draws, true):
    low, high = np.quantile(draws, [0.0005, 0.9995])
    return low < true < high


def test_expert_priors_are_narrowed_around_the_truth():
    made = run("expert_priors")
    r0 = made["fit"].trees.net_reproduction()
    assert holds(r0, made["truth"].net_reproduction())
    assert np.log(r0).std() < 0.7 * np.log(made["prior"].net_reproduction()).std()


def test_the_marmots_life_cycle_gives_their_published_r0():
    row = run("global_rates")["fit"].summary().loc["net_reproduction"]
    assert row.lower < 0.67 < row.upper < 1


def test_a_table_sharpens_survival_beyond_what_the_lives_could():
    made = run("lives_and_table")
    survival, true = made["fit"].trees.survival(1), made["truth"].survival(1)
    assert holds(survival, true)
    assert survival.std() < 0.5 * np.sqrt(true * (1 - true) / len(made["lives"]))


def test_sites_are_told_apart():
    made = run("sites")
    north, south = (made["truth"][site].net_reproduction() for site in ("north", "south"))
    assert holds(made["ratio"], north / south)
    assert made["low"] > 1


def test_the_covariates_slope_is_recovered():
    made = run("covariate")
    assert holds(made["idata"].posterior["slope"], made["true_slope"])
    assert made["high"] < 1


def test_a_seasonal_breeders_own_kernels_recover_her_growth_and_mortality():
    made = run("birth_pulse")
    trees, truth = made["trees"], made["truth"]
    assert holds(trees.net_reproduction(), truth.net_reproduction())
    assert holds(trees.generation_time(), truth.generation_time())
    ages = [0, 3, 7]
    np.testing.assert_allclose(trees.mortality(ages).mean((0, 1)), truth.mortality(ages), atol=0.08)
