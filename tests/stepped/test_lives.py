"""Birth pulse's likelihood and simulated lives, against enumeration."""

import pickle
from collections import Counter

import numpy as np
import pytest

from mbt_bayes import DataError, LifeVectors
from mbt_bayes.birth_pulse.trees import PulseTrees
from tests.stepped.oracle import Animal, assert_mean

LAWS = ["single", "narrow", "wide", "poisson"]


@pytest.mark.parametrize("law", LAWS)
def test_the_likelihood_is_the_sum_over_all_paths_of_phases(law):
    animal, big = Animal(law=law), 1 if law == "single" else 4
    vectors = [
        [0, -1], [big, -1], [0, 1, big, -2], [0, -2, 1, 0], [-2, -2, big, 0, 0, 1, -1], [1], [-2],
        [0, 0, -2, -1], [-2, -2, -2, -2, -2, 1, big],
    ]  # fmt: skip
    entry = [0, 0, 0, 0, 2, 0, 0, 0, 5]
    expected = [
        np.log(animal.probability(vector) / animal.probability([-2] * (first + 1)))
        for vector, first in zip(vectors, entry, strict=True)
    ]
    found = animal.trees().log_likelihood(LifeVectors(vectors, entry=entry))
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-9)


def test_a_litter_above_the_largest_is_impossible():
    found = Animal().trees().log_likelihood(LifeVectors([[0, 6, -1], [0, 5, -1]]))
    assert found[0] == -np.inf and np.isfinite(found[1])


@pytest.mark.parametrize("law", LAWS)
def test_simulated_lives_occur_as_often_as_enumeration_says(law):
    animal = Animal(law=law)
    lives = Counter(map(tuple, animal.trees().simulate(20_000, 3, seed=1)))
    for vector, count in lives.most_common(15):
        assert_mean(np.arange(20_000) < count, animal.probability(vector))


def test_kernels_are_those_of_the_class_that_holds_the_age():
    animal = Animal()
    kernels = animal.trees(step=2.0).kernels(7, age=5.0)
    for count, to, chance in animal.outcomes(2, 1):
        if count <= 7:
            found = kernels.pk[count, 1] if to is None else kernels.Pk[count, 1, to]
            assert found == pytest.approx(chance, abs=1e-14)


@pytest.mark.parametrize(
    ("lives", "message"),
    [
        (LifeVectors([[0, -1]], width=2), "classes of width 1"),
        (LifeVectors([[0, 1, -1]], width=[1, 2]), "birth-flow"),
        (LifeVectors([[-2, -2]], sightings=[[1, 0]]), "missed"),
        (LifeVectors([[-2, 1, -1]], entry=1, entry_max=3), "age is unknown"),
    ],
)
def test_lives_that_the_kernels_do_not_describe_are_refused(lives, message):
    with pytest.raises(DataError, match=message):
        Animal().trees().log_likelihood(lives)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mortality": 1.2}, "mortality must be from 0 to 1"),
        ({"litter": 0.5}, "litter must be from 1"),
        ({"breeding": [0.1, 0.2, 0.3]}, "same age classes"),
        ({"mortality": []}, "same age classes"),
        ({"births": "end"}, "births must be"),
        ({"step": 0}, "step must be"),
    ],
)
def test_rates_that_cannot_be_are_refused(options, message):
    with pytest.raises(DataError, match=message):
        PulseTrees.from_probabilities(**{"mortality": [0.5, 0.2], "breeding": 0.5} | options)


def test_pickled_trees_leave_their_working_arrays_behind():
    trees = PulseTrees.from_probabilities(np.full((200, 30), 0.3), 0.5, 2.0)
    before, curve = len(pickle.dumps(trees)), trees.fertility([0, 1])
    assert len(pickle.dumps(trees)) < 1.1 * before
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(trees)).fertility([0, 1]), curve)
