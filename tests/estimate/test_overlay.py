import matplotlib.pyplot as plt
import numpy as np
import pytest

import mbt_bayes as mbt
from mbt_bayes.results.estimate import Estimate

LIVES = mbt.LifeVectors([[1, 2, -1], [0, -1]])


def with_mortality(low, high, data=LIVES):
    """One-phase trees whose yearly mortality is spread evenly from low to high."""
    mu = -np.log1p(-np.linspace(low, high, 101))[:, None]
    return Estimate(data, mbt.MBT([], [1.0], mu), life_cycle=mbt.BirthFlow(1))


def test_widths_and_overlap_are_those_of_the_intervals():
    fits = {
        "first": with_mortality(0.1, 0.5),  # the middle half is 0.2 to 0.4
        "wide": with_mortality(0.1, 0.9),  # 0.3 to 0.7
        "apart": with_mortality(0.7, 0.9),  # 0.75 to 0.85
        "point": Estimate(LIVES, mbt.MBT([], [1.0], [[0.3]]), life_cycle=mbt.BirthFlow(1)),
    }
    table = mbt.compare_bands(fits, ages=[0], level=0.5)
    rows = table[table.curve == "mortality"]
    assert rows.fit.tolist() == list(fits)
    np.testing.assert_allclose(rows.width_ratio, [1, 2, 0.5, np.nan])
    np.testing.assert_allclose(rows.overlap, [1, 0.2, 0, np.nan])
    assert table[table.curve == "survival"].overlap.tolist()[:3] == [1, 1, 1]


def test_all_fits_are_given_in_the_classes_of_the_first():
    wide = with_mortality(0.1, 0.5, mbt.LifeVectors([[3, -1]], width=5.0))
    table = mbt.compare_bands({"years": with_mortality(0.1, 0.5), "five": wide})
    np.testing.assert_allclose(table[table.curve == "mortality"].estimate, 0.3)


def test_the_plot_has_a_line_for_each_fit():
    axes = mbt.plot_bands({"low": with_mortality(0.1, 0.3), "high": with_mortality(0.5, 0.7)})
    lines = {line.get_label(): line.get_ydata() for line in axes[0].lines}
    np.testing.assert_allclose(lines["low, 95% band"], 0.2)
    np.testing.assert_allclose(lines["high, 95% band"], 0.6)
    plt.close(axes[0].figure)


@pytest.mark.parametrize("function", [mbt.plot_bands, mbt.compare_bands])
def test_unnamed_fits_and_mixed_units_are_refused(function):
    fit = with_mortality(0.1, 0.3)
    days = with_mortality(0.1, 0.3, mbt.LifeVectors([[1, -1]], time_unit="days"))
    with pytest.raises(mbt.DataError, match="by name"):
        function([fit])
    with pytest.raises(mbt.DataError, match="days and years"):
        function({"one": fit, "other": days})
