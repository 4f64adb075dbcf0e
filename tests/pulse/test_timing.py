import pytest

import mbt_bayes as mbt
from mbt_bayes.birth_pulse.timing import timing_in
from mbt_bayes.birth_pulse.trees import PulseTrees


@pytest.mark.parametrize("name", ["example1", "example2", "example3"])
def test_births_that_flow_through_the_class_are_seen_as_spread(name):
    seen = timing_in(mbt.example_tree(name).simulate(2000, 15, seed=1))
    assert seen.births == "spread"
    assert seen.share < 0.6


@pytest.mark.parametrize("litter", [1, 40])
def test_a_season_at_the_start_is_seen_whatever_the_size_of_the_litter(litter):
    tree = PulseTrees.from_probabilities(0.3, [0, 0.6], litter, regularity=2, early=0.05)
    seen = timing_in(tree.simulate(2000, 15, seed=1))
    assert seen.births == "start"
    assert seen.share == pytest.approx((0.7**0.05 - 0.7) / 0.3, abs=0.1)


@pytest.mark.parametrize(
    "data",
    [
        mbt.LifeVectors([[0, 1, 2, -1], [0, 2, 0, -1], [0, 1, 1, -2]]),
        mbt.LifeVectors([[0, 0, -1], [0, 0, 0, -2]]),
        mbt.LifeVectors([[-2, -1], [-2, -2]]),
        mbt.example("marmot"),
    ],
    ids=["few", "no births", "no counts", "a table"],
)
def test_data_that_cannot_show_the_timing_point_to_none(data):
    assert timing_in(data) is None
