"""The PyMC model and the trees both give the likelihood that plain enumeration gives."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import mbt_bayes as mbt
from tests.pulse.enumeration import DEAD, SEEN, UNKNOWN, UNSURVEYED, Female
from tests.pulse.studies import YEARLY, Unsampled, as_lives, followed, sighted

LINES = {"mortality": "age", "fertility": "age"}
RAIN = YEARLY["rain"].to_dict()


def columns(conditions):
    """The value of every term that these tests' formulas have."""
    age, site, year = conditions["age"], conditions.get("site"), conditions["year"]
    return {
        "age": age,
        "mass": conditions.get("mass"),
        "rain": RAIN[year],
        "C(age > 0)[True]": age > 0,
        **{f"site[{level}]": site == level for level in ("south", "west")},
        **{f"age:site[{level}]": age * (site == level) for level in ("south", "west")},
    }


def assert_enumerated(case, females, truth_of):
    expected = np.log([[truth_of(draw).probability(f) for f in females] for draw in range(2)])
    np.testing.assert_allclose(case.model_terms(), expected, rtol=0, atol=1e-9)
    np.testing.assert_allclose(case.fit.trees.log_likelihood(case.data), expected, 0, 1e-9)


@pytest.mark.parametrize(
    ("law", "options"),
    [
        ("single", {}),
        ("narrow", {}),
        ("wide", {"births": "spread"}),
        ("narrow", {"memory": False, "first_breeding": 0}),
    ],
)
def test_the_likelihood_of_lives_is_that_of_the_curves_that_are_reported(law, options):
    females = followed(law)
    case = Unsampled(as_lives(females, daughter_share=0.4), **options)
    truths = [case.truth(draw) for draw in range(2)]
    assert truths[0].law == law
    assert_enumerated(case, females, truths.__getitem__)


def test_each_class_of_a_life_follows_her_own_covariates_and_the_years():
    females = followed()
    case = Unsampled(as_lives(females), mortality="age * site + rain", fertility="age + mass")
    assert_enumerated(case, females, [case.truth(d, columns) for d in range(2)].__getitem__)


@pytest.mark.parametrize("census_from", [0, 1])
def test_years_and_crowding_shift_first_year_mortality_later_mortality_and_breeding(census_from):
    females = followed()
    options = {"years": True, "density": "females", "census_from": census_from}
    case = Unsampled(as_lives(females), **LINES, **options)
    census = (YEARLY["females"] - YEARLY["females"].loc[2000:2006].mean()).to_dict()

    def truth_of(draw):
        typical = case.truth(draw, columns)
        effects = case.values(draw)["year_effect"].to_pandas().to_dict("list")
        slopes = case.cycle.coefficients(case.fit.trees).iloc[draw].to_dict()

        def log_hazard(c):
            name = "later mortality" if c["age"] else "first-year mortality"
            shift = effects[c["year"]][min(c["age"], 1)]
            return typical.log_hazard(c) + shift + slopes[f"{name}: females"] * census[c["year"]]

        def log_odds(c):
            counted = c["year"] - (census_from == 0)  # the year's young cannot decide their birth
            shift = effects[c["year"]][2] + slopes["breeding: females"] * census[counted]
            return typical.log_odds(c) + shift * c["entered"]

        return replace(typical, log_hazard=log_hazard, log_odds=log_odds)

    assert_enumerated(case, females, [truth_of(draw) for draw in range(2)].__getitem__)


@pytest.mark.parametrize(
    "study",
    [
        {},
        {"counted": False, "found_dead": 0.4},
        {"found_dead": 0.4, "unknown_ages": 0.6},
    ],
    ids=["gaps", "known deaths and no counts", "known deaths and unknown ages"],
)
def test_sightings_have_the_likelihood_of_every_fate_that_they_allow(study):
    females = sighted(**study)
    case = Unsampled(as_lives(females), **LINES, detection="C(age > 0) + site")
    assert_enumerated(case, females, [case.truth(d, columns) for d in range(2)].__getitem__)


@pytest.mark.parametrize("unknown_ages", [0, 0.6])
def test_sightings_follow_the_reported_curves_beyond_the_oldest_female_seen(unknown_ages):
    females = sighted(unknown_ages=unknown_ages)
    case = Unsampled(as_lives(females), detection="s(age)" if unknown_ages else None)
    assert_enumerated(case, females, [case.truth(draw) for draw in range(2)].__getitem__)


def test_a_new_life_older_than_any_fitted_follows_the_reported_curves():
    case, female = Unsampled(as_lives(followed())), Female(5, [1, 0, 2, 0, 1, DEAD], 2000)
    expected = np.log([[case.truth(draw).probability(female)] for draw in range(2)])
    np.testing.assert_allclose(case.fit.trees.log_likelihood(as_lives([female])), expected, 1e-9)


def test_an_unknown_age_of_an_ordinary_life_is_weighted_by_survival_to_it():
    females = [replace(f, oldest_entry=f.entry + 2) if f.entry else f for f in followed()]
    case = Unsampled(as_lives(females), **LINES)
    assert_enumerated(case, females, [case.truth(d, columns) for d in range(2)].__getitem__)


def test_with_certain_detection_sightings_have_the_likelihood_of_ordinary_lives():
    def as_sightings(female):
        surveys = [SEEN] * len(female.codes)
        if female.codes[-1] != DEAD:
            return replace(female, surveys=surveys)
        # A death is never found: she is missed at two more surveys.
        codes = [*female.codes[:-1], UNKNOWN, UNKNOWN]
        return replace(female, codes=codes, surveys=[*surveys[:-1], 0, 0])

    females = [replace(female, covariates={}) for female in followed()]
    lives, sightings = as_lives(females), as_lives([as_sightings(f) for f in females])
    ordinary, watched = Unsampled(lives, **LINES), Unsampled(sightings, **LINES)
    coefficients = ordinary.draws["coefficient"].reindex(term=watched.draws["term"], fill_value=50)
    draws = ordinary.draws.drop_dims("term").assign(coefficient=coefficients)
    trees = watched.cycle.trees(draws, sightings)
    assert np.all(trees.detection(1) == 1)
    np.testing.assert_allclose(
        trees.log_likelihood(sightings)[0], ordinary.fit.trees.log_likelihood(lives), 0, 1e-9
    )


def test_a_table_of_counts_has_their_binomial_and_poisson_likelihood():
    at_risk, deaths, births = np.array(
        [[200, 90, 60, 31, 9], [110, 30, 29, 22, 9], [0, 40, 75, 30, 0]]
    )
    table = mbt.GlobalRates(np.arange(5), deaths=deaths, births=births, at_risk=at_risk)
    case = Unsampled(table)
    trees, ages = case.fit.trees, np.arange(5)
    dying = stats.binom.logpmf(deaths, at_risk, trees.mortality(ages))
    breeding = stats.poisson.logpmf(births, at_risk * trees.fertility(ages))[:, 1:]
    for name, expected in (("deaths", dying), ("births", breeding)):
        # The model leaves out constants, so two draws are compared.
        found = np.diff(case.model_terms(name), axis=0)
        np.testing.assert_allclose(found, np.diff(expected, axis=0), atol=1e-9, err_msg=name)


def test_known_survivals_act_as_cohorts_followed_to_their_ages():
    adults = as_lives([female for female in followed() if female.entry >= 2])
    known = [
        mbt.KnownSurvival(age=1, estimate=0.5, se=0.05),
        mbt.KnownSurvival(age=4, estimate=0.2, se=0.04),
    ]
    case = Unsampled(adults, known=known)
    survival = case.fit.trees.survival([1, 4])
    size = np.array([0.5 * 0.5 / 0.05**2, 0.2 * 0.8 / 0.04**2])
    expected = size * ([0.5, 0.2] * np.log(survival) + [0.5, 0.8] * np.log1p(-survival))
    np.testing.assert_allclose(case.model_terms("known_deaths"), expected, rtol=1e-9)


def test_the_chances_of_all_possible_sightings_sum_to_1():
    case = Unsampled(as_lives(sighted(counted=False, found_dead=0.4)), mortality="age")
    surveys = [[SEEN, a, b] for a in (0, 1) for b in (0, 1)]
    surveys += [[SEEN, UNSURVEYED], [SEEN, 0, UNSURVEYED], [SEEN, 1, UNSURVEYED]]
    females = [
        Female(1, [UNKNOWN] * (len(s) - 1) + [DEAD if s[-1] < 0 else UNKNOWN], 2004, surveys=s)
        for s in surveys
    ]
    np.testing.assert_allclose(np.exp(case.fit.trees.log_likelihood(as_lives(females))).sum(1), 1)
