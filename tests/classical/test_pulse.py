"""Birth pulse's point estimates, against MARK, statsmodels and separately written likelihoods."""

import numpy as np
import pandas as pd
import pytest

import mbt_bayes as mbt

QUIET = {"seed": 1, "jobs": 1, "progress": False, "starts": 4}
pytestmark = pytest.mark.filterwarnings("ignore::mbt_bayes.DataWarning")
compiles = pytest.mark.examples


def mle(lives, **formulas):
    return mbt.fit_mle(lives, life_cycle=mbt.BirthPulse(**formulas), **QUIET)


def survival_at(age):
    return lambda trees: 1 - trees.mortality(age)


def detection_at(age):
    return lambda trees: trees.detection(age)


def estimates(fit, *outputs):
    return [float(fit.band(output).estimate) for output in outputs]


@pytest.fixture
def dippers(real_data):
    floods = pd.DataFrame({"flood": [0, 1, 1, 0, 0, 0, 0]}, range(1981, 1988))
    return mbt.read_life_vectors(
        real_data("recapture/dipper.csv"),
        layout="sightings",
        entry_age="1+",
        columns={"sex": None},
        yearly=floods.rename_axis("year").reset_index(),
    )


@compiles
def test_constant_dippers_have_marks_deviance_estimates_and_errors(dippers):
    fit, outputs = mle(dippers, mortality="1"), (survival_at(1), detection_at(2))
    assert -2 * fit.log_likelihood == pytest.approx(666.8377, abs=1e-3)
    assert fit.aic == pytest.approx(666.8377 + 2 * 2, abs=1e-3)
    assert estimates(fit, *outputs) == pytest.approx([0.560243, 0.902584], abs=1e-5)
    assert list(map(fit.standard_error, outputs)) == pytest.approx([0.025133, 0.028586], rel=0.02)


@compiles
def test_dippers_by_year_have_marks_deviance_and_estimates(dippers):
    fit = mle(dippers, mortality="C(year)")
    by_year = [estimates(fit.at(year=year), survival_at(1))[0] for year in range(1981, 1987)]
    assert -2 * fit.log_likelihood == pytest.approx(659.7301, abs=1e-3)
    assert by_year == pytest.approx([0.62584, 0.45419, 0.47838, 0.6244, 0.60794, 0.5833], abs=1e-3)
    assert fit.tree.detection(2) == pytest.approx(0.90207, abs=1e-3)
    assert fit.parameter_count == 7
    assert fit.bands_withheld.startswith(
        "the data do not determine unseen survival."
    )  # adults only


@compiles
def test_dippers_in_floods_have_marks_deviance_and_estimates(dippers):
    fit = mle(dippers, mortality="flood")
    by_flood = [estimates(fit.at(flood=flood), survival_at(1))[0] for flood in (0, 1)]
    assert -2 * fit.log_likelihood == pytest.approx(660.1028, abs=1e-3)
    assert by_flood == pytest.approx([0.60710, 0.46883], abs=1e-3)
    assert fit.tree.detection(2) == pytest.approx(0.89979, abs=1e-3)


@compiles
def test_the_dippers_last_survival_and_last_detection_are_confounded_and_the_rest_stand(dippers):
    fit = mle(dippers, mortality="C(year)", detection="C(year)")
    assert -2 * fit.log_likelihood == pytest.approx(656.9502, abs=1e-3)
    assert fit.parameter_count == 11
    assert any("confounded" in caveat for caveat in fit.caveats)
    with pytest.warns(mbt.ConvergenceWarning, match="mortality.*1986.*detection.*1987.*confounded"):
        table = fit.coefficients()
        assert np.isnan(fit.at(year=1986).band(survival_at(1)).lower)
    assert table.lower.isna().sum() == 2
    for year in range(1981, 1986):
        assert 0.03 < fit.at(year=year).standard_error(survival_at(1)) < 0.2


@compiles
def test_the_hoopoes_have_the_reference_deviance_and_estimates(real_data):
    lives = mbt.read_life_vectors(
        real_data("recapture/hoopoe.csv"),
        layout="sightings",
        entry_age="marked_as",
        codes={"marked_as": {"nestling": 0, "adult": "1+"}},
    )
    fit = mle(lives, mortality="C(age > 0)", detection="C(age > 1)")
    found = estimates(fit, survival_at(0), survival_at(1), detection_at(1), detection_at(2))
    assert -2 * fit.log_likelihood == pytest.approx(3665.6226, abs=1e-3)
    assert found == pytest.approx([0.12489, 0.36057, 0.60537, 0.80011], abs=1e-3)


@compiles
def test_the_roe_deer_have_the_reference_deviance_and_estimates(real_data):
    table = pd.read_csv(real_data("recapture/roe_deer_fawns.csv")).query("not removed")
    seen = {"sightings": dict.fromkeys("234", "seen")}
    fit = mle(
        mbt.read_life_vectors(table, layout="sightings", entry_age=2, codes=seen), mortality="1"
    )
    assert -2 * fit.log_likelihood == pytest.approx(2019.2873, abs=1e-3)
    assert estimates(fit, survival_at(2), detection_at(3)) == pytest.approx(
        [0.84466, 0.68607], abs=1e-3
    )


def simulated_rows(size=400):
    """Simulated fates, with no counts: the log hazard is linear in age, mass and site."""
    rng, rows = np.random.default_rng(1), []
    for female in range(size):
        mass, site = rng.normal(500, 80), rng.choice(["north", "south", "west"])
        for age in range(6):
            hazard = np.exp(0.5 + 0.15 * age - 0.004 * mass + 0.5 * (site == "south"))
            died = rng.random() > np.exp(-hazard)
            fate = "died" if died else "censored" if age == 5 else "alive"
            rows.append((female, age, np.nan, fate, mass, site))
            if died:
                break
    return pd.DataFrame(rows, columns=["id", "age", "offspring", "fate", "mass", "site"])


@compiles
def test_fixed_effects_are_those_of_a_binomial_glm_with_the_cloglog_link():
    sm = pytest.importorskip("statsmodels.api")
    rows, formula = simulated_rows(), "age + mass + site"
    family = sm.families.Binomial(sm.families.links.CLogLog())
    died = rows.assign(died=1.0 * (rows.fate == "died"))
    glm = sm.GLM.from_formula(f"died ~ {formula}", died, family=family).fit(method="newton")
    fit = mle(mbt.read_life_vectors(rows, covariates=["mass", "site"]), mortality=formula)
    ours = fit.coefficients(se=True).rename(lambda term: term.removeprefix("mortality: "))
    ours = ours.loc[glm.params.index.str.replace("[T.", "[")]
    assert fit.aic == pytest.approx(glm.aic, abs=1e-6)
    np.testing.assert_allclose(ours.estimate, glm.params, rtol=1e-6)
    np.testing.assert_allclose(ours.se, glm.bse, rtol=1e-4)


@compiles
def test_a_bootstrap_of_sightings_has_about_marks_standard_error(dippers):
    boot = mbt.bootstrap(dippers, life_cycle=mbt.BirthPulse(mortality="1"), **QUIET)
    assert not boot.failures
    assert survival_at(1)(boot.trees).std() == pytest.approx(0.025133, rel=0.2)


@compiles
def test_a_bootstrap_keeps_each_females_years_and_covariates():
    cycle = mbt.BirthPulse(mortality="s(age) + site", years=True)
    boot = mbt.bootstrap(mbt.example("seasonal-years"), life_cycle=cycle, replicates=20, **QUIET)
    terms = boot.coefficients()
    assert not boot.failures
    assert terms.lower["mortality: site[south]"] > 0
    assert terms.lower["years: sd of first-year mortality"] > 0.1


@compiles
def test_the_map_and_the_bootstrap_of_the_marmots_table_have_the_published_r0():
    boot = mbt.bootstrap(mbt.example("marmot"), life_cycle="birth-pulse", replicates=20, **QUIET)
    _, lower, upper = boot.summary().loc["net_reproduction"]
    assert boot.fit.tree.net_reproduction() == pytest.approx(0.67, abs=0.04)
    assert 0.45 < lower < 0.67 < upper < 0.95


@pytest.mark.parametrize(
    ("formulas", "reason"),
    [
        ({}, r'mortality="s\(age\)"'),
        ({"mortality": "1"}, r'fertility="s\(age\)"'),
        ({"mortality": "1", "fertility": "1", "years": True}, "years=True"),
    ],
)
def test_an_mle_of_what_only_a_prior_holds_is_refused(formulas, reason):
    with pytest.raises(mbt.DataError, match=f"without its prior, as {reason}"):
        mle(mbt.example("robin-like"), **formulas)
