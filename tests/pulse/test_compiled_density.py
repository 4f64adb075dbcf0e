"""The compiled log-density is the PyMC model's, and its gradient is that of the density."""

import numpy as np
import pytensor
import pytest

import mbt_bayes as mbt
from mbt_bayes.backend.graph.weighted import LIFE_WEIGHTS, posterior_target
from mbt_bayes.core.life_cycle import FitInputs
from tests.pulse.studies import INTERPRETED, as_lives, followed, sighted

KNOWN = (mbt.KnownSurvival(age=2, estimate=0.3, se=0.05),)
CASES = {
    "plain": (lambda: as_lives(followed("single")), {"memory": False}),
    "wide litters": (lambda: as_lives(followed("wide")), {"fertility": "s(age) + mass"}),
    "years": (
        lambda: as_lives(followed()),
        {"years": True, "density": "females", "prior_width": 2},
    ),
    "sightings": (
        lambda: as_lives(sighted(found_dead=0.4, unknown_ages=0.6)),
        {"detection": "site", "mortality": "s(age) + rain"},
    ),
}


def target_of(data, known=(), **options):
    return target_for(FitInputs(data, known=known), **options)


def target_for(inputs, **options):
    plan = mbt.BirthPulse(**options).settled(inputs, 0, 1)[0].sampling_plan(inputs, 0, 1)
    return plan.model, posterior_target(plan.model, plan.log_densities)


def assert_consistent(model, target):
    x = target.coordinates.initial + np.random.default_rng(1).normal(0, 0.5, target.size)
    value, gradient = target.evaluate(x)
    plain = pytensor.function(model.value_vars, model.logp(), mode=INTERPRETED)
    assert value == pytest.approx(plain(*target.coordinates._split(x)), rel=1e-7)
    steps = 1e-5 * np.eye(len(x))
    differences = (target.evaluate(x + steps)[0] - target.evaluate(x - steps)[0]) / 2e-5
    np.testing.assert_allclose(gradient, differences, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("name", CASES)
def test_for_lives(name):
    data, options = CASES[name]
    assert_consistent(*target_of(data(), **options))


def test_for_a_table_with_a_known_survival():
    assert_consistent(*target_of(mbt.example("marmot"), KNOWN))


def test_for_adults_with_years_and_a_known_survival():
    adults = as_lives([female for female in followed() if female.entry >= 1])
    assert_consistent(*target_of(adults, KNOWN, years=True, mortality="age + rain + site"))


def test_formulas_years_detection_and_litters_share_one_compiled_function():
    targets = [target_of(data(), **options)[1] for data, options in CASES.values()]
    assert len({id(target.compiled.function) for target in targets}) == 1


def test_a_life_too_long_for_plain_floats_keeps_its_likelihood_and_gradient():
    vectors = [[0, *np.random.default_rng(1).integers(0, 4, 900), -1], [0, 1, -1], [0, -1]]
    model, target = target_of(mbt.LifeVectors(vectors), mortality="1", fertility="1")
    assert target.evaluate(target.coordinates.initial)[0] < -1000
    assert_consistent(model, target)


def test_a_weight_of_two_counts_a_life_twice():
    lives = as_lives(followed())
    _, target = target_of(lives, mortality="1", fertility="1")
    x = target.coordinates.initial

    def at(weight):
        weights = np.append(weight, np.ones(len(lives) - 1))
        return target.with_data(**{LIFE_WEIGHTS: weights}).evaluate(x)

    for none, once, twice in zip(at(0.0), at(1.0), at(2.0), strict=True):
        assert np.any(once != none)
        np.testing.assert_allclose(twice - once, once - none, atol=1e-9)
