"""verification/ and benchmarks/ run to their ends, at sizes too small to judge anything by."""

import os
from functools import partial
from importlib import import_module

import pytest

import mbt_bayes as mbt
from verification import coverage
from verification.common import Runner

pytestmark = pytest.mark.examples
EFFORT = {
    "fit": {"chains": 2, "draws": 100, "tune": 100, "max_draws": 100},
    "fit_mle": {"starts": 1},
    "fit_least_squares": {"starts": 1},
    "bootstrap": {"starts": 1, "replicates": 4},
}
# By part: smaller values for its constants, and words from the last thing that it prints.
CHECKS = {
    "others": ({}, "if entry is ignored"),
    "calibration": ({"DATASETS": 2}, "The least p-value"),
    "coverage": ({"DATASETS": 1, "EXAMPLES": {"example1": (60, 6)}}, "delta, late and censored"),
    "spare_phases": ({"DATASETS": 1, "EXAMPLES": ["example3"], "LIVES": 60}, "extinction is"),
    "seeds": ({"SEEDS": [1, 2], "CASES": [("example3", 2)]}, "the seeds converge and agree"),
    "tables": ({"COUNTRIES": ["usa"]}, "usa: the fit converges"),
    "priors": ({"CASES": [("marmot", 2)]}, "the medians stay inside"),
    "comparison": ({"SEEDS": [1], "REPLICATES": 4}, "a replicate's few starts"),
    "msil_censoring": ({"DATASETS": 2, "PHASES": [1, 2]}, "Choice less that from complete lives"),
    "release": ({"CASES": {"marmot": 2}, "SAMPLING": EFFORT["fit"]}, "both fits converge"),
}
SCALE = {"SIZES": [50, 100], "PHASES": [2, 3], "WHOLE_FIT_LIVES": 100, "WHOLE_FIT_PHASES": 1}
BENCHMARKS = {
    "scale": (SCALE | {"COUNTS": [1, 2], "RATES": [1, 2]}, "one rate (a year)"),
    "copies": ({}, "The worst relative error"),
    "mle": ({"NOISY_STARTS": 0}, "fit_mle, which adds more starts"),
    "routines": ({"COUNTRIES": ["usa"], "MOST_PHASES": 2}, "AIC, CV and MSIL"),
    "population": ({"DRAWS": 3}, "Simulated 100-year projection"),
    "reading": ({"LIVES": 100}, "shuffled"),
}


def with_little_effort(function, effort, data, phases=None, **options):
    return function(data, min(phases or 2, 2), **options | effort)


@pytest.fixture
def shrunk(monkeypatch, tmp_path):
    """Import a module and replace its constants. Fits get two phases at most, and little effort."""
    for name, effort in EFFORT.items():
        monkeypatch.setattr(mbt, name, partial(with_little_effort, getattr(mbt, name), effort))
    methods = {"posterior": mbt.fit, "bootstrap": mbt.bootstrap, "delta": mbt.fit_mle}
    for name, method in methods.items():
        monkeypatch.setitem(coverage.METHODS, name, method)

    def load(name, constants):
        module = import_module(name)
        for constant, value in constants.items():
            monkeypatch.setattr(module, constant, value)
        if hasattr(module, "FIGURE"):
            monkeypatch.setattr(module, "FIGURE", tmp_path / "figure.png")
        return module

    return load


@pytest.mark.parametrize("part", CHECKS)
def test_a_check_runs_to_its_verdict(part, shrunk, capsys):
    if part == "others":
        for package in ("phasedist", "lifelines"):
            pytest.importorskip(package)
    if part == "release" and not os.environ.get("MBT_BAYES_RELEASE"):
        pytest.skip("set MBT_BAYES_RELEASE to a folder that holds release 0.1.0")
    constants, last_words = CHECKS[part]
    shrunk(f"verification.{part}", constants).verify(Runner(jobs=1, resume=None))
    assert last_words in capsys.readouterr().out


@pytest.mark.parametrize("part", BENCHMARKS)
def test_a_benchmark_runs_to_its_last_figure(part, shrunk, capsys):
    constants, last_words = BENCHMARKS[part]
    shrunk(f"benchmarks.{part}", constants).measure()
    assert last_words in capsys.readouterr().out
