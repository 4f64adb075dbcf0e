"""The filter and its moments, against animals that are simulated one by one."""

import numpy as np
import pytest
from scipy import stats

from mbt_bayes.birth_pulse.integrated import filter as kalman
from mbt_bayes.birth_pulse.integrated.moments import States, YearlyRates, filter_inputs
from mbt_bayes.data.counts import Counts

STATES = States(oldest=3, phases=2, adult=2)
EARLY, REST, LITTER, SHARE, IMMIGRATION = 0.3, 0.6, 4, 0.5, 0.2
HAZARD = np.array([0.5, 0.3, 0.4] * 2)
BREEDS = np.array([0, 0.5, 0.6, 0, 0.8, 0.9])


def inputs(numbers, **options):
    years = np.ones((len(numbers), 1))
    rates = YearlyRates(
        newborn_hazard=0.9 * years,
        hazard=HAZARD * years,
        breeds=BREEDS * years,
        daughters=LITTER * SHARE,
        sisters=(LITTER - 1) * SHARE,
        early=EARLY,
        rest=REST,
        immigration=IMMIGRATION * years,
        arrivals=0.3 * years[:, 0],
    )
    counts = Counts([1, 2, 3], [1, 1, 1], **options)
    return filter_inputs(STATES, counts, rates, np.array(numbers, float))


def one_year(state, rng, of="females", from_age=1, when=0.0):
    """For a female in each ``state``: what she adds to the next states, and to the count."""
    size, age = len(state), STATES.age[state]
    dies_at = rng.exponential(1 / HAZARD[state])
    mother = (dies_at > EARLY) & (rng.random(size) < BREEDS[state])
    daughters = mother[:, None] & (rng.random((size, LITTER)) < SHARE)
    daughters_die_at = rng.exponential(1 / 0.9, daughters.shape)
    bred = mother | ((state >= 3) & (rng.random(size) > REST))
    added = np.zeros((size, 7))
    added[np.arange(size), np.minimum(age, 2) + 3 * bred] = dies_at > 1
    added[:, 0] += (daughters & (daughters_die_at > 1)).sum(1)
    added[:, 1] += rng.poisson(IMMIGRATION * (age >= 2))
    time = EARLY + when * (1 - EARLY) if when else 0
    added[:, 6] = mother if of == "breeders" else (dies_at > time) & (age >= from_age)
    if from_age == 0:
        added[:, 6] += (daughters & (daughters_die_at > time)).sum(1)
    return added


@pytest.mark.parametrize("state", [0, 1, 5])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"from_age": 0},
        {"from_age": 2, "when": 0.4},
        {"from_age": 0, "when": 0.4},
        {"of": "breeders"},
    ],
    ids=str,
)
def test_a_females_year_has_the_moments_of_simulated_ones(state, options):
    given = inputs([1.0], **options)
    mean, covariance = np.zeros(7), np.zeros((7, 7))
    np.add.at(mean, given.targets[:, state], given.flows[:, 0, state])
    for (first, second), value in zip(given.pairs, given.noise[:, 0, state], strict=True):
        for k, j in {(first, second), (second, first)}:
            covariance[given.targets[k, state], given.targets[j, state]] += value
    added = one_year(np.full(200_000, state), np.random.default_rng(1), **options)
    np.testing.assert_allclose(mean, added.mean(0), atol=0.012)
    np.testing.assert_allclose(covariance, np.cov(added.T), atol=0.02)


def test_the_adjoint_matches_finite_differences():
    given, rng = inputs([12, 9, 15, 1, 8], from_age=0, when=0.3), np.random.default_rng(0)
    values = np.concatenate([part.ravel() for part in given[:5]])
    ends = np.cumsum([part.size for part in given[:5]])
    parts = np.split(np.arange(len(values), dtype=np.int32), ends[:-1])
    places = [part.reshape(like.shape) for part, like in zip(parts, given, strict=False)]
    gradient = kalman.log_density_and_gradient(values, *places, *given[5:], np.ones(1))[1]
    for part in parts:
        step = np.zeros(len(values))
        step[part] = 1e-6 * rng.normal(size=len(part))
        up, down = (kalman.log_density(values + s, *places, *given[5:])[0] for s in (step, -step))
        assert gradient @ step == pytest.approx((up - down) / 2, rel=1e-5)


@pytest.mark.parametrize("numbers", [[10, 12, 9, 11, 14, 13], [50, 58, 55, 66, 70, 81]])
def test_the_likelihood_is_near_that_of_a_particle_filter(numbers):
    given, rng, particles = inputs(numbers), np.random.default_rng(2), 4000
    first = rng.multinomial(numbers[0], given.start[0] / given.start[0].sum(), particles)
    given.start[1] = given.start[0]  # Poisson numbers are multinomial, given their sum
    females, exact = first, []
    for number in numbers[1:]:
        state = np.repeat(np.tile(np.arange(6), particles), females.ravel())
        following = one_year(state, rng)[:, :6].reshape(particles, -1, 6).sum(1).astype(int)
        following[:, 1] += rng.poisson(0.3, particles)
        kept = following[following.sum(1) == number]
        exact.append(np.log(len(kept) / particles))
        females = kept[rng.integers(len(kept), size=particles)]
    mean, variance = kalman.run_filter(*given)[0][:, 1:]
    normal = stats.norm.logpdf(numbers[1:], mean, np.sqrt(variance))
    np.testing.assert_allclose(normal, exact, atol=0.25)
