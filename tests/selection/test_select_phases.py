import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy.stats import poisson

import mbt_bayes as mbt

QUIET = {"seed": 1, "jobs": 1, "progress": False, "starts": 2}
TWO_PHASES = mbt.MBT([0.7], [0.1, 3.0], [0.7, 0.2])


@pytest.fixture(scope="module")
def lives():
    return TWO_PHASES.simulate(300, 6, seed=1)


@pytest.fixture(scope="module")
def table(lives):
    return mbt.select_phases(lives, range(1, 4), criteria=("aic", "cv", "msil"), **QUIET)


def test_every_criterion_rejects_one_phase_and_gains_nothing_clear_from_three(table):
    assert table.index.name == "phases"
    for name in ("aic", "cv", "msil"):
        excess, error = table[name] - table[name].min(), table[f"{name}_diff_se"]
        assert excess[1] > 3 * error[1]
        assert excess[2] <= 2 * error[2]
        assert table.attrs["best"][name] == table[name].idxmin()


def test_aic_is_that_of_the_mle(lives, table):
    assert table.aic[2] == pytest.approx(mbt.fit_mle(lives, 2, **QUIET).aic)
    np.testing.assert_allclose(table.aic + 2 * table.log_likelihood, [4, 10, 16])


def test_cv_with_one_life_a_fold_has_the_closed_form():
    counts = np.array([0, 1, 1, 2, 4, 5])
    lives = mbt.LifeVectors([[-2, -1]] * 4 + [[k, -2] for k in counts])
    held_out = (
        4 * np.log(3 / 9) + 6 * np.log(5 / 9) + poisson.logpmf(counts, (13 - counts) / 5).sum()
    )
    table = mbt.select_phases(lives, [1], criteria="cv", folds=10, **QUIET)
    assert table.cv[1] == pytest.approx(-2 * held_out, rel=1e-6)


def test_an_impossible_test_life_is_reported_and_the_map_avoids_it():
    lives = mbt.LifeVectors([[0, -1]] * 5 + [[0, 0, -2]] * 4 + [[1, -1]])
    with pytest.warns(mbt.DataWarning, match="cv is not finite"):
        table = mbt.select_phases(lives, [1], criteria="cv", **QUIET)
    assert table.attrs["best"] == {}
    assert np.isfinite(mbt.select_phases(lives, [1], criteria="cv", estimator="map", **QUIET).cv[1])


def test_against_a_known_tree_the_right_size_has_a_small_loss(lives):
    table = mbt.select_phases(
        lives, [1, 2], criteria=("msil", "mse"), truth=TWO_PHASES, replicates=4, **QUIET
    )
    assert np.all(table.loc[2, ["msil", "mse"]] > 0)
    assert np.all(table.loc[2, ["msil", "mse"]] < table.loc[1, ["msil", "mse"]] / 10)


def test_leaving_a_class_out_of_a_one_phase_fit_predicts_the_weighted_mean_of_the_rest():
    b, survival = np.array([1.0, 2.0, 4.0, 3.0]), 0.5 ** np.arange(4)
    rates = mbt.GlobalRates(range(4), mortality=0.5, fertility=b)
    others = (survival @ b - survival * b) / (survival.sum() - survival)
    table = mbt.select_phases(rates, [1], **QUIET)
    assert table.cv[1] == pytest.approx(np.sum((survival * (b - others) ** 2)[1:]), rel=1e-5)


def test_across_tables_each_fit_is_judged_by_the_mean_of_the_others():
    tables = [mbt.GlobalRates(range(3), mortality=0.5, fertility=b) for b in (1.0, 2.0, 6.0)]
    expected = 1.75 * np.mean([(1 - 4) ** 2, (2 - 3.5) ** 2, (6 - 1.5) ** 2])
    assert mbt.select_phases(tables, [1], **QUIET).mse[1] == pytest.approx(expected, rel=1e-5)


def test_loo_is_close_to_aic_where_the_data_outweigh_the_prior(lives, table):
    sampling = {"draws": 200, "tune": 300, "chains": 2}
    loo = mbt.select_phases(lives, [2], criteria="loo", sampling=sampling, **QUIET).loc[2]
    terms = mbt.fit_mle(lives, 2, **QUIET).tree.log_likelihood(lives)
    assert loo.loo == pytest.approx(table.aic[2], abs=4)
    assert loo.loo_se == pytest.approx(2 * terms.std() * np.sqrt(len(lives)), rel=0.05)
    assert loo.pareto_k < 0.7


def test_life_cycles_given_by_name_are_the_only_rows(lives, table):
    named = {"simple": mbt.BirthFlow(1), "true": mbt.BirthFlow(2)}
    ours = mbt.select_phases(lives, life_cycle=named, criteria="aic", **QUIET)
    assert ours.aic.to_dict() == pytest.approx({"simple": table.aic[1], "true": table.aic[2]})
    assert ours.attrs["best"] == {"aic": "true"}
    (ax,) = mbt.plot_criteria(ours)
    assert [label.get_text() for label in ax.get_xticklabels()] == list(named)
    plt.close(ax.figure)


def test_the_plot_shows_each_criterion_above_its_lowest(table):
    axes = mbt.plot_criteria(table)
    for ax, name in zip(axes, ("aic", "cv", "msil"), strict=True):
        shown = np.array(ax.containers[0].lines[0].get_ydata(), float)
        np.testing.assert_allclose(shown, table[name] - table[name].min())
        assert ax.get_xlabel() == "Number of phases"
    plt.close(axes[0].figure)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ("example1", {"phases": 4}, "range"),
        ("example1", {"phases": range(3)}, "phases"),
        ("example1", {"criteria": ["bic"]}, "criteria"),
        ("example1", {"criteria": "mse"}, "known tree"),
        ("example1", {"folds": 501}, "501 folds"),
        ("example1", {"partition": "all"}, "partition"),
        ("example1", {"partition": (1, 99)}, "M"),
        ("example1", {"covering": 95}, "covering"),
        ("example1", {"criteria": "aic", "truth": TWO_PHASES}, "truth"),
        ("example1", {"criteria": "loo", "sampling": {"steps": 5}}, "sampling"),
        ("example1", {"estimator": "least_squares"}, "MLE or the MAP"),
        ("marmot", {"criteria": "aic"}, "life vectors"),
    ],
)
def test_bad_arguments_are_named(data, options, message):
    with pytest.raises(mbt.DataError, match=message):
        mbt.select_phases(mbt.example(data), **options)


@pytest.mark.parametrize("known", [{}, {"truth": TWO_PHASES, "replicates": 2}])
def test_a_list_of_partitions_gives_what_each_gives_alone(lives, known):
    def msil(partition):
        options = {"criteria": "msil", "partition": partition, **known, **QUIET}
        return mbt.select_phases(lives, [1, 2], **options)

    both, first, second = msil(["mean", (0, 2)]), msil("mean"), msil([0, 2])
    np.testing.assert_allclose(both.msil, first.msil)
    np.testing.assert_allclose(both.msil_K0_M2, second.msil)
    np.testing.assert_allclose(both.msil_K0_M2_diff_se, second.msil_diff_se)
    assert both.attrs["best"]["msil_K0_M2"] == second.attrs["best"]["msil"]
    assert not np.allclose(first.msil, second.msil)


@pytest.mark.examples
def test_a_known_survival_enters_every_fit_and_aic(lives):
    known = [mbt.KnownSurvival(age=1, estimate=0.3, se=0.02)]
    pulse = mbt.BirthPulse(mortality="C(age > 0)", fertility="1", memory=False)
    table = mbt.select_phases(lives, life_cycle=[pulse], criteria="aic", known=known, **QUIET)
    alone = mbt.fit_mle(lives, life_cycle=pulse, known=known, **QUIET)
    assert table.aic.iloc[0] == pytest.approx(alone.aic)
    options = {"criteria": "cv", "folds": 2, **QUIET}
    plain = mbt.select_phases(lives, [2], estimator="map", **options)
    pulled = mbt.select_phases(lives, [2], known=known, **options)
    assert pulled.attrs["estimator"] == plain.attrs["estimator"] == "MAP"
    assert pulled.cv[2] > plain.cv[2] + 10  # the lives' own survival to 1 is 0.57
