"""Histories drawn from the model are as frequent as enumeration says, and keep their study."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytensor
import pytest
from scipy import stats

import mbt_bayes as mbt
from mbt_bayes.backend.graph.compat import as_idata, pm
from mbt_bayes.core.lives import OUTSIDE, windows_of
from tests.pulse.enumeration import DEAD, MISSED, SEEN, UNKNOWN, UNSURVEYED, Female
from tests.pulse.studies import INTERPRETED, Unsampled, as_lives, followed, sighted
from tests.pulse.test_likelihood import LINES, columns
from tests.stepped.oracle import assert_mean

CHEAP = {"compile_kwargs": {"mode": INTERPRETED}, "random_seed": 1}
COPIES = 4000


def assert_frequencies(seen, chance_of):
    """A chi-squared test, with the rare histories pooled with those never drawn."""
    size = seen.total()
    pairs = np.array([(count, size * chance_of(history)) for history, count in seen.items()])
    assert pairs[:, 1].min() > 0
    common = pairs[pairs[:, 1] >= 5]
    assert len(common) >= 6
    observed, expected = np.vstack([common, np.maximum(size - common.sum(0), 1e-9)]).T
    assert stats.chisquare(observed, expected).pvalue > 1e-4


def unpadded(row, entry):
    return [int(code) for code in row[entry:] if code != OUTSIDE]


@pytest.mark.parametrize("law", ["narrow", "wide"])
def test_redrawn_lives_of_a_late_entrant_with_covariates(law):
    case = Unsampled(as_lives(followed(law)), mortality="age + site", fertility="age + mass")
    covariates = {"site": ["west"] * 4, "mass": [17.0, 19.0, 22.0, 22.0]}
    female = Female(2, [0, UNKNOWN, 1, UNKNOWN], 2001, covariates)
    copies = as_lives([female])[np.zeros(COPIES, int)]
    codes = case.fit.trees[0].redraw(copies, windows_of(copies), np.random.default_rng(1)).codes
    assert np.all(codes[:, :2] == UNKNOWN) and np.all(codes[:, 3] < 0)
    truth, seen = case.truth(0, columns), Counter(tuple(unpadded(row, 2)) for row in codes)
    assert_frequencies(seen, lambda life: truth.probability(replace(female, codes=list(life))))


def test_redrawn_sightings_of_a_female_of_unknown_age():
    females = sighted(found_dead=0.4, unknown_ages=0.6)
    case = Unsampled(as_lives(females), **LINES, detection="age")
    female = Female(1, [1, UNKNOWN, 0, 0], 2002, {}, [SEEN, UNSURVEYED, SEEN, SEEN], 3)
    earlier = Female(0, [0, 0], 2000, {}, [SEEN, SEEN])  # shows that there were surveys before
    copies = as_lives([earlier, female])[np.minimum(np.arange(COPIES), 1)]
    drawn = case.fit.trees[0].redraw(copies, windows_of(copies), np.random.default_rng(1))
    assert np.all(drawn.sightings[1:, 1] == SEEN) and np.all(drawn.sightings[1:, 2] == UNSURVEYED)
    seen = Counter(
        (tuple(unpadded(codes, 1)), tuple(unpadded(surveys, 1)))
        for codes, surveys in zip(drawn.codes[1:], drawn.sightings[1:], strict=True)
    )
    assert any(DEAD in codes for codes, _ in seen) and any(MISSED in s for _, s in seen)
    truth = case.truth(0, columns)
    assert_frequencies(
        seen, lambda h: truth.probability(replace(female, codes=list(h[0]), surveys=list(h[1])))
    )


def test_pymc_draws_lives_from_the_prior_in_the_windows_of_the_data():
    lives = as_lives(followed())
    with mbt.build_model(lives, life_cycle=mbt.BirthPulse(years=True)):
        drawn = pm.sample_prior_predictive(30, **CHEAP).prior_predictive["lives"].values[0]
    windows = windows_of(lives)
    assert drawn.shape == (30, *windows.shape)
    assert np.all(drawn[:, windows < 0] < 0)
    assert np.all((drawn == DEAD).sum(-1) <= 1)
    assert np.all(drawn[:, :, 0] <= 0)  # nobody breeds before the first age of breeding
    assert (drawn == DEAD).sum((1, 2)).std() > 4  # more than chance alone gives 50 lives


def predictive(case, repeats):
    """Posterior predictive draws, all from the first of the case's draws."""
    draws = case.draws.isel(draw=np.zeros(repeats, int)).assign_coords(draw=range(repeats))
    with case.model, pytensor.config.change_flags(mode=INTERPRETED):  # for inner graphs too
        idata = as_idata({"posterior": draws})
        return pm.sample_posterior_predictive(
            idata, progressbar=False, **CHEAP
        ).posterior_predictive


def test_pymcs_posterior_predictive_lives_follow_the_draws():
    female = Female(0, [0, 2, 1, UNKNOWN], 2000)
    others = [replace(f, covariates={}, first_year=2000) for f in followed()]
    case = Unsampled(as_lives([female] * 100 + others))
    drawn = predictive(case, 30)["lives"].values[0, :, :100]
    seen, truth = Counter(tuple(unpadded(row, 0)) for row in np.vstack(drawn)), case.truth(0)
    assert_frequencies(seen, lambda life: truth.probability(replace(female, codes=list(life))))


def test_pymcs_posterior_predictive_table_has_the_draws_rates():
    table = mbt.GlobalRates(range(4), deaths=[110, 30, 29, 22], births=[0, 40, 75, 30],
                            at_risk=[200, 90, 60, 31])  # fmt: skip
    case = Unsampled(table)
    drawn, tree = predictive(case, 200), case.fit.trees[0]
    assert_mean(drawn["deaths"].values[0], tree.mortality([0, 1, 2, 3]))
    assert_mean(drawn["births"].values[0], tree.fertility([1, 2, 3]))
