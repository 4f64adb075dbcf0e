"""What the trees of every life cycle must satisfy. To add a life cycle, list it in ``KINDS``."""

import itertools

import numpy as np
import pytest
from scipy import integrate

from mbt_bayes import MBT, Change, DataError, LifeVectors, Scenario
from mbt_bayes.birth_pulse.trees import PulseTrees
from mbt_bayes.core.lives import flatten, windows_of
from tests.stepped.oracle import assert_mean

SHAPE = (2, 3)
AGES = np.arange(150.0)  # by the last of which nobody is left
VIGOUR = np.linspace(0.3, 1.6, 6).reshape(SHAPE)  # from a failing population to a thriving one
close = np.testing.assert_allclose


def flow():
    return MBT([0.8], VIGOUR[..., None] * [0.2, 0.9], [0.5, 0.35], daughter_share=0.8)


def pulse(births):
    breeding = VIGOUR[..., None] * [0.1, 0.6, 0.4]
    options = {"early": 0.5, "memory": -1, "rest": 0.5, "daughter_share": 0.8, "births": births}
    return PulseTrees.from_probabilities([0.4, 0.2, 0.35], breeding, 1.7, **options)


KINDS = {
    "birth flow": flow,
    "birth pulse, start": lambda: pulse("start"),
    "birth pulse, spread": lambda: pulse("spread"),
}
CURVES = [
    "survival", "hazard", "mortality", "fertility", "extinction", "extinction_by",
    "extinction_density", "stable_age_structure", "reproductive_value", "remaining_life_expectancy",
]  # fmt: skip
SUMMARIES = ["net_reproduction", "growth_rate", "life_expectancy", "generation_time", "extinction"]


@pytest.fixture(scope="module", params=KINDS)
def trees(request):
    return KINDS[request.param]()


def test_outputs_have_the_batch_first_and_follow_its_slices(trees):
    assert (trees.shape, len(trees), trees[1].shape, trees[1, 2].shape) == (SHAPE, 2, (3,), ())
    ages = np.array([[0.0, 1.0], [2.5, 7.0]])
    for name, arguments in [*((name, (ages,)) for name in CURVES), *((n, ()) for n in SUMMARIES)]:
        whole = getattr(trees, name)(*arguments)
        assert whole.shape == SHAPE + np.shape(arguments)[1:], name
        for which in ((1, 2), (slice(None), [2, 0])):
            found = getattr(trees[which], name)(*arguments)
            close(found, whole[which], rtol=1e-6, atol=1e-7, err_msg=name)
    assert all(isinstance(getattr(trees[1, 2], name)(), float) for name in SUMMARIES)


def test_changing_a_result_does_not_change_the_trees(trees):
    for name in SUMMARIES:
        kept = getattr(trees, name)().copy()
        getattr(trees, name)()[...] = -1
        close(getattr(trees, name)(), kept)


def test_ages_and_widths_that_cannot_be_are_refused(trees):
    for name, age in itertools.product(CURVES, [-1, np.nan, "old"]):
        with pytest.raises(DataError, match="must be"):
            getattr(trees, name)(age)
    with pytest.raises(DataError, match="width"):
        trees.fertility(1, 0)
    with pytest.raises(DataError, match="output must be one of"):
        trees.elasticity("size", "mortality", 0)


def test_the_likelihoods_of_all_possible_lives_sum_to_1(trees):
    counts = range(25)
    lives = [[k, -1] for k in counts]
    lives += [[j, k, end] for j in counts for k in counts for end in (-1, -2)]
    close(np.exp(trees.log_likelihood(LifeVectors(lives))).sum(-1), 1, rtol=1e-9)


def test_a_late_entrants_likelihood_gives_the_curves_at_her_age(trees):
    lives = [[-2] * 4 + [k] for k in range(25)] + [[-2] * 5 + [-1]]
    chances = np.exp(trees.log_likelihood(LifeVectors(lives, entry=4)))
    close(chances[..., :-1] @ np.arange(25), trees.fertility(4), rtol=1e-9)
    close(chances[..., -1], trees.mortality(4), rtol=1e-9)


def test_kernels_sum_over_counts_and_fates(trees):
    Pk, pk, P, p = trees.kernels(25)
    assert Pk.shape == (*SHAPE, 26, trees.phases, trees.phases)
    close(Pk.sum(-3), P, atol=1e-12)
    close(pk.sum(-2), p, atol=1e-12)
    close(P.sum(-1) + p, 1)


def test_redrawn_lives_keep_their_windows_and_follow_the_curves(trees):
    tree, size = trees[1, 1], 20_000
    watched = LifeVectors([[-2, -2, 0, -2, 0]], entry=2)[np.zeros(size, int)]
    drawn = tree.redraw(watched, windows_of(watched), np.random.default_rng(1)).codes
    assert len(watched.with_codes(*flatten(drawn))) == size
    assert np.all(drawn[:, :2] == -2) and np.all(drawn[:, 3] < 0) and np.all(drawn[:, 5] == -3)
    assert_mean(drawn[:, 2], tree.fertility(2))
    assert_mean(drawn[:, 3] == -1, tree.mortality(2))
    assert_mean(drawn[:, 4] < 0, tree.mortality(2, 2))
    assert_mean(drawn[drawn[:, 4] >= 0, 4], tree.fertility(4))


def test_simulated_lives_have_r0_daughters_and_repeat_with_the_seed(trees):
    tree = trees[1, 1]
    lives = tree.simulate(10_000, 60, seed=2)
    young = np.add.reduceat(np.maximum(lives.codes, 0), lives.offsets[:-1])
    assert_mean(lives.daughter_share * young, tree.net_reproduction())
    assert lives == tree.simulate(10_000, 60, seed=2)


def test_the_summaries_follow_from_the_curves(trees):
    survival, x = trees.survival(AGES), np.linspace(0, 60, 6001)
    births = survival * trees.fertility(AGES)
    close(survival[..., 1:], (survival * (1 - trees.mortality(AGES)))[..., :-1])
    close(trees.fertility(0, 6), births[..., :6].sum(-1))
    close(trees.net_reproduction(), trees.daughter_share * births.sum(-1))
    close(trees.life_expectancy(), integrate.trapezoid(trees.survival(x), x), rtol=1e-4)
    late = trees.generation_time() - births @ AGES / births.sum(-1)
    assert np.all((late > 0) & (late < 1))


def test_a_family_can_last_and_grow_only_if_r0_is_above_1(trees):
    thriving = trees.net_reproduction() > 1
    assert thriving.any() and not thriving.all()
    np.testing.assert_array_equal(trees.growth_rate() > 0, thriving)
    np.testing.assert_array_equal(trees.extinction() < 1, thriving)


def test_extinction_by_a_time_rises_to_extinction(trees):
    clear = trees[[0, 1], [0, 2]]  # far from R0 = 1, where the rise is slow
    by_time = clear.extinction_by([0, 1, 2, 5, 20, 400], age=2)
    assert np.all(by_time[:, 0] == 0) and np.all(np.diff(by_time) > -1e-8)
    close(by_time[:, -1], clear.extinction(2), atol=1e-6)


def test_the_distribution_of_a_familys_size_has_its_moments_and_its_extinction(trees):
    tree, sizes = trees[0, 2], np.arange(121)
    chances, (mean, variance) = tree.population_size(3, 120, age=1), tree.population_moments(3, 1)
    close(chances[0], tree.extinction_by(3, age=1), atol=1e-6)
    close([chances.sum(), chances @ sizes], [1, mean], rtol=1e-4)
    close(chances @ (sizes - mean) ** 2, variance, rtol=1e-3)


def test_the_mean_family_comes_to_grow_at_the_growth_rate(trees):
    mean = trees.population_moments([150, 151]).mean
    close(np.log(mean[..., 1] / mean[..., 0]), trees.growth_rate(), atol=1e-6)


def test_stable_ages_sum_to_1_and_a_newborn_is_worth_1(trees):
    close(trees.stable_age_structure([0, 1, 2.5, 9], [1, 1.5, 6.5, np.inf]).sum(-1), 1)
    close(trees.reproductive_value(0), 1)


def dynamics(trees, **factors):
    flat = trees[np.ones(SHAPE, bool)]
    return flat.dynamics(Scenario({0: 1}, changes=[Change(**factors)] if factors else []))


def test_a_scenario_without_changes_gives_the_trees_own_outputs(trees):
    unchanged, ages, spans = dynamics(trees), np.array([0.0, 5.0]), np.array([0.0, 4.0])
    families = unchanged.families(ages, spans)
    close(unchanged.growth_rate(), trees.growth_rate().ravel())
    close(1 - unchanged.eventual_persistence(ages), trees.extinction(ages).reshape(6, 2))
    close(1 - families.persistence.chance[:, 1, 1], trees.extinction_by(4, 5).ravel(), rtol=1e-6)
    close(np.exp(families.log_mean[:, 1, 1]), trees.population_moments(4, 5).mean.ravel(), 1e-6)


@pytest.mark.parametrize("rate", ["mortality", "fertility"])
def test_elasticities_are_the_slopes_of_a_scenarios_answers(trees, rate):
    lower, higher = (dynamics(trees, **{rate: np.exp(x)}, ages=(1, 5)) for x in (-1e-4, 1e-4))
    growth = (higher.growth_rate() - lower.growth_rate()) / 2e-4
    close(trees.elasticity("growth_rate", rate, 1, 4).ravel(), growth, rtol=1e-4)
    logs = [np.log1p(-one.eventual_persistence(np.zeros(1))[:, 0]) for one in (lower, higher)]
    close(trees.elasticity("extinction", rate, 1, 4).ravel(), (logs[1] - logs[0]) / 2e-4, rtol=1e-4)
