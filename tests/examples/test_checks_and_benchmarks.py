"""verification/ and benchmarks/ run to their ends, at sizes too small to judge anything by."""

import os
from functools import partial
from importlib import import_module

import numpy as np
import pandas as pd
import pytest

import mbt_bayes as mbt
from mbt_bayes.backend.plan import make_plan
from verification import coverage
from verification.__main__ import PARTS, main
from verification.common import PUBLISHED, Runner, available
from verification.seasonal import coverage_claims
from verification.verdicts import SPECIES

pytestmark = pytest.mark.examples
EFFORT = {
    "fit": {"chains": 2, "draws": 100, "tune": 100, "max_draws": 100},
    "fit_mle": {"starts": 1},
    "fit_least_squares": {"starts": 1},
    "bootstrap": {"starts": 1, "replicates": 4},
}
# The parts that can do nothing without published data, each with one of its files.
NEEDS_DATA = {
    "pulse_real": "squirrels",
    "years_real": "sheep",
    "counts_jags": "hoopoes counts",
    "counts_hindcasts": "shrikes counts",
    "viability": "vortex",
}
SHORT_LIVED = {"short": SPECIES["short"]}
ONE_TREE = {"example3": mbt.example_tree("example3")}
# By part: smaller values for its constants, and words from the last thing that it prints.
CHECKS = {
    "others": ({}, "if entry is ignored"),
    "calibration": ({"DATASETS": 2}, "The least p-value"),
    "coverage": ({"DATASETS": 1, "EXAMPLES": {"example1": (60, 6)}}, "delta, late and censored"),
    "spare_phases": ({"DATASETS": 1, "COMPARED": 1, "TREES": ONE_TREE, "LIVES": 60}, "widens no"),
    "seeds": ({"SEEDS": [1, 2], "CASES": [("example3", 2)]}, "the seeds converge and agree"),
    "tables": ({"COUNTRIES": ["usa"], "EXAMPLES": ["example1"]}, "usa: the fit converges"),
    "priors": ({"CASES": [("marmot", 2)]}, "the medians stay inside"),
    "comparison": ({"SEEDS": [1], "REPLICATES": 4}, "a replicate's few starts"),
    "msil_censoring": ({"DATASETS": 2, "PHASES": [1, 2]}, "Choice less that from complete lives"),
    "release": ({"CASES": {"marmot": 2}, "SAMPLING": EFFORT["fit"]}, "both fits converge"),
    "likelihood": ({"LIVES": 400, "BATCHES": 4}, "the gradient has a mean of zero"),
    "pulse_calibration": ({"DATASETS": 2}, "The least p-value"),
    "pulse_coverage": ({"DATASETS": 1, "SIZES": [50]}, "no cell is significantly"),
    "pulse_real": ({"LEAST_LOO": {"squirrels": 0}, "SEEDS": [1], "WIDTHS": []}, "their life table"),
    "years_coverage": ({"DATASETS": 1, "SETTLING": 2, "YEARS": 6}, "no cell is significantly"),
    "years_real": (
        {
            "LIVES": {"sheep": "sheep"},
            "COHORTS": {"sheep": (1994, 2015, 19)},
            "MODELS": {"neither": {}},
        },
        "the ewes' risk",
    ),
    "detection": ({"DATASETS": 1, "DETECTIONS": [0.8], "MARKED": 40, "CAUGHT": 20}, "no cell is"),
    "basta": (
        {"DATASETS": 1, "BIRTHS_A_YEAR": 2, "available": lambda _: False},
        "BaSTA's own file",
    ),
    "load": ({"DATASETS": 1, "YEARS": 8, "available": lambda _: False}, "the sparrows"),
    "updating": ({"TRIALS": 1}, "no cell is significantly"),
    "choosing": ({"DATASETS": 1, "YEAR_DEVIATION": {"birth pulse": 0.0}, "LIVES": 60}, "are dated"),
    "flags": ({"RIGHT_FITS": 1, "WRONG_FITS": 1, "LIVES": 60}, "menopause: named"),
    "counts_jags": ({"by_default": lambda _: True}, "converge by default"),
    "counts_coverage": ({"DATASETS": 1, "SIZES": [50]}, "is covered"),
    "counts_hindcasts": ({"STUDIES": ["shrikes"]}, "the fans hold"),
    "viability": ({"RUNS": 100}, "agrees"),
    "plans": (
        {"SPECIES": SHORT_LIVED, "HARSHNESS": [0], "STUDIES": 1, "TRUE_RUNS": 20},
        "give a plan",
    ),
    "verdicts": ({"SPECIES": SHORT_LIVED}, "well-run studies are green"),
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
    phases = None if options.keys() & {"life_cycle", "counts"} else min(phases or 2, 2)
    return function(data, phases, **options | effort)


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
    if part in NEEDS_DATA and not available(NEEDS_DATA[part]):
        pytest.skip(f"set MBT_BAYES_DATA to a folder that holds {PUBLISHED[NEEDS_DATA[part]]}")
    if part == "others":
        for package in ("phasedist", "lifelines"):
            pytest.importorskip(package)
    if part == "release" and not os.environ.get("MBT_BAYES_RELEASE"):
        pytest.skip("set MBT_BAYES_RELEASE to a folder that holds release 0.1.0")
    constants, last_words = CHECKS[part]
    module = shrunk(f"verification.{part}", constants)
    fewer = {"seeds": 1, "kinds": list(module.KINDS)[:1]} if part == "verdicts" else {}
    module.verify(Runner(jobs=1, resume=None), **fewer)
    assert last_words in capsys.readouterr().out


def test_every_part_has_a_smoke_test():
    assert set(PARTS) == set(CHECKS)


@pytest.mark.parametrize("broken", [None, "entry", "widths"])
def test_verification_exits_with_1_only_if_the_likelihood_is_broken(broken, monkeypatch):
    def plan(codes, offsets, entry, widths, group=None):
        entry = 0 * entry if broken == "entry" else entry  # late entrants are not conditioned
        return make_plan(codes, offsets, entry, widths * (1.05 if broken == "widths" else 1), group)

    monkeypatch.setattr("mbt_bayes.core.lives.make_plan", plan)
    assert main(["likelihood", "--jobs=1"]) == (1 if broken else 0)


@pytest.mark.parametrize(("coverage", "passes"), [(0.95, True), (0.9, False), (1.0, False)])
def test_the_claims_on_coverage_fail_for_bands_too_narrow_or_too_wide(coverage, passes):
    held = pd.DataFrame(np.random.default_rng(1).binomial(10, coverage, (200, 4)) / 10)
    assert all(coverage_claims(held.groupby(held.index % 4)).values()) == passes


@pytest.mark.parametrize("part", BENCHMARKS)
def test_a_benchmark_runs_to_its_last_figure(part, shrunk, capsys):
    constants, last_words = BENCHMARKS[part]
    shrunk(f"benchmarks.{part}", constants).measure()
    assert last_words in capsys.readouterr().out
