from itertools import product

import numpy as np
import pytest

import mbt_bayes as mbt
from mbt_bayes.inference.selection.msil import Partition, cells_of, partition_for
from tests import reference


def all_cells(max_count, classes):
    """Every vector of the partition; max_count + 1 stands for "more"."""
    for length in range(1, classes + 1):
        for counts in product(range(max_count + 2), repeat=length):
            yield [*counts, -1] if length < classes else list(counts)


def probability(tree, cell, max_count, widths):
    """The paper's inclusion and exclusion: "more than K" is "any" less each count to K."""
    options = [
        [(-2, 1), *((k, -1) for k in range(max_count + 1))] if code > max_count else [(code, 1)]
        for code in cell
    ]
    total, parts = 0.0, (tree.alpha, tree.D0, tree.D1, tree.d)
    for choice in product(*options):
        vector, signs = zip(*choice, strict=True)
        total += np.prod(signs) * np.exp(reference.log_likelihood(*parts, vector, widths))
    return total


def cross_validated(lives, partition, tree):
    cells = cells_of(lives, partition)
    return cells.scores(tree, np.arange(len(lives))) @ cells.weights


@pytest.mark.parametrize("name", list(reference.MODELS))
def test_the_sum_of_squares_matches_the_reference(name):
    tree, size = reference.tree_of(name), reference.INPUTS["msil"]
    total = Partition(size["K"], np.ones(size["M"])).inner(tree, tree)
    assert total == pytest.approx(reference.MODELS[name]["msil_sum_of_squares"], rel=1e-10)


def test_the_loss_and_each_lifes_score_match_enumeration():
    first, second, widths = (
        reference.tree_of("example2"),
        reference.tree_of("example1"),
        [1, 2, 0.5],
    )
    cells, partition = list(all_cells(1, 3)), Partition(1, np.array(widths))
    f, g = (np.array([probability(t, cell, 1, widths) for cell in cells]) for t in (first, second))
    assert len(cells) == 3 + 9 + 27
    assert f.sum() == pytest.approx(1)
    assert partition.loss(first, second) == pytest.approx(np.sum((f - g) ** 2), rel=1e-9)
    placed = cells_of(mbt.LifeVectors(cells, width=widths), partition)
    np.testing.assert_allclose(placed.weights, 1 / len(cells))
    np.testing.assert_allclose(placed.scores(first, np.arange(len(cells))), f @ f - 2 * f)


def test_a_thousand_classes_give_the_geometric_series():
    tree = mbt.MBT([], [0.0], [0.01])
    p = np.exp(-0.01)
    expected = (1 - p) ** 2 * (1 - p**1998) / (1 - p**2) + p**1998
    assert Partition(5, np.ones(1000)).inner(tree, tree) == pytest.approx(expected)


def test_the_two_rules_follow_the_papers_formulas():
    # Survival is 1, 0.5, 0.25, 0.125; fertility is 1, 3 (with some error), 0, 7.
    vectors = [[1, -1]] * 4 + [[1, 2, -1], [1, 4, -1], [1, 3, 0, -1], [1, 3, 0, 7, -1]]
    lives = mbt.LifeVectors(vectors)
    rules = [partition_for(lives, "mean"), partition_for(lives, "covering", 0.7)]
    assert [(rule.max_count, len(rule.widths)) for rule in rules] == [(2, 2), (3, 3)]


def test_a_lost_life_hands_its_weight_to_those_who_shared_its_fate():
    vectors = [[0, -1], [-2, -1], [1, 1, -1], [0, 2, -2], [1, -2], [-2, 1, -1]]
    lives = mbt.LifeVectors(vectors, entry=[0, 0, 0, 0, 0, 1])
    weights = cells_of(lives, Partition(1, np.ones(2))).weights
    np.testing.assert_allclose(weights, [0.4, 0, 0.3, 0.3, 0, 0])


def test_censoring_and_counts_missed_at_death_leave_the_score_unbiased():
    truth, rng = reference.tree_of("example3"), np.random.default_rng(1)
    vectors = []
    for life in truth.simulate(20_000, 4, seed=rng):
        if life[-1] == -1 and rng.random() < 0.4:
            life[-2] = -2
        end = rng.integers(1, 6)
        vectors.append(life if len(life) <= end + 1 else [*life[:end], -2])
    partition, lives = Partition(1, np.ones(4)), mbt.LifeVectors(vectors)
    for tree in (truth, reference.tree_of("example1"), reference.tree_of("example2")):
        exact = partition.inner(tree, tree) - 2 * partition.inner(tree, truth)
        assert cross_validated(lives, partition, tree) == pytest.approx(exact, abs=0.006)


def test_counts_that_are_never_known_are_summed_over():
    tree, lives = mbt.MBT([], [1.0], [np.log(2)]), mbt.LifeVectors([[-2, -1], [-2, -2, -1]])
    # Two cells remain, dead or alive after one class, each of probability one half.
    assert cross_validated(lives, Partition(3, np.ones(2)), tree) == pytest.approx(0.5 - 1)


def test_lives_that_all_enter_late_are_scored_from_their_entry():
    tree, lives = reference.tree_of("example3"), mbt.LifeVectors([[-2, -2, 1, -1]], entry=2)
    partition = partition_for(lives, (1, 1))
    cell = [
        probability(tree, [-2, -2, k], 1, [1, 1, 1]) / reference.MODELS["example3"]["survival"][2]
        for k in range(3)
    ]
    assert partition.start == 2
    assert cross_validated(lives, partition, tree) == pytest.approx(
        np.dot(cell, cell) - 2 * cell[1]
    )


def test_the_cells_end_where_everyone_is_lost():
    lives = mbt.LifeVectors([[1, 0, -2], [0, -1], [-2, -2, -2, 1, -1]], entry=[0, 0, 3])
    cells = cells_of(lives, Partition(1, np.ones(4)))
    assert len(cells.partition.widths) == 2
    np.testing.assert_allclose(cells.weights, [0.5, 0.5, 0])
