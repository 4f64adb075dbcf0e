"""Observed rates by age respect detection and unknown ages. All data here are simulated."""

import numpy as np
import pytest

from mbt_bayes import LifeVectors

MORTALITY = np.array([0.5, 0.2, 0.2, 0.3, 0.4, 0.4, 0.4])


def simulate(animals, detection, recovery, rng, idle=()):
    """Animals marked at birth in the first four of eight years."""
    vectors, sightings = [], []
    for born in rng.integers(4, size=animals):
        seen, alive, closing = [1], True, []
        for age in range(7 - born):
            if alive and rng.random() < MORTALITY[age]:
                alive = False
                if rng.random() < recovery:
                    closing = [-1]
                    break
            seen.append(-1 if born + age + 1 in idle else int(alive and rng.random() < detection))
        vectors.append([2 if s == 1 else -2 for s in seen] + closing)
        sightings.append(seen + closing)
    return LifeVectors(vectors, sightings=sightings)


@pytest.mark.parametrize(("recovery", "idle"), [(0, ()), (0.3, (3,))])
def test_apparent_mortality_is_unbiased_and_as_precise_as_its_numbers_at_risk_say(recovery, idle):
    rng = np.random.default_rng(1)
    tables = [simulate(1000, 0.5, recovery, rng, idle).to_rates() for _ in range(60)]
    estimates = np.array([table.mortality[:4] for table in tables])
    at_risk = np.mean([table.at_risk[:4] for table in tables], axis=0)
    truth = MORTALITY[:4]
    assert estimates.mean(axis=0) == pytest.approx(truth, abs=0.025)
    assert estimates.std(axis=0) == pytest.approx(np.sqrt(truth * (1 - truth) / at_risk), rel=0.3)
    assert tables[0].fertility[:4].tolist() == [2] * 4


def test_with_certain_detection_the_rates_are_those_of_ordinary_lives():
    vectors = [[0, 1, 2], [1, -2, -2], [0, 3, -2], [2, 0, 0]] * 10
    sightings = [[1, 1, 1], [1, 0, 0], [1, 1, 0], [1, 1, 1]] * 10
    rates = LifeVectors(vectors, sightings=sightings).to_rates()
    assert rates.mortality[0] == pytest.approx(1 / 4, abs=1e-3)
    assert rates.fertility.tolist() == pytest.approx([3 / 4, 4 / 3, 1])


def test_animals_of_unknown_age_are_left_out_if_enough_others_remain():
    vectors, oldest = [[0, -1]] * 30 + [[0, -2]] * 90, np.repeat([0, np.inf], [30, 90])
    lives = LifeVectors(vectors, entry_max=oldest)
    assert lives.to_rates().mortality.tolist() == [1]
    assert "(90 of 120) are left out" in lives._repr_html_()
    assert lives[20:].to_rates().mortality.tolist() == [0.1]
    assert "least age" in lives[20:].to_rates().notes[0]


def test_the_display_says_that_survival_is_apparent():
    lives = LifeVectors([[-2] * 3] * 2, sightings=[[1, -1, 1], [1, -1, 0]], birth_years=2001)
    assert repr(lives) == (
        "<LifeVectors 3 sightings of 2 animals on 2 occasions, for apparent survival to age 2 "
        "years; 1 seen again, 0 found dead; no offspring counts; years 2001 to 2003>"
    )
    assert "apparent mortality" in lives._repr_html_()
