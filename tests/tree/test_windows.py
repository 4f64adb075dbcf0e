import numpy as np
import pytest

import mbt_bayes as mbt
from mbt_bayes.core.lives import distinct_lives, windows_of

VECTORS = [[0, 1, 0, 2, -2], [1, -1], [0, -1]]


def test_without_years_the_dead_are_watched_to_the_oldest_age():
    assert windows_of(mbt.LifeVectors(VECTORS)).tolist() == [[0, 0, 0, 0, -2]] * 3


def test_with_years_the_dead_are_watched_until_the_study_ends():
    lives = mbt.LifeVectors(VECTORS, birth_years=[2000, 2002, np.nan])  # it ends with 2003
    assert windows_of(lives).tolist() == [[0, 0, 0, 0, -2], [0, 0, -2, -3, -3], [0, 0, 0, 0, -2]]


@pytest.mark.parametrize(
    "difference",
    [
        {"birth_years": [2000, 2001, 2000]},
        {"covariates": {"site": ["north", None, "north"]}},
        {"covariates": {"mass": [[1, 2, 3], [1, 5, 3], [1, 2, 3]]}},
        {"entry_max": [0, np.inf, 0]},
        {"sightings": [[1, 0, 1], [1, 1, 1], [1, 0, 1]]},
    ],
)
def test_lives_with_the_same_counts_in_other_conditions_are_distinct(difference):
    lives, index = distinct_lives(mbt.LifeVectors([[1, -2, -2]] * 3, **difference))
    assert len(lives) == 2
    assert index[0] == index[2] != index[1]
