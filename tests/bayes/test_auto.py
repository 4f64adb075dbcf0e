"""life_cycle="auto": its rule, its two cheap scores, and its choices on data of a known kind."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import integrate, stats

import mbt_bayes as mbt
from mbt_bayes.birth_pulse.trees import PulseTrees
from mbt_bayes.core.life_cycle import FitInputs
from mbt_bayes.inference.auto import lives as on_lives
from mbt_bayes.inference.auto import tables, years
from mbt_bayes.inference.auto.candidates import (
    FLOW,
    PULSE,
    YEARS,
    Preference,
    ScoreDifference,
    verdict,
    winner,
)
from mbt_bayes.inference.auto.choose import fit_auto
from mbt_bayes.inference.auto.suits import timing_of_births
from mbt_bayes.inference.bayes.settings import Settings

QUIET = {"life_cycle": "auto", "seed": 1, "progress": False}
SHORT = QUIET | {"draws": 200, "chains": 2, "max_draws": 200}
few_draws = pytest.mark.filterwarnings("ignore::mbt_bayes.ConvergenceWarning")
SINGLE_CALF = PulseTrees.from_probabilities([0.4, 0.2], [0, 0.8])


@pytest.mark.parametrize(
    ("lead", "preferred", "expected"),
    [
        (ScoreDifference(21, 10), PULSE, FLOW),
        (ScoreDifference(-21, 10), FLOW, PULSE),
        (ScoreDifference(19, 10), PULSE, PULSE),
        (ScoreDifference(-19, 10), FLOW, FLOW),
        (ScoreDifference(3, 0.1), PULSE, PULSE),
        (ScoreDifference(1, 10), None, FLOW),
        (ScoreDifference(-1, 10), None, PULSE),
    ],
)
def test_a_lead_of_two_standard_errors_wins_and_the_preference_takes_a_tie(
    lead, preferred, expected
):
    preference = preferred and Preference(preferred, "it is")
    assert winner(lead, preference) == expected
    tied = "too little to tell them apart" in verdict(lead, preference, "lives")
    assert tied == (abs(lead.difference) < 20)


def test_the_timing_of_births_is_read_from_the_dead_and_else_from_births_to_newborns():
    assert timing_of_births(mbt.example("example1")).name == FLOW
    assert timing_of_births(SINGLE_CALF.simulate(400, 10, seed=1)).name == PULSE
    late, at_once = (mbt.LifeVectors([first, [0, 1, -1]]) for first in ([0, -1], [1, -1]))
    assert timing_of_births(late) is None
    assert timing_of_births(at_once).name == FLOW


def test_classes_longer_than_a_year_have_their_births_spread():
    def timing(unit):
        return timing_of_births(mbt.LifeVectors([[0, 1, -1]], width=5, time_unit=unit))

    assert timing("years").name == FLOW
    assert timing("days") is None


def test_a_year_is_scored_with_its_own_effect_unknown():
    """For normal likelihoods, everything but the deviation between years integrates exactly."""
    seen, error = np.array([-0.9, -0.2, 0.1, 0.3, 1.0]), 0.25

    def density(values, sd):
        covariance = 1 + (error**2 + sd**2) * np.eye(len(values))
        return stats.multivariate_normal(cov=covariance).pdf(values)

    def log_ratio(values):
        varying = integrate.quad(lambda sd: density(values, sd) * stats.halfnorm.pdf(sd), 0, 6)[0]
        return np.log(varying / density(values, 0))

    expected = [log_ratio(seen) - log_ratio(np.delete(seen, year)) for year in range(len(seen))]
    traced = stats.norm.logpdf(years.TRACED, seen[:, None], error)
    np.testing.assert_allclose(years.gains_by_year(traced[None]), expected, atol=0.02)


def test_the_traced_likelihood_of_a_year_is_that_of_its_binomial_deaths():
    dead, alive = {2001: 3, 2002: 8}, {2001: 7, 2002: 2}
    born = [year for fate in (dead, alive) for year, count in fate.items() for _ in range(count)]
    lives = mbt.LifeVectors([[-2, -1]] * 11 + [[-2, -2]] * 9, birth_years=born)
    cycle = mbt.BirthPulse(mortality="1", years=True).settled(FitInputs(lives), 1, 1)[0]
    draws = xr.Dataset({"coefficient": (("chain", "draw", "term"), [[[-0.1], [-0.3]]])})
    traced = years.traced_likelihood(cycle, draws, lives)
    hazard = np.exp(-0.2 + years.TRACED)
    for place, year in enumerate(dead):
        expected = dead[year] * np.log(-np.expm1(-hazard)) - alive[year] * hazard
        assert np.ptp(traced[0, place] - expected) < 1e-9
    assert np.ptp(traced[1:]) < 1e-9  # there are no older females, and no births


def test_birth_flow_is_screened_out_by_single_calves_and_not_by_its_own_lives():
    calves = SINGLE_CALF.simulate(400, 10, seed=1)
    behind = on_lives.screen_flow(calves, SINGLE_CALF.log_likelihood(calves), None, 1, 1)
    assert not behind.could_win and behind.lead.is_clear
    own = mbt.example("example1")
    truth = mbt.example_tree("example1").log_likelihood(own)
    assert on_lives.screen_flow(own, truth, None, 1, 1).could_win


def test_a_class_of_a_table_is_scored_by_a_fit_that_has_not_seen_it():
    table, hidden = mbt.example("marmot"), []
    tree, other = (PulseTrees.from_probabilities(q, 0.5) for q in (0.3, 0.4))

    def peak(evidence):
        hidden.extend(np.flatnonzero(np.isnan(evidence.data.mortality + evidence.data.fertility)))
        assert hidden.pop() == 15  # the table itself has no mortality there
        return tree

    scores = tables.held_out_scores(FitInputs(table), peak)
    assert sorted(hidden) == list(range(1, 14))
    females = table.at_risk[1:14]
    deaths = np.round(females * table.mortality[1:14])
    expected = stats.binom.logpmf(deaths, females, 0.3) - stats.binom.logpmf(deaths, females, 0.4)
    np.testing.assert_allclose(
        scores - tables.held_out_scores(FitInputs(table), lambda _: other), expected, atol=1e-9
    )


def with_only_flow(fit, evidence):
    """``fit_auto``, where birth pulse fails and birth flow gives this fit."""

    def fit_cycle(cycle, _):
        if isinstance(cycle, mbt.BirthPulse):
            raise mbt.FitError("No start was finite.")
        return fit

    return fit_auto(evidence, Settings.checked(10, 10, 2, None, "nutpie", 1, False), 1, fit_cycle)


def test_a_candidate_that_fails_is_reported(example_fit):
    fit = with_only_flow(example_fit, FitInputs(example_fit.data))
    assert fit.candidates.status.to_dict() == {PULSE: "failed", FLOW: "sampled"}
    assert "Birth pulse could not be fitted. No start was finite." in fit.notes
    assert example_fit.candidates is None


def test_if_no_candidate_is_left_the_failure_is_raised(example_fit):
    unknown_ages = mbt.LifeVectors([[0, 1, -1], [0, -1]], entry_max=[2, 0])
    with pytest.raises(mbt.FitError, match="No start was finite"):
        with_only_flow(example_fit, FitInputs(unknown_ages))


def test_priors_and_unequal_classes_leave_only_birth_flow(example_fit):
    unequal = mbt.LifeVectors([[0, 1, -1]], width=[1, 4])
    for reason, evidence in {
        "Priors": FitInputs(example_fit.data, mbt.Priors()),
        "unequal width": FitInputs(unequal),
    }.items():
        pulse = with_only_flow(example_fit, evidence).candidates.loc[PULSE]
        assert pulse.status == "ruled out" and reason in pulse.remark


def test_phases_do_not_go_with_auto():
    with pytest.raises(mbt.DataError, match="phases=3 is for birth flow"):
        mbt.fit(mbt.example("example1"), 3, **QUIET)


def test_a_seasonal_breeder_in_alike_years_gets_plain_birth_pulse_and_its_file_says_why(tmp_path):
    fit = mbt.fit(mbt.example("seasonal"), **QUIET)
    assert replace(fit.life_cycle, first_breeding=None) == mbt.BirthPulse()
    table = fit.candidates
    assert table.chosen.to_dict() == {PULSE: True, FLOW: False, YEARS: False}
    assert table.status[FLOW] == table.status[YEARS] == "screened"
    assert f"{-table.difference[FLOW]:,.1f} in log-score" in " ".join(fit.notes)
    fit.save(tmp_path / "fit.nc")
    loaded = mbt.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.candidates, table)
    assert loaded.notes == fit.notes


@few_draws
@pytest.mark.examples
def test_good_and_bad_years_are_included():
    fit = mbt.fit(mbt.example("seasonal-years"), **SHORT)
    assert fit.life_cycle.years
    assert fit.candidates.held_out[YEARS] == "years"
    assert any("did not try the covariates (site, females)" in note for note in fit.notes)


@pytest.mark.examples
@few_draws
def test_example_1_gets_birth_flow_by_the_difference_of_the_two_loo_scores():
    lives = mbt.example("example1")
    fit = mbt.fit(lives, **SHORT)
    pulse = mbt.fit(lives, **SHORT | {"life_cycle": "birth-pulse"})
    assert isinstance(fit.life_cycle, mbt.BirthFlow)
    assert fit.candidates.difference[FLOW] == pytest.approx(fit.loo().elpd - pulse.loo().elpd)


@few_draws
@pytest.mark.examples
def test_the_marmots_table_gets_birth_pulse():
    fit = mbt.fit(mbt.example("marmot"), **SHORT)
    assert isinstance(fit.life_cycle, mbt.BirthPulse) and fit.life_cycle.births == "start"
    assert set(fit.candidates.held_out) == {"classes"}


@pytest.mark.examples
@pytest.mark.parametrize(
    ("name", "chosen"),
    [
        ("red_squirrel/daughters.csv", PULSE),
        ("song_sparrow/chicks.csv", PULSE),
        ("killer_whale/calves.csv", PULSE),
        ("soay_sheep/lambs.csv", YEARS),
    ],
)
def test_real_seasonal_breeders_get_birth_pulse_without_sampling_birth_flow(
    real_data, name, chosen
):
    table = mbt.fit(mbt.read_life_vectors(real_data(name)), **QUIET).candidates
    assert table.chosen.idxmax() == chosen
    assert table.status[[chosen, FLOW]].tolist() == ["sampled", "screened"]
