"""What birth pulse cannot fit is refused with its cause, before anything is compiled."""

import numpy as np
import pytest

import mbt_bayes as mbt
from mbt_bayes.core.life_cycle import FitInputs
from tests.pulse.studies import YEARLY, Unsampled, as_lives, followed

FEMALES = followed()
LIVES = as_lives(FEMALES)
TABLE = LIVES.to_rates()
GAP = ["north"] * 7 + [None] + ["south"] * 42


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (mbt.LifeVectors([[0, 1, -1], [1, 0, 2]], width=[1, 4, 5]), {}, "birth.flow"),
        (mbt.GlobalRates([0, 1, 5], mortality=[0.3] * 3, fertility=[0, 1, 1]), {}, "birth.flow"),
        (LIVES, {"mortality": "s(age) + habitat"}, "habitat.*They have.*site"),
        (as_lives(FEMALES, covariates={"site": GAP}), {"fertility": "site"}, "site is missing.*8"),
        (as_lives(FEMALES, yearly=YEARLY.drop(2003)), {"mortality": "rain"}, "no rain for 2003"),
        (as_lives(FEMALES, yearly=YEARLY.drop(2003)), {"density": "females"}, "females for 2003"),
        (as_lives(FEMALES, birth_years=None, yearly=None), {"years": True}, "no calendar years"),
        (mbt.LifeVectors([[0, -1], [1, -2]], birth_years=2000), {"years": True}, "one calendar"),
        (LIVES, {"density": "census"}, "census.*yearly table.*rain, females"),
        (LIVES, {"density": "rain"}, "number of females"),
        (LIVES, {"detection": "1"}, "not sightings"),
        (LIVES, {"first_breeding": 2}, "a birth at age 1"),
        (LIVES, {"first_breeding": 0.5}, "start of a class"),
        (LIVES, {"mortality": "log(age)"}, "no finite value where age is 0"),
        (LIVES, {"mortality": "s(site)"}, "needs numbers"),
        (LIVES, {"mortality": "I(site + 1)"}, "sums on text"),
        (TABLE, {"mortality": "site"}, "table.*no site"),
        (TABLE, {"years": True}, "table.*no year"),
    ],
)
def test_data_that_cannot_bear_the_options_are_refused(data, options, message):
    with pytest.raises(mbt.DataError, match=message):
        mbt.fit(data, life_cycle=mbt.BirthPulse(**options), progress=False)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"births": "end"}, '"start" or "spread"'),
        ({"memory": "yes"}, "True or False"),
        ({"years": 2001}, "True or False"),
        ({"density": 3}, "yearly covariate"),
        ({"first_breeding": -1}, "first_breeding"),
        ({"prior_width": 0}, "prior_width"),
        ({"fertility": 0.4}, "must be a formula"),
        ({"density": "females", "mortality": "females"}, "already acts"),
    ],
)
def test_options_that_cannot_be_are_refused(options, message):
    with pytest.raises(mbt.DataError, match=message):
        mbt.BirthPulse(**options)


def test_what_belongs_to_birth_flow_is_refused():
    with pytest.raises(mbt.DataError, match="phases=3 is for birth flow"):
        mbt.fit(LIVES, 3, life_cycle="birth-pulse")
    with pytest.raises(mbt.DataError, match="prior_width"):
        mbt.fit(LIVES, life_cycle="birth-pulse", priors=mbt.Priors())


@pytest.mark.parametrize(
    ("options", "message"),
    [({}, "smooth"), ({"mortality": "1", "fertility": "1", "years": True}, r"C\(year\)")],
)
def test_what_only_a_prior_holds_has_no_mle(options, message):
    with pytest.raises(mbt.DataError, match=message):
        mbt.fit_mle(LIVES, life_cycle=mbt.BirthPulse(**options))


@pytest.fixture(scope="module")
def fit():
    sites = ["east"] + ["north", "south"] * 24 + ["north"]
    lives = as_lives(FEMALES, covariates={**LIVES.covariates, "site": sites})
    options = {"mortality": "site + log(mass)", "fertility": "1", "years": True}
    return Unsampled(lives, (2, 10), **options).fit


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ({"site": "moon"}, "no site='moon'.*'east', 'north', 'south'"),
        ({"habitat": "wood"}, "no habitat.*depends on.*site"),
        ({"year": 1990}, "no year 1990.*2000 to 2006"),
        ({"mass": -1}, "not a finite number"),
        ({"mass": "heavy"}, "mass"),
        ({"mass": np.nan}, "one finite number"),
        ({"mass": [20, 25]}, "one finite number"),
    ],
)
def test_a_setting_that_was_not_fitted_is_refused(fit, setting, message):
    with pytest.raises(mbt.DataError, match=message):
        fit.at(**setting)


@pytest.mark.filterwarnings("ignore::mbt_bayes.ConvergenceWarning")
def test_a_level_seen_once_has_finite_answers_and_a_warning_that_names_it(fit):
    with pytest.warns(mbt.DataWarning, match="only 1 female with site = east"):
        assert np.isfinite(fit.at(site="east").summary().to_numpy()).all()


def test_lives_unlike_those_fitted_cannot_be_scored(fit):
    with pytest.raises(mbt.DataError, match="depends on mass, site"):
        fit.trees.log_likelihood(mbt.LifeVectors([[0, 1, -1]]))
    with pytest.raises(mbt.DataError, match="width 1"):
        fit.trees.log_likelihood(mbt.LifeVectors([[0, 1, -1]], width=2))


def test_a_month_typed_to_four_decimals_is_the_start_of_its_class():
    lives = mbt.LifeVectors([[0, 0, 1, -1], [0, 0, 2, 1]], width=1 / 12)
    cycle, _ = mbt.BirthPulse(first_breeding=0.1667).settled(FitInputs(lives), 0, 1)
    assert cycle.first_breeding == pytest.approx(2 / 12, rel=1e-12)


def test_a_gap_in_the_years_is_named_wherever_it_matters():
    lives = mbt.LifeVectors(
        [[0, 1, -1], [0, 2, -1], [0, -1]] * 2,
        birth_years=[2000] * 3 + [2005] * 3,
        yearly=YEARLY.drop([2003, 2004]),
    )
    study = Unsampled(lives, density="females", years=True)
    assert [note for note in study.notes if "no count" in note] == [
        "With no count for 2004, 2005 follows its own."
    ]
    with pytest.raises(mbt.DataError, match="2000 to 2006, without 2002, 2003, 2004"):
        study.fit.at(year=2003)
