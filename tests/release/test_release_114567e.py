import json
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.release import calls as first_release

sys.modules["calls"] = first_release  # the script imports its neighbour by that name
from tests.release import calls_114567e as calls  # noqa: E402

RELEASED = json.loads(Path(__file__).with_name("figures_114567e.json").read_text())


@pytest.mark.parametrize(
    ("part", "tolerance"),
    [("trees", 1e-6), ("decisions", 1e-6), ("saved_fits", 1e-6), ("point_fits", 2e-3)],
)
def test_a_script_of_the_release_gives_the_same_figures(part, tolerance):
    figures = calls.figures_of(getattr(calls, part))
    for name, released in RELEASED[part].items():
        np.testing.assert_allclose(figures[name], released, tolerance, 1e-8, err_msg=name)


def test_the_variables_of_the_models_keep_their_names():
    for model, groups in calls.variables().items():
        for group, names in groups.items():
            assert set(RELEASED["variables"][model][group]) <= set(names), (model, group)


@pytest.mark.examples
def test_posteriors_agree_with_those_of_the_release_within_monte_carlo_error():
    # The bound is that of test_release.py.
    figures = calls.figures_of(calls.posteriors)
    for name, quartiles in RELEASED["posteriors"].items():
        lower, _, upper = np.array(quartiles)
        assert np.all(abs(np.subtract(figures[name], quartiles)) < 0.25 * (upper - lower)), name
