"""Curves, growth and elasticities, against life tables, Leslie matrices and finite differences."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, optimize, special

from mbt_bayes import BirthPulse, Change, DataError, Scenario, example_tree, fit_map
from mbt_bayes.birth_pulse.exact import base
from mbt_bayes.birth_pulse.trees import PulseTrees
from tests.stepped.oracle import Animal

TIMINGS = ["start", "spread"]
SEASONAL = Animal(log_odds=(-np.inf, 0.3, 1.0, 0.0))
FAILING = replace(SEASONAL, share=0.3)
close = np.testing.assert_allclose


def dominant(matrix):
    values, vectors = np.linalg.eig(matrix)
    top = values.real.argmax()
    return values[top].real, vectors[:, top].real / vectors[:, top].real.sum()


@pytest.mark.parametrize("animal", [SEASONAL, FAILING, replace(SEASONAL, law="wide")])
def test_growth_stable_ages_and_values_are_those_of_a_post_breeding_leslie_matrix(animal):
    alive, daughters = animal.life_table()
    survival = alive[1:] / alive[:-1]
    leslie = np.diag(survival, -1)
    leslie[0, :-1] = survival * daughters[1:]
    (factor, shares), (_, values) = dominant(leslie), dominant(leslie.T)
    trees, ages = animal.trees(step=0.5), np.arange(12) / 2
    close(trees.growth_rate(), 2 * np.log(factor), rtol=1e-9)
    close(trees.stable_age_structure(ages), shares[:12], rtol=1e-8)
    close(trees.stable_age_structure([1, 3], [1, np.inf]), [shares[2:4].sum(), shares[6:].sum()])
    # The matrix values her just after a class's births, and the package just before them.
    close(trees.reproductive_value(ages), values[:12] / values[0] + daughters[:12], rtol=1e-8)


def test_young_of_a_mother_in_class_0_are_dated_at_its_end():
    alive, daughters = Animal().life_table()
    dates, births, trees = np.maximum(np.arange(80), 1), alive * daughters, Animal().trees()
    close(trees.growth_rate(), optimize.brentq(lambda r: births @ np.exp(-r * dates) - 1, -0.3, 2))
    close(trees.generation_time(), births @ dates / births.sum())
    close(trees.net_reproduction(), births.sum())


def test_spread_births_solve_lotkas_integral():
    animal, (alive, daughters) = Animal(), Animal().life_table()
    x = (np.arange(80_000) + 0.5) / 1000
    survival = np.exp(np.interp(x, np.arange(80), np.log(alive)))
    births = survival * np.repeat(alive * daughters / survival.reshape(80, -1).sum(1), 1000)
    growth = optimize.brentq(lambda r: births @ np.exp(-r * x) - 1, -0.3, 2)
    stable = (survival * np.exp(-growth * x)).reshape(80, -1).sum(1)
    trees = animal.trees(births="spread")
    close(trees.growth_rate(), growth, rtol=1e-6)
    close(trees.generation_time(), births @ x / births.sum(), rtol=1e-6)
    close(trees.stable_age_structure(np.arange(9)), stable[:9] / stable.sum(), rtol=1e-6)


@pytest.mark.parametrize("name", ["example1", "example2", "example3", "robin-like"])
def test_spread_births_come_within_5_percent_of_birth_flow(name):
    flow = example_tree(name)
    mortality, fertility = flow.mortality(np.arange(60)), flow.fertility(np.arange(60))
    breeding, litter = np.minimum(fertility, 1), np.maximum(fertility, 1)
    pulse = PulseTrees.from_probabilities(mortality, breeding, litter, births="spread")
    close(pulse.growth_rate(), flow.growth_rate(), rtol=0.05)
    close(pulse.generation_time(), flow.generation_time(), rtol=0.05)


TOO_FAST = pytest.mark.xfail(
    reason="Growth is 5.3% low. This population grows 290-fold in a class, so what counts is the "
    "birth rate in its first weeks, which is higher than the class's mean.",
    raises=AssertionError,
)


@pytest.mark.examples
@pytest.mark.parametrize("name", [pytest.param("example1", marks=TOO_FAST), "example3"])
def test_a_fit_with_spread_births_to_lives_from_birth_flow_comes_within_5_percent(name):
    flow = example_tree(name)
    lives = flow.simulate(20_000, 30, seed=1)
    pulse = fit_map(lives, life_cycle=BirthPulse(births="spread"), seed=1).trees[0]
    close(pulse.generation_time(), flow.generation_time(), rtol=0.05)
    close(pulse.growth_rate(), flow.growth_rate(), rtol=0.05)


def test_curves_are_the_life_tables_over_one_class_or_several():
    animal, (alive, daughters) = Animal(), Animal().life_table()
    trees, births = animal.trees(step=0.1), alive * daughters / animal.share
    ages = np.cumsum(np.full(20, 0.1)) - 0.1  # with rounding errors
    close(trees.survival(ages), alive[:20])
    close(trees.fertility(ages), (births / alive)[:20])
    close(trees.mortality(ages, 0.3), 1 - alive[3:23] / alive[:20])
    close(trees.fertility(ages, 0.7), [births[a : a + 7].sum() / alive[a] for a in range(20)])


def test_an_age_within_a_class_has_a_constant_hazard_and_the_births_of_that_class():
    trees = Animal().trees()
    close(trees.survival([1.5, 1000.25]), np.exp([-0.6, -1.0 - 0.6 * 997.25]))
    close(trees.hazard([0.99, 1, 2.5, 1e300]), [0.5, 0.2, 0.3, 0.6])
    close(trees.mortality([0.5, 1e300]), 1 - np.exp([-0.35, -0.6]))
    close(trees.fertility(2.7), trees.fertility(2))
    close(trees.fertility(2, 0.25), trees.fertility(2) / 4)
    close(trees.extinction(2.7), trees.extinction(2))


@pytest.mark.parametrize("age", [0, 1.4, 7.5])
def test_life_expectancy_is_the_area_under_survival(age):
    trees = Animal().trees(step=2.0)
    x = np.linspace(age, 150, 30_001)
    area = integrate.trapezoid(trees.survival(x), x) / trees.survival(age)
    close(trees.remaining_life_expectancy(age), area, rtol=1e-5)
    close(trees.life_expectancy(), trees.remaining_life_expectancy(0))


def changed_output(trees, output, change):
    dynamics = trees[None].dynamics(Scenario({0: 1}, changes=[change]))
    if output == "growth_rate":
        return dynamics.growth_rate()[0]
    if output == "extinction":
        return np.log1p(-dynamics.eventual_persistence(np.zeros(1))[0, 0])
    schedule = dynamics.solver.whole
    return np.log(schedule.net_reproduction()[0])


@pytest.mark.parametrize("births", TIMINGS)
@pytest.mark.parametrize("rate", ["mortality", "fertility"])
@pytest.mark.parametrize("output", ["growth_rate", "net_reproduction", "extinction"])
def test_elasticities_match_finite_differences(output, rate, births):
    trees = Animal(law="wide").trees(step=2.0, births=births)
    ranges = np.array([(0, 2), (2, 4), (3, 9), (12, 14), (8, np.inf)])
    expected = []
    for ages in ranges:
        changes = [Change(**{rate: np.exp(nudge)}, ages=tuple(ages)) for nudge in (-1e-4, 1e-4)]
        lower, higher = (changed_output(trees, output, change) for change in changes)
        expected.append((higher - lower) / 2e-4)
    found = trees.elasticity(output, rate, ranges[:, 0], ranges[:, 1] - ranges[:, 0])
    close(found, expected, rtol=1e-5)


@pytest.mark.parametrize("births", TIMINGS)
@pytest.mark.parametrize("breeding", [0.0, 0.1])
def test_barren_survivors_who_outlast_the_rest_set_the_growth_rate(births, breeding):
    trees = PulseTrees.from_probabilities([0.2, 0.2, 0.01], [0, breeding, 0], births=births)
    close(trees.growth_rate(), np.log(0.99))
    close(trees.stable_age_structure([0, 50], [1, np.inf]), [0, 1], atol=1e-8)
    found = trees.elasticity("growth_rate", "mortality", [0, 2], [2, np.inf])
    close(found, [0, np.log(0.99)], atol=1e-8)
    close(trees.elasticity("growth_rate", "fertility", 0, np.inf), 0, atol=1e-8)


def test_a_last_class_that_nobody_reaches_does_not_set_the_growth_rate():
    trees = PulseTrees.from_probabilities([0.5, 1, 0.01], [0, 0.5, 0.9])
    close(trees.growth_rate(), np.log(0.25))
    close(trees.stable_age_structure([0, 1, 2]), [1 / 3, 2 / 3, 0], atol=1e-12)


@pytest.mark.parametrize("births", TIMINGS)
@pytest.mark.parametrize("excess", [-1e-9, 0, 1e-9, 1e-5])
def test_extinction_and_growth_are_right_when_r0_is_near_1(births, excess):
    # A geometric number of classes, with at most one young in each, gives a quadratic equation.
    breeding = 0.4 * (1 + excess)
    trees = PulseTrees.from_probabilities(0.4, breeding, births=births)
    lasting = max(breeding - 0.4, 0) / (0.6 * breeding)
    close(1 - trees.extinction(), lasting, rtol=1e-5, atol=1e-14)
    close(trees.growth_rate(), excess / trees.generation_time(), rtol=1e-4, atol=1e-14)


@pytest.mark.parametrize("births", TIMINGS)
@pytest.mark.parametrize("law", ["narrow", "wide", "poisson"])
def test_extreme_rates_give_numbers_in_range_and_no_warnings(births, law):
    rng, size = np.random.default_rng(0), (150, 4)
    early = 0.5 if births == "spread" else 0.3  # spread births meet half of a class's hazard
    rates = Animal(law=law, early=early).trees()[np.newaxis][np.zeros(150, int)].rates
    rates = replace(
        rates,
        log_hazard=rng.choice([-np.inf, -800, -40, -20, 0, 3, 6, 800], size),
        breeding=rng.choice([-np.inf, -800, -30, 0, 40], size),
        litters=rates.litters._replace(location=rng.choice([-800.0, 0, 3, 12], size)),
    )
    trees, ages = PulseTrees((150,), rates, births=births), [0, 1.5, 3, 900]
    for chances in (
        trees.survival(ages),
        trees.mortality(ages, 2.5),
        trees.extinction(ages),
        trees.extinction_by([1, 6]),
        trees.stable_age_structure(ages),
        trees.population_size(2, 3),
    ):
        assert np.all((chances >= 0) & (chances <= 1 + 1e-12))
    assert np.all(trees.fertility(ages, 3) >= 0) and np.all(trees.life_expectancy() > 0)
    assert np.all(np.array(trees.population_moments([1, 6])) >= 0)
    growth, R0 = trees.growth_rate(), trees.net_reproduction()
    assert np.all(np.isfinite(growth)) and np.all(growth[R0 < 0.99] < 1e-9)
    assert np.all(growth[R0 > 1.01] > -1e-9)
    assert not np.any(trees.reproductive_value(ages) < 0)
    rounding = 1e-6 + 1e-9 * np.abs(growth)[:, None]  # r reaches 1e5 here
    assert not np.any(trees.elasticity("growth_rate", "mortality", ages) > rounding)
    assert not np.any(trees.elasticity("net_reproduction", "mortality", ages) > 1e-6)
    assert not np.any(trees.elasticity("extinction", "fertility", ages) > 1e-6)


def test_a_tiny_hazard_is_not_lost_to_rounding():
    trees = PulseTrees.from_probabilities(1e-14, 0.5)
    close([trees.mortality(0), trees.life_expectancy()], [1e-14, 1e14])
    close(trees.net_reproduction(), 0.5e14)
    close(trees.elasticity("net_reproduction", "mortality", 0, np.inf), -1, rtol=1e-6)


def test_without_counts_only_survival_is_known():
    class Uncounted(PulseTrees):
        has_fertility = False

    trees = Uncounted((), Animal().trees().rates)
    unknown = [trees.fertility(1), trees.extinction(), trees.net_reproduction()]
    unknown += [trees.growth_rate(), trees.generation_time(), trees.extinction_by(2)]
    assert np.isnan(unknown).all()
    close(trees.survival(2), np.exp(-0.7))
    with pytest.raises(DataError, match="Nothing is known of births"):
        trees.dynamics(Scenario({0: 1}))


def test_a_batch_too_large_for_memory_gives_the_same_in_groups(monkeypatch):
    rng = np.random.default_rng(0)
    rates = (rng.uniform(0.1, 0.6, (9, 5)), rng.uniform(0, 1, (9, 5)), 1.5)

    def outputs():
        trees = PulseTrees.from_probabilities(*rates, births="spread")
        elasticity = trees.elasticity("extinction", "mortality", 1)
        return [trees.growth_rate(), trees.extinction(2), trees.extinction_by(4, 1), elasticity]

    whole = outputs()
    monkeypatch.setattr(base, "MOST_CELLS", 400)
    close(outputs(), whole, rtol=1e-8)


def test_extinction_with_litters_in_the_hundreds_solves_their_generating_function():
    animal = Animal(  # she breeds in class 1 for certain, and then dies
        (4.0, 400.0, 1, 1), (-np.inf, np.inf, 0, 0), (5.0,) * 4, largest=260, early=0, share=0.5
    )
    sizes = np.arange(1, 261)
    litter = special.softmax(animal.regularity * (5.0 * sizes - special.gammaln(sizes + 1)))

    def excess(lasting):
        return np.exp(-4) * (1 - litter @ (1 - lasting / 2) ** sizes) - lasting

    close(animal.trees().fertility(1), litter @ sizes)
    close(1 - animal.trees().extinction(), optimize.brentq(excess, 1e-6, 1, xtol=1e-14), rtol=1e-9)
