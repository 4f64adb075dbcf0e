"""Years, periods, immigration and forecasts in the simulator of counts, against closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

import mbt_bayes as mbt
from mbt_bayes import Change, PulseTrees, Scenario
from mbt_bayes.birth_pulse.rates import Immigration
from mbt_bayes.simulation.life import LATER_MORTALITY, by_effect
from mbt_bayes.simulation.years import YearVariation, draw_years
from tests.stepped.oracle import assert_mean

BARREN = PulseTrees.from_probabilities([[0.2, 0.2]], 0.0)
ANNUAL = PulseTrees.from_probabilities([[0.5, 1.0]], [0.0, 1.0], 4.0, daughter_share=0.5)
MANY = 10**8
OBSERVED = by_effect(later_mortality=[-1.0, 0.0, 0.2, 1.5], breeding=[1.0, 0.0, -0.5, -2.0])
KINDS = {
    "random": YearVariation(factor=by_effect(later_mortality=0.5)[:, None]),
    "observed": YearVariation(observed=OBSERVED),
}


def with_rates(trees, **parts):
    return replace(trees, rates=replace(trees.rates, **parts))


def sizes(trees, plan, runs=2):
    found = trees.dynamics(plan).simulate(0, np.arange(plan.horizon + 1), runs, (1,))
    return np.exp(found.log_sizes.astype(float))


@pytest.mark.parametrize("kind", KINDS)
def test_years_have_the_stated_autocorrelation_and_synchrony_and_the_same_spread(kind):
    rng, spells = np.random.default_rng(1), KINDS[kind]._replace(autocorrelation=0.6)
    here, there = draw_years(rng, [spells] * 2, 20_000, 4, shared=0.3)[..., LATER_MORTALITY]
    assert_allclose(here.std(0), 0.5 if kind == "random" else OBSERVED[:, 1].std(), rtol=0.03)
    assert np.corrcoef(here[:, 3], there[:, 3])[0, 1] == pytest.approx(0.3, abs=0.03)
    assert_allclose(np.corrcoef(here.T)[0], 0.6 ** np.arange(4), atol=0.04)


def test_observed_years_are_drawn_whole():
    drawn = draw_years(np.random.default_rng(1), [KINDS["observed"]], 10, 10).reshape(100, -1)
    assert_allclose(np.unique(drawn, axis=0), np.unique(OBSERVED, axis=0))


def test_the_mean_year_and_the_runs_both_average_over_observed_years():
    years = YearVariation(observed=OBSERVED[None] + by_effect(litter=[0.4, 0, 0, -0.1]))
    trees = with_rates(PulseTrees.from_probabilities([[0.5, 0.2]], [0.0, 0.5], 3.0), years=years)
    survival = 0.8 ** np.exp(OBSERVED[:, 1])
    breeds, litter = special.expit(OBSERVED[:, 2]), 3 * np.exp([0.4, 0, 0, -0.1])
    assert trees.mortality(3) == pytest.approx(1 - survival.mean())
    assert trees.fertility(3) == pytest.approx(breeds.mean() * litter.mean(), rel=1e-4)
    growth = sizes(trees, Scenario({1: MANY}, 1), 200)[:, 1] / MANY
    nearest = np.abs(growth[:, None] - (survival + 0.5 * breeds * litter))
    assert nearest.min(0).max() < 2e-3 and nearest.min(1).max() < 2e-3


def test_a_trend_raises_the_hazard_year_by_year():
    alive = sizes(BARREN, Scenario({1: MANY}, 3, years={"trend": 0.3}))[0]
    assert_allclose(alive[1:] / alive[:-1], 0.8 ** np.exp([0, 0.3, 0.6]), rtol=1e-3)


def test_a_change_holds_for_its_times_only():
    plan = Scenario({1: MANY}, 4, changes=[Change(mortality=2, fertility=0.8, times=(1, 3))])
    alive = sizes(ANNUAL, plan)[0]
    assert_allclose(alive[1:] / alive[:-1], [1, 0.4, 0.4, 1], rtol=2e-3)


def test_a_change_since_release_follows_each_release_and_spares_residents():
    worse = [Change(mortality=3, since_release=(0, 2))]
    plan = Scenario({1: MANY}, 4, residents={1: 2 * MANY}, releases={1: {1: MANY}}, changes=worse)
    first, second = 0.8 ** np.array([[0, 3, 6, 7, 8], [np.inf, 0, 3, 6, 7]])
    expected = 2 * 0.8 ** np.arange(5) + first + second
    assert_allclose(sizes(BARREN, plan)[0] / MANY, expected, rtol=1e-3)


def test_immigrants_join_a_forecast_and_not_a_release():
    trees = with_rates(BARREN, immigration=Immigration(np.array([0.3]), np.array([2.0])))
    found = trees.dynamics(Scenario()).forecast(np.array([[0, 6, 4]]), 3, 2000, 1, 1.0)
    expected = [10.0]
    for _ in range(3):
        expected.append((0.8 + 0.3) * expected[-1] + 2)
    assert_mean(found.females[0], expected)
    assert sizes(trees, Scenario({1: MANY}, 1))[0, 1] == pytest.approx(0.8 * MANY, rel=1e-3)
    assert trees.dynamics(Scenario()).forecast(np.zeros((1, 2)), 3, 50, 1).females[0, :, -1].any()


def test_each_tree_may_have_its_own_share_of_daughters():
    trees = with_rates(ANNUAL[[0, 0]], daughter_share=np.array([0.25, 0.75]))
    assert_allclose(trees.net_reproduction(), [0.5, 1.5])
    assert sizes(trees[1:], Scenario({1: MANY}, 1))[0, 1] == pytest.approx(1.5 * MANY, rel=1e-3)


def test_listed_litter_sizes_give_the_extinction_of_a_galton_watson_process():
    tree = PulseTrees.from_probabilities([0, 1], [0, 0.9], litter_sizes=[0.3, 0, 0.7])
    (root,) = [x.real for x in np.roots([0.63, 0, 0.27 - 1, 0.1]) if 0 < x.real < 0.99]
    assert tree.extinction() == pytest.approx(root)
    assert set(tree.simulate(300, 3, seed=1).codes) == {-1, 0, 1, 3}
    assert_mean(sizes(tree[None], Scenario({1: 1}, 1), 3000)[:, 1].round() == 3, 0.63)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"litter_sizes": [0.3, 0.3]}, "add up to 1; got 0.6"),
        ({"litter_sizes": [0.5, 0.5], "litter": 2}, "either litter"),
    ],
)
def test_impossible_litter_sizes_are_refused(options, cause):
    with pytest.raises(mbt.DataError, match=cause):
        PulseTrees.from_probabilities(0.2, 0.5, **options)
