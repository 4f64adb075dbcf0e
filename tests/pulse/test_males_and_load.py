"""Males' own mortality, the sex ratio and the inbreeding load, from simulated lives."""

import numpy as np
import pytest

import mbt_bayes as mbt
from mbt_bayes.data.unknown_mothers import with_young_shared
from tests.pulse.studies import Unsampled

PLAIN = {"mortality": "C(age > 0)", "fertility": "1", "memory": False}


def both_sexes(size=3000, load=2.0):
    """Males have 1.6 times the later hazard, and sire young from age 2."""
    rng = np.random.default_rng(1)
    male, inbreeding = rng.random(size) < 0.4, rng.choice([0, 0.0625, 0.125, 0.25], size)
    survives = rng.random(size) < 0.7 * np.exp(-load * inbreeding)
    classes = 1 + survives * rng.geometric(-np.expm1(-0.3 * np.where(male, 1.6, 1)))
    vectors = [
        [*rng.binomial(3 if his else 1, 0.6 * (np.arange(n) > his)), -1]
        for n, his in zip(classes, male, strict=True)
    ]
    covariates = {"sex": np.where(male, "male", "female"), "inbreeding": inbreeding}
    return mbt.LifeVectors(
        vectors, covariates=covariates, sexes="both", daughter_share=0.6, sexed_young=(600, 400)
    )


def test_the_mle_finds_the_males_mortality_and_the_load_and_leaves_out_the_young_of_males():
    cycle = mbt.BirthPulse(**PLAIN, inbreeding=True)
    fit = mbt.fit_mle(both_sexes(), life_cycle=cycle, starts=1, seed=1, progress=False)
    table, rates = fit.coefficients(), fit.tree.rates
    truth = {
        "lethal equivalents": 4.0,
        "later mortality: male": np.log(1.6),
        "first-year mortality: male": 0.0,
        "share of daughters": 0.6,
    }
    for name, value in truth.items():
        assert table.lower[name] < value < table.upper[name], name
    assert fit.tree.fertility(3) == pytest.approx(0.6, abs=0.03)
    assert np.exp(rates.males.log_hazard[0, 3]) == pytest.approx(0.48, rel=0.1)
    assert rates.males.first_breeding[0] == 2
    assert rates.inbreeding.mean == pytest.approx(0.109, abs=0.01)
    assert fit.at(inbreeding=0).tree.survival(1) == pytest.approx(0.7, abs=0.04)


def test_a_load_adds_to_the_first_years_hazard_alone():
    case = Unsampled(both_sexes(200), inbreeding=True)
    outbred, inbred = (case.fit.trees.at(inbreeding=f).hazard([0, 1]) for f in (0, 0.25))
    added = 0.25 * case.draws["load"].values[0]
    np.testing.assert_allclose(inbred - outbred, np.column_stack([added, 0 * added]), atol=1e-12)


def test_inbreeding_in_a_formula_is_handed_to_projections_as_a_slope():
    case = Unsampled(both_sexes(200), mortality="C(age > 0) + inbreeding", fertility="inbreeding")
    slopes, table = case.fit.trees.rates.inbreeding, case.cycle.coefficients(case.fit.trees)
    np.testing.assert_allclose(slopes.log_hazard[:, 2], table["mortality: inbreeding"])
    np.testing.assert_allclose(slopes.breeding[:, 2], table["breeding: inbreeding"])


@pytest.mark.parametrize(
    ("inbreeding", "message"),
    [(None, "both parents"), ([0, 12.5], "percentage"), ([0.1, 0.1], "equally inbred")],
)
def test_a_load_is_refused_without_usable_coefficients(inbreeding, message):
    covariates = inbreeding and {"inbreeding": inbreeding}
    lives = mbt.LifeVectors([[0, 1, -1], [0, -1]], covariates=covariates)
    with pytest.raises(mbt.DataError, match=message):
        mbt.build_model(lives, life_cycle=mbt.BirthPulse(inbreeding=True))


def test_birth_flow_refuses_males_by_name():
    with pytest.raises(mbt.DataError, match="lives of males"):
        mbt.fit_mle(both_sexes(50), 2)


def test_a_density_that_is_no_count_of_females_is_refused():
    lives = mbt.example("seasonal-years")
    per_hectare = lives.replace(yearly=lives.yearly / 250)
    with pytest.raises(mbt.DataError, match="is not their number"):
        mbt.build_model(per_hectare, life_cycle=mbt.BirthPulse(density="females"))


def test_young_with_no_mother_go_to_breeders_of_their_year_who_have_room():
    vectors = [[0, 1, 0, -2], [0, 0, 1, -2], [0, 0, 0, -2], [0, 0, -1]]
    lives = mbt.LifeVectors(vectors, birth_years=[2000] * 4, unknown_mothers={2002: 2, 2000: 1})
    shared = with_young_shared(lives)
    assert list(shared) == [[0, 1, 1, -2], [0, 0, 1, -2], [0, 0, 1, -2], [0, 0, -1]]
    assert "2 of the 3 young" in shared.notes[-1] and with_young_shared(shared) is shared
    assert lives[[2, 3]].unknown_mothers == {}
