"""Posterior predictive checks. Draws scattered about a given tree stand in for a fit."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

import mbt_bayes as mbt
from mbt_bayes.birth_pulse.trees import PulseTrees
from mbt_bayes.results.checks import check_fit
from mbt_bayes.results.misfits import Misfits
from mbt_bayes.results.ranks import Judge, Tally

pytestmark = pytest.mark.filterwarnings("ignore::mbt_bayes.errors.DataWarning")

TREE = mbt.MBT([0.5], [0.2, 1.5], [0.3, 0.4])
LIVES = TREE.simulate(300, 10, seed=1)


def flags(idata_around, tree, data):
    return " ".join(mbt.Posterior.from_idata(idata_around(tree), data).check().flags)


def test_the_true_tree_raises_no_flag(idata_around):
    check = mbt.Posterior.from_idata(idata_around(TREE), LIVES).check()
    assert check.flags == ()
    assert check.table.observed.between(check.table.lower, check.table.upper).mean() > 0.85
    assert len(check.plot()) == 4
    plt.close("all")


def test_at_most_one_young_a_year_is_flagged_as_less_variable_than_poisson(idata_around):
    rng = np.random.default_rng(0)
    lives = [[*rng.binomial(1, 0.5, rng.geometric(0.1)), -1] for _ in range(200)]
    found = flags(idata_around, mbt.MBT([], [0.53], [0.105]), mbt.LifeVectors(lives))
    assert "less variable than Poisson" in found


def test_breeding_from_age_one_exactly_is_flagged_as_too_sharp(idata_around):
    rng = np.random.default_rng(0)
    lives = mbt.LifeVectors([[0, *rng.poisson(2, rng.geometric(0.4)), -1] for _ in range(300)])
    assert "first breeding is sharper" in flags(idata_around, mbt.MBT([1], [0, 3], [0, 0.5]), lives)


def test_an_end_to_breeding_that_few_females_reach_is_flagged(idata_around):
    tree = mbt.MBT([], [1.5], [0.15])
    lives = tree.simulate(150, 40, seed=1)
    old = int(np.argmax(lives.to_rates().at_risk < 20))
    barren = mbt.LifeVectors([[*life[:old], *(min(k, 0) for k in life[old:])] for life in lives])
    assert f"fertility of the oldest females: from age {old}" in flags(idata_around, tree, barren)
    assert flags(idata_around, tree, lives) == ""


def test_a_glaring_miss_of_the_oldest_is_flagged_although_a_few_draws_follow_them():
    rng, females = np.random.default_rng(0), np.array([200.0] * 7 + [15, 6, 4])
    rates = np.ones((1601, 10))
    rates[1::100, 7:] = 0.05  # one draw in a hundred stops breeding
    events = rng.poisson(rates * females).astype(float)
    lives, cycle = mbt.LifeVectors([[0] * 10]), mbt.BirthFlow(1)

    def labels(old_births):
        events[0] = [*females[:7], *old_births]
        tallies = {
            "fertility": Tally(events, np.broadcast_to(females, events.shape)),
            "dispersion": Tally(*np.ones((2, 1601, 1))),
        }
        return [flag.label for flag in Misfits(tallies, np.arange(11.0), lives, cycle, True).all()]

    assert labels([4, 0, 0]) == ["fertility misfit from age 7"]
    assert labels([9, 3, 2]) == []  # as rare among the replicates, but a smaller miss


def test_a_table_that_the_fit_misses_is_flagged(idata_around):
    wrong = mbt.MBT(TREE.gamma, TREE.lam, 3 * TREE.mu)
    assert "misses the observed mortality" in flags(idata_around, wrong, LIVES.to_rates())
    assert flags(idata_around, TREE, LIVES.to_rates()) == ""


def test_an_exact_rate_in_a_table_does_not_stretch_a_miss_over_ages_that_fit():
    tree, ages = mbt.MBT([3.0], [0.0, 1.0], [0.2, 0.2]), np.arange(12.0)
    fitted = tree.fertility(ages)
    table = mbt.GlobalRates(
        ages,
        mortality=tree.mortality(ages),
        fertility=np.where(ages >= 9, 0, fitted - 0.1 * (ages == 0)),
        mortality_se=np.full(12, 0.02),
        fertility_se=np.where(ages == 0, 0.01, 0.2),
    )
    draws = mbt.MBT(tree.gamma, tree.lam, [tree.mu, tree.mu])
    young, old = check_fit(draws, table, mbt.BirthFlow(2), 0).flags
    assert (young.label, old.label) == ("fertility misfit at age 0", "fertility misfit from age 9")
    assert "for 0 observed" in old


def test_one_wild_replicate_does_not_hide_a_misfit():
    replicates = np.append(np.random.default_rng(0).normal(1, 0.05, 399), 1e6)
    assert Judge().side(np.append(0.65, replicates)) == -1
    assert Judge().side(np.append(1.05, replicates)) == 0


def test_a_small_miss_is_found_over_the_run_of_ages_that_shares_it():
    rng = np.random.default_rng(0)
    events = rng.poisson(2.0, (401, 30)).astype(float)
    events[0] = np.where(np.arange(30) < 20, 2, 0)  # alone, a 0 has a chance of 14%
    assert Judge().runs(Tally(events, np.full(events.shape, 50.0)), "poisson") == [(20, 30, -1)]


def test_a_miss_is_named_from_its_start_where_a_few_replicates_follow_its_first_ages():
    rng = np.random.default_rng(0)
    rates = np.full((1601, 30), 3.0)
    rates[0, 15:] = 0
    rates[1:100, 15:20] = 0
    rates[1:100, 20:] = 1.5
    events = rng.poisson(rates).astype(float)
    assert Judge().runs(Tally(events, np.full(events.shape, 50.0)), "poisson") == [(15, 30, -1)]


def test_single_young_are_flagged_for_every_seed_although_some_draws_are_wild():
    rng = np.random.default_rng(0)
    lives = mbt.LifeVectors([[-2, -2, *rng.binomial(1, 0.35, 10), -2] for _ in range(60)], entry=2)
    lam = np.where(np.arange(400) % 100 == 0, 30, 0.35)[:, None]
    trees = mbt.MBT([], lam, [1e-3])
    for seed in range(4):
        (flag,) = check_fit(trees, lives, mbt.BirthFlow(1), seed).flags
        assert flag.label == "counts less variable than fitted"
        assert 'life_cycle="birth-pulse"' in flag
        assert not flag.bears_on("net_reproduction")


def test_births_after_a_menopause_are_flagged_at_those_ages_alone(idata_around):
    ages = np.arange(41)
    truth = PulseTrees.from_probabilities(0.03, 0.1 * (ages < 25))
    fit = mbt.Posterior.from_idata(
        idata_around(mbt.MBT([], [0.1], [0.0305])), truth.simulate(60, 40, seed=1)
    )
    (flag,) = [flag for flag in fit.check().flags if "fertility" in flag.touches]
    assert flag.bears_on("fertility", 30)
    assert not flag.bears_on("fertility", 15)
    assert "Birth pulse can follow this" in flag


def test_birth_pulse_is_not_advised_for_classes_that_it_refuses(idata_around):
    lives = TREE.simulate(300, 7, width=[1, 2, 4], seed=1)
    found = flags(idata_around, mbt.MBT(TREE.gamma, TREE.lam, 3 * TREE.mu), lives)
    assert "More phases" in found
    assert "pulse" not in found


@pytest.mark.parametrize("swing", [0.0, 0.25])
def test_good_and_bad_years_are_flagged_when_there_are_any(swing):
    rng = np.random.default_rng(0)
    born, vectors = rng.integers(12, size=400), []
    for year in born:
        dies = rng.random(12 - year) < 0.4 + swing * (-1) ** np.arange(year, 12)
        counts = rng.binomial(1, 0.5, dies.argmax() + 1 if dies.any() else len(dies))
        vectors.append([*counts, -1 if dies.any() else -2])
    lives = mbt.LifeVectors(vectors, birth_years=2000 + born)
    mean = np.average(lives.to_rates().mortality, weights=lives.to_rates().at_risk)
    trees = PulseTrees.from_probabilities([[mean]] * 2, 0.5)
    found = [f for f in check_fit(trees, lives, mbt.BirthPulse(), 0).flags if "years" in f.label]
    assert len(found) == (swing > 0)
    for flag in found:
        assert "mortality varies between years" in flag
        assert "years=True" in flag
        assert "fertility" not in flag.touches
