"""Published sightings, read and judged by a plain likelihood against other programs' results."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.special import expit

from mbt_bayes import DataWarning, read_life_vectors
from mbt_bayes.data.lives import MISSED, SEEN

FAWNS = {"offspring": {1: 0, 2: 1, 3: 2, 4: "unknown"}}


def fit_cjs(lives, survival_of, detection_of):
    """The least deviance and its rates; the two functions number them by age and year."""
    histories = {}
    for i in range(len(lives)):
        seen = tuple(lives.sightings[lives.offsets[i] : lives.offsets[i + 1]])
        key = (int(lives.entry[i]), int(lives.birth_years[i]), seen)
        histories[key] = histories.get(key, 0) + 1
    years = [
        (age, born + age) for first, born, seen in histories for age in range(first, len(seen) - 1)
    ]
    survivals = 1 + max(survival_of(age, year) for age, year in years)
    detections = 1 + max(detection_of(age + 1, year + 1) for age, year in years)

    def deviance(logits):
        rates, total = expit(logits).tolist(), 0.0
        for (first, born, seen), animals in histories.items():
            alive, dead = 1.0, 0.0
            for age in range(first + 1, len(seen)):
                phi = rates[survival_of(age - 1, born + age - 1)]
                p = rates[survivals + detection_of(age, born + age)]
                alive, dead = alive * phi, dead + alive * (1 - phi)
                if seen[age] == SEEN:
                    alive, dead = alive * p, 0.0
                elif seen[age] == MISSED:
                    alive *= 1 - p
            total -= 2 * animals * np.log(alive + dead)
        return total

    best = minimize(deviance, np.zeros(survivals + detections))
    return best.fun, expit(best.x)


def constant(age, year):
    return 0


@pytest.fixture(scope="module")
def dippers(real_data):
    path = real_data("recapture/dipper.csv")
    with pytest.warns(DataWarning, match="before age 1"):
        return read_life_vectors(path, layout="sightings", entry_age="1+", columns={"sex": None})


@pytest.mark.parametrize(
    ("survival_of", "deviance", "rates"),
    [
        (constant, 666.8377, [0.560243, 0.902584]),
        (lambda age, year: int(year in (1982, 1983)), 660.1028, [0.60710, 0.46883, 0.89979]),
        (lambda age, year: year - 1981, 659.7301, [0.62584, 0.45419, 0.47838, 0.62440]),
    ],
)
def test_the_dippers_give_marks_results(dippers, survival_of, deviance, rates):
    found, estimates = fit_cjs(dippers, survival_of, constant)
    assert len(dippers) == 294
    assert found == pytest.approx(deviance, abs=1e-3)
    assert estimates[: len(rates)] == pytest.approx(rates, abs=1e-3)


def test_the_hoopoes_give_the_reference_deviance(real_data):
    lives = read_life_vectors(
        real_data("recapture/hoopoe.csv"),
        layout="sightings",
        entry_age="marked_as",
        codes={"marked_as": {"nestling": 0, "adult": "1+"}},
    )
    found, rates = fit_cjs(lives, lambda age, year: int(age > 0), lambda age, year: int(age > 1))
    assert len(lives) == 3844
    assert found == pytest.approx(3665.6226, abs=1e-3)
    assert rates == pytest.approx([0.12489, 0.36057, 0.60537, 0.80011], abs=1e-3)


def test_the_roe_deer_give_the_reference_deviance_and_keep_their_fawns(real_data):
    path = real_data("recapture/roe_deer_fawns.csv")
    with pytest.warns(DataWarning, match="before age 2"):
        lives = read_life_vectors(path, layout="sightings", entry_age=2, codes=FAWNS)
    source = pd.read_csv(path)
    found, rates = fit_cjs(lives[~source["removed"].to_numpy()], constant, constant)
    assert found == pytest.approx(2019.2873, abs=1e-3)
    assert rates == pytest.approx([0.84466, 0.68607], abs=1e-3)
    marks = np.bincount(source.iloc[:, 2:].to_numpy().ravel())
    assert np.bincount(lives.codes[lives.codes >= 0]).tolist() == marks[1:4].tolist()
    assert np.all(lives.sightings[lives.offsets[1:] - 1][source["removed"]] == SEEN)


def test_bastas_table_keeps_every_animal_and_the_deaths_within_the_study(real_data):
    path = real_data("recapture/basta_simulated.csv")
    with pytest.warns(DataWarning, match="after 70"):
        lives = read_life_vectors(
            path, layout="sightings", entry_age="1+", covariates=["Sex", "Weight"]
        )
    source = pd.read_csv(path).sort_values("id")
    assert (lives.entry_max > lives.entry).tolist() == (source["birth"] == 0).tolist()
    assert lives.died.tolist() == source["death"].between(1, 70).tolist()
    assert lives.covariates["Weight"] == pytest.approx(source["Weight"].to_numpy())
