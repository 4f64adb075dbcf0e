"""Caveats that follow from the data. The trees are given, so their totals are known exactly."""

import copy
import json
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest

import mbt_bayes as mbt
from mbt_bayes.birth_pulse.trees import PulseTrees
from mbt_bayes.core.caveats import Caveat
from mbt_bayes.core.life_cycle import FitInputs
from mbt_bayes.results.estimate import Estimate
from mbt_bayes.results.support import data_caveats

TREE = mbt.MBT([], [2.0], [0.5])
LIVES = TREE.simulate(400, 30, seed=1)
WHOLE_LIFE = {"net_reproduction", "growth_rate", "generation_time", "extinction", "projection"}


def estimate(data, lam=2.0, mu=0.5):
    return Estimate(data, mbt.MBT([], [[lam]] * 2, [[mu]] * 2), life_cycle=mbt.BirthFlow(1))


def by_label(fit):
    return {caveat.label: caveat for caveat in fit.caveats}


def from_age(age):
    return mbt.LifeVectors([[-2] * age + v[age:] for v in LIVES if len(v) > age + 1], entry=age)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_plenty_of_whole_lives_give_no_caveat():
    fit = estimate(LIVES)
    assert fit.caveats == fit.summary().attrs["caveats"] == fit.bands().attrs["caveats"] == ()


def test_a_caveat_is_a_sentence_that_survives_copying_pickling_and_json():
    caveat = Caveat("Too few.", "few", {"fertility"}, (3, np.inf), severe=True, kind="misfit")
    stored = Caveat.from_record(json.loads(json.dumps(caveat.to_record(), allow_nan=False)))
    for again in (copy.deepcopy(caveat), pickle.loads(pickle.dumps(caveat)), stored):
        assert (again, vars(again)) == ("Too few.", vars(caveat))


def test_a_caveat_bears_only_on_its_own_answers_and_ages():
    caveat = Caveat("Missed.", "missed", {"mortality"}, (3, 5))
    assert [caveat.bears_on("mortality", age) for age in (2, 3, 4, 5)] == [0, 1, 1, 0]
    assert [caveat.bears_on("survival", age) for age in (3, 4, 9)] == [0, 1, 1]
    assert not caveat.bears_on("fertility", 3)
    assert not caveat.bears_on("net_reproduction")


@pytest.mark.parametrize(
    ("vectors", "label", "severe"),
    [
        ([[2, 3, -1]], "only 1 female", True),
        ([[2, 3, -1]] * 7, "only 7 females", False),
        ([[2, 3, -2]] * 7, "no deaths", True),
        ([[0, 0, -2]] * 30, "no deaths", True),
        ([[0, 0, -2]] * 30, "no births", True),
        ([[1, -1]] * 4 + [[1, 1, -2]] * 30, "only 4 deaths", False),
        ([[1, -1]] * 6 + [[0, 0, -1]] * 30, "only 6 births", False),
        ([[-2, -1], [-2, -2, -1]] * 30, "no counts of young", True),
    ],
)
def test_too_little_data_is_counted_and_touches_every_risk(vectors, label, severe):
    caveat = by_label(estimate(mbt.LifeVectors(vectors)))[label]
    assert caveat.severe == severe
    assert caveat.touches >= WHOLE_LIFE


def test_few_births_leave_mortality_and_life_expectancy_alone():
    fit = estimate(mbt.LifeVectors([[min(k, 0) for k in life] for life in LIVES]))
    (caveat,) = fit.caveats
    assert not caveat.touches & {"mortality", "life_expectancy"}


def test_a_table_that_gives_no_numbers_is_not_taken_for_a_small_one():
    table = mbt.GlobalRates(range(12), mortality=0.4, fertility=1.5)
    assert estimate(table).caveats == ()


def test_adults_alone_say_what_survival_would_replace_the_population():
    (caveat,) = estimate(from_age(2)).caveats
    assert (caveat.label, caveat.severe) == ("no data before age 2", True)
    # An adult has lam / mu = 4 daughters, and exp(-2 mu) of newborns reach age 2.
    assert "R0 would be 1 if a share of 0.25 " in caveat
    assert "the fit guesses 0.37" in caveat
    assert "--known-survival 2," in caveat
    assert "below 1 even if all reached it" in estimate(from_age(2), lam=0.4).caveats[0]


def test_adults_alone_keep_their_adult_rates_free_of_that_caveat():
    fit = estimate(from_age(2))
    (caveat,) = fit.caveats
    assert fit.summary().attrs["caveats"] == (caveat,)
    assert caveat.bears_on("mortality", 1)
    assert not caveat.bears_on("mortality", 2)
    assert not caveat.bears_on("fertility", 2)


def test_a_handful_of_young_among_many_adults_is_a_caveat():
    adults = list(from_age(2))
    lives = mbt.LifeVectors([*adults, *[[0, 1, 2, -1]] * 3], entry=[2] * len(adults) + [0] * 3)
    assert list(by_label(estimate(lives))) == ["few females before age 2"]


@pytest.mark.parametrize(("end", "extent"), [(1, "mostly"), (3, "partly")])
def test_the_share_from_ages_with_no_data_is_that_of_the_exponential_tail(end, extent):
    found = by_label(estimate(TREE.simulate(400, end, seed=1)))
    for total in ("R0", "life expectancy"):
        caveat = found[f"{total} {extent} extrapolated"]
        assert f"About {np.exp(-0.5 * end):.0%} of {total} " in caveat
        assert caveat.severe == (extent == "mostly")


def test_a_gap_in_the_counts_extrapolates_r0_and_not_life_expectancy():
    gap = [[-2 if age == 1 and k >= 0 else k for age, k in enumerate(life)] for life in LIVES]
    fit = estimate(mbt.LifeVectors(gap))
    (caveat,) = fit.caveats
    assert f"About {np.exp(-0.5) - np.exp(-1):.0%} of R0 " in caveat
    assert "no fertility data from age 1 to 2" in [c.label for c in fit.bands().attrs["caveats"]]
    assert [len(ax.patches) for ax in fit.plot()] == [1, 2, 1]


def test_bands_beyond_the_data_carry_a_caveat_that_the_fit_does_not():
    (caveat,) = estimate(LIVES).bands([1, 50]).attrs["caveats"]
    assert caveat.label == f"no data from age {len(LIVES.to_rates())}"


def test_founders_are_doubted_only_at_ages_that_the_data_hardly_hold():
    fit = estimate(LIVES)
    scarce = int(np.argmax(LIVES.to_rates().at_risk < 10))
    assert fit.decision_caveats([0, scarce - 1]) == ()
    assert fit.decision_caveats([scarce])[0].label == f"few females aged {scarce}"
    assert "older than any in the data" in fit.decision_caveats([50])[0]


def test_lives_that_mostly_just_stop_point_to_sightings():
    stopped = [life[:-1] if i % 3 else life for i, life in enumerate(LIVES)]
    assert 'layout="sightings"' in by_label(estimate(mbt.LifeVectors(stopped)))["most lives lost"]


def test_lives_that_the_end_of_the_study_cuts_short_are_not_lost():
    stopped = [life[:-1] if i % 3 else life for i, life in enumerate(LIVES)]
    born = [2020 - len(life) for life in stopped]
    assert "most lives lost" not in by_label(estimate(mbt.LifeVectors(stopped, birth_years=born)))


@pytest.mark.parametrize("fate", ["lost", "censored"])
def test_a_file_whose_females_are_mostly_marked_as_lost_keeps_that_caveat(fate, recwarn):
    frame = LIVES.to_frame()
    frame.loc[(frame.fate == "died") & (frame.index % 3 > 0), "fate"] = fate
    fit = estimate(mbt.read_life_vectors(frame))
    assert ("most lives lost" in by_label(fit)) == (fate == "lost") == bool(recwarn)


def test_young_and_old_ages_with_no_data_are_shaded_and_the_risk_is_stamped():
    adults = from_age(2)
    axes = estimate(adults).plot()
    for ax in axes:
        young, old = ax.patches
        assert (young.get_x(), young.get_width(), old.get_x()) == (0, 2, len(adults.to_rates()))
    assert [text.get_text() for text in axes[2].texts] == ["no data before age 2"]


def test_certain_extinction_is_drawn_at_a_finite_horizon():
    ax = estimate(LIVES, lam=0.3).plot()[2]
    assert ax.get_title("left") == "(c) Extinction within 5 years"
    fall = np.exp((0.3 - 0.5) * 5)  # Kendall's formula for a linear birth-and-death process
    np.testing.assert_allclose(ax.lines[0].get_ydata(), 0.5 * (1 - fall) / (0.5 - 0.3 * fall), 1e-4)
    assert estimate(LIVES).plot()[2].get_title("left") == "(c) Extinction"


def test_the_marmots_life_table_has_its_published_r0_and_generation_time():
    trees = PulseTrees.from_probabilities([[0.4]] * 2, [0, 0.5])
    seasonal = Estimate(mbt.example("marmot"), trees, life_cycle=mbt.BirthFlow(1))
    observed = seasonal.summary(observed=True).observed
    assert observed.net_reproduction == pytest.approx(0.67, abs=0.005)
    assert observed.generation_time == pytest.approx(4.49, abs=0.01)
    daughters = np.array([0, 0, 95, 102, 106, 75, 45, 34, 37, 16, 9]) / 773
    assert daughters @ np.exp(-observed.growth_rate * np.arange(11)) == pytest.approx(1)
    flowing = estimate(mbt.example("marmot")).summary(observed=True).observed
    assert flowing.generation_time == pytest.approx(observed.generation_time + 0.5)


def test_a_life_table_of_adults_alone_has_no_totals_and_the_frames_keep_their_columns():
    fit = estimate(from_age(2))
    assert fit.summary(observed=True).observed.isna().all()
    assert list(fit.summary()) == ["estimate", "lower", "upper"]


def test_bands_side_by_side_keep_the_caveats_of_each_fit():
    adults = estimate(from_age(2))
    table = mbt.compare_bands({"all": estimate(LIVES), "adults": adults}, ages=[0, 3])
    assert table.attrs["caveats"] == adults.caveats


@pytest.mark.parametrize(("typed", "mended"), [(0.0833333, True), (0.0833, True), (0.04, False)])
def test_a_known_survival_at_a_rounded_month_counts_for_that_month(typed, mended):
    lives = mbt.LifeVectors(list(from_age(1)), width=1 / 12, entry=1 / 12)
    evidence = FitInputs(lives, known=(mbt.KnownSurvival(age=typed, estimate=0.5, se=0.05),))
    found = [caveat.label for caveat in data_caveats(estimate(lives).trees, evidence)]
    assert ("no data before age 0.0833333" not in found) == mended
