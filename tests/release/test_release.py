import json
from pathlib import Path

import numpy as np
import pytest

from tests.release import calls

RELEASED = json.loads(Path(__file__).with_name("figures.json").read_text())


@pytest.mark.parametrize(
    ("part", "tolerance"), [("trees", 1e-6), ("decisions", 1e-6), ("point_fits", 2e-3)]
)
def test_a_script_of_the_release_gives_the_same_figures(part, tolerance):
    figures = calls.figures_of(getattr(calls, part))
    for name, released in RELEASED[part].items():
        np.testing.assert_allclose(figures[name], released, tolerance, 1e-8, err_msg=name)


@pytest.mark.examples
def test_posteriors_agree_with_those_of_the_release_within_monte_carlo_error():
    # From 400 effective draws a quartile has a standard error of 0.05 interquartile ranges, and
    # the difference of two has 0.07. The bound is 3.5 of those.
    figures = calls.figures_of(calls.posteriors)
    for name, quartiles in RELEASED["posteriors"].items():
        lower, _, upper = np.array(quartiles)
        assert np.all(abs(np.subtract(figures[name], quartiles)) < 0.25 * (upper - lower)), name
