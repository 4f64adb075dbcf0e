"""The statistical checks fail when their claims do. Given figures stand in for the fits."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from mbt_bayes import DataWarning
from verification import __main__ as command
from verification import comparison, coverage, release, seeds, spare_phases, tables
from verification.common import CURVES, Runner, judge


def giving(result):
    """A runner that answers each call with ``result(*arguments)``."""
    return lambda _, rows: [result(*row) for row in rows]


@pytest.mark.parametrize(
    ("verdicts", "whole", "status"),
    [
        ([True, np.True_], True, 0),
        ([True, None], None, 3),
        ([None, np.False_], False, 1),
        ([], None, 3),
    ],
)
def test_a_part_passes_only_if_every_claim_was_checked_and_holds(
    monkeypatch, verdicts, whole, status
):
    claims = {f"claim {i}": verdict for i, verdict in enumerate(verdicts)}
    assert judge(claims) is whole
    monkeypatch.setattr(seeds, "verify", lambda run: judge(claims))
    monkeypatch.setattr("sys.argv", ["verification", "seeds"])
    assert command.main() == status


@pytest.mark.parametrize(("fertility", "passes"), [(0.84, False), (0.91, True)])
def test_spare_phases_fail_below_ninety_percent_however_noisy(fertility, passes):
    def rows(tree, number, slow_phase):
        shares = dict.fromkeys(CURVES, 0.95) | {"fertility": fertility + 0.2 * (-1) ** number}
        how = {"tree": tree, "number": number, "phases": 5, "converged": True}
        return how | shares | {"width of fertility": 1.0}

    assert spare_phases.verify(giving(rows)) is passes


@pytest.mark.parametrize(("share", "passes"), [(0.9, False), (0.95, True), (np.nan, False)])
def test_coverage_fails_outside_its_range_however_noisy(share, passes):
    def row(method, design, example, number):
        shares = dict.fromkeys(CURVES, 0.95) | {"survival": share + 0.2 * (-1) ** number}
        return {"method": method, "design": design, "example": example, "converged": True} | shares

    assert coverage.verify(giving(row)) is passes


@pytest.mark.parametrize(("odd", "passes"), [(0.89, False), (np.nan, False), (1.1, True)])
def test_one_age_with_too_narrow_a_band_fails_a_table(odd, passes):
    ratios = [1.2, odd, 1.2]
    bands = pd.DataFrame({"curve": "fertility", "age": range(3), "covered": True, "ratio": ratios})
    assert judge(tables.example_claims(giving(lambda name: bands.assign(example=name)))) is passes


@pytest.mark.parametrize(("odd", "passes"), [(1.6, False), (0.74, False), (1.2, True)])
def test_one_age_with_an_unlike_band_fails_the_comparison(odd, passes):
    bands = pd.DataFrame(
        {"fit": "delta", "curve": "fertility", "age": range(3), "width_ratio": [1, odd, 1]}
    )
    assert judge(comparison.bands(giving(lambda *_: bands))) is passes


def test_claims_about_published_data_do_not_pass_without_them(monkeypatch, tmp_path):
    monkeypatch.setenv("MBT_BAYES_DATA", str(tmp_path))
    assert judge(comparison.optima(giving(None))) is None
    assert judge(tables.country_claims(giving(None))) is None


@pytest.mark.parametrize(
    ("converged", "shift", "passes"), [(True, 0.05, True), (False, 0, False), (True, 0.2, False)]
)
def test_one_stray_seed_on_the_sparrows_fails(monkeypatch, converged, shift, passes):
    def fit(name, phases, seed):
        stray = (name, seed) == ("sparrows", 2)
        figures = dict.fromkeys(["R-hat", "ESS", "divergent %", "CPU s"], 1.0)
        bands = pd.DataFrame({"estimate": [0.5, 0.5 + shift * stray], "lower": 0.0, "upper": 1.0})
        return figures | {"converged": converged or not stray}, bands

    monkeypatch.setattr(seeds, "available", lambda name: True)
    assert seeds.verify(giving(fit)) is passes


@pytest.mark.parametrize(
    ("change", "converged", "passes"),
    [
        (lambda x: x, True, True),
        (lambda x: x, False, False),
        (lambda x: x + 0.25, True, False),
        (lambda x: x * 0.8, True, False),
        (lambda x: x * np.nan, True, False),
    ],
    ids=["same", "unconverged", "shifted", "narrower", "undefined"],
)
def test_only_chance_may_part_a_posterior_from_the_releases(monkeypatch, change, converged, passes):
    def fit(folder, name, seed):
        noise = np.random.default_rng(seed).normal(size=(4, 4000))
        chains = lfilter([0.6], [1, -0.8], noise)  # standard normal, and autocorrelated
        here = folder == release.HERE
        draws = {"R0": change(chains) if here else chains, "extinction": 1 + 1e-15 * noise * here}
        return release.Fitted(converged or not here, draws)

    monkeypatch.setattr(release, "available", lambda name: True)
    monkeypatch.setattr(release, "release_folder", lambda _: "elsewhere")
    assert release.verify(giving(fit)) is passes


@pytest.mark.parametrize("folder", ["", str(release.HERE)], ids=["none", "this version"])
def test_without_the_release_its_check_is_skipped_and_says_why(monkeypatch, capsys, folder):
    monkeypatch.setenv("MBT_BAYES_RELEASE", folder)
    assert release.verify(giving(None)) is None
    assert "MBT_BAYES_RELEASE" in capsys.readouterr().out


def halved(number):
    if number % 2:
        warnings.warn(f"{number} is odd", DataWarning, stacklevel=1)
    return number // 2


def test_warnings_are_counted_even_when_results_are_reused(tmp_path, capsys):
    for _ in range(2):
        assert Runner(1, str(tmp_path))(halved, [(1,), (2,), (5,)]) == [0, 1, 2]
        assert "2 of 3 calls of halved gave a DataWarning" in capsys.readouterr().out
