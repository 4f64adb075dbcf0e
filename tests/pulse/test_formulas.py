"""Formulas mean what they mean in R, and are never run as code."""

import json

import h5netcdf
import numpy as np
import pandas as pd
import pytest

import mbt_bayes as mbt
from mbt_bayes.birth_pulse.formulas.predictor import Predictor
from mbt_bayes.core.life_cycle import FitInputs
from tests.pulse.studies import Unsampled, as_lives, followed

ROWS = pd.DataFrame(
    {
        "age": np.tile(np.arange(6.0), 6),
        "site": np.repeat(["north", "south", "west"], 12),
        "year": np.tile(np.repeat([2001.0, 2002.0], 6), 3),
        "body.mass": np.random.default_rng(1).uniform(10, 30, 36),
    }
).assign(**{"wing length": np.random.default_rng(2).uniform(5, 9, 36)})
ONE, AGE, MASS = np.ones(36), ROWS["age"], ROWS["body.mass"]
NORTH, SOUTH, WEST = (ROWS["site"] == level for level in ("north", "south", "west"))


def design(formula):
    return Predictor.learned(formula, ROWS, ONE).matrix(ROWS)


@pytest.mark.parametrize(
    ("formula", "columns"),
    [
        ("1", [ONE]),
        ("~ age", [ONE, AGE]),
        ("age + site", [ONE, AGE, SOUTH, WEST]),
        ("0 + site", [NORTH, SOUTH, WEST]),
        ("site - 1", [NORTH, SOUTH, WEST]),
        ("age * site", [ONE, AGE, SOUTH, WEST, AGE * SOUTH, AGE * WEST]),
        ("age:site", [ONE, AGE * NORTH, AGE * SOUTH, AGE * WEST]),
        ("site / age", [ONE, SOUTH, WEST, AGE * NORTH, AGE * SOUTH, AGE * WEST]),
        ("(age + body.mass)^2", [ONE, AGE, MASS, AGE * MASS]),
        ("age + I(age^2)", [ONE, AGE, AGE**2]),
        ("C(age > 0)", [ONE, AGE > 0]),
        ("I(age >= 2)", [ONE, AGE >= 2]),
        ("factor(year)", [ONE, ROWS["year"] == 2002]),
        ("as.factor(year)", [ONE, ROWS["year"] == 2002]),
        ("C(pmin(age, 2))", [ONE, AGE == 1, AGE >= 2]),
        ("log(body.mass)", [ONE, np.log(MASS)]),
        ("np.sqrt(age)", [ONE, np.sqrt(AGE)]),
        ("scale(body.mass)", [ONE, (MASS - MASS.mean()) / MASS.std(ddof=0)]),
        ("ifelse(site == 'west', age, 0)", [ONE, AGE * WEST]),
        ("`wing length`", [ONE, ROWS["wing length"]]),
        ("log(`wing length`)", [ONE, np.log(ROWS["wing length"])]),
    ],
)
def test_a_formula_gives_the_columns_that_r_would(formula, columns):
    np.testing.assert_allclose(design(formula), np.transpose(columns).astype(float), atol=1e-12)


@pytest.mark.parametrize(
    ("formula", "spanned", "rank"),
    [
        ("poly(age, 2)", AGE**2 - AGE, 3),
        ("s(age)", (AGE - 2) ** 2, 6),
        ("s(age) * site", (AGE - 2) ** 2 * WEST + AGE * NORTH, 18),
        ("site:C(year)", SOUTH * (ROWS["year"] == 2001), 6),
    ],
)
def test_curves_and_interactions_span_what_they_should_and_no_more(formula, spanned, rank):
    matrix = design(formula)
    np.testing.assert_allclose(matrix @ np.linalg.lstsq(matrix, spanned)[0], spanned, atol=1e-8)
    assert np.linalg.matrix_rank(matrix) == rank


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("", "mortality"),
        ("0", "no terms"),
        ("age +", "cannot be read"),
        ("died ~ age", "right-hand side"),
        ("s(age) + (1 | year)", "years=True"),
        ("s(age, k=4)", "wrong arguments"),
        ("poly(age, 0)", "degree"),
        ("s(age):s(mass)", "multiplied"),
        ("bs(age, 3)", "cannot use"),
        ("log(age, mass)", "argument"),
    ],
)
def test_a_formula_that_cannot_be_meant_is_refused_before_any_data(formula, message):
    with pytest.raises(mbt.DataError, match=message):
        mbt.BirthPulse(mortality=formula)


def leaves_a_mark(mark):
    return f"__import__('pathlib').Path('{mark.as_posix()}').touch()"


@pytest.mark.parametrize("form", ["{}", "I({})", "{{{}}}", "s({})", "C([{} for _ in 'x'])"])
def test_code_in_a_formula_is_refused_and_not_run(form, tmp_path):
    with pytest.raises(mbt.DataError, match="refused"):
        mbt.BirthPulse(mortality=form.format(leaves_a_mark(tmp_path / "ran")))
    assert not (tmp_path / "ran").exists()


def test_a_columns_name_and_its_cells_are_only_ever_text(tmp_path):
    code, females = leaves_a_mark(tmp_path / "ran"), followed()
    cells = [code if i % 2 else "1/0" for i in range(len(females))]
    evidence = FitInputs(as_lives(females, covariates={code: cells}))
    cycle, _ = mbt.BirthPulse(mortality=f"`{code}`").settled(evidence, seed=0, jobs=1)
    names = [column.name for column in cycle._layout.predictors["mortality"].columns]
    assert names == ["Intercept", f"{code}[{code}]"]
    assert not (tmp_path / "ran").exists()


@pytest.mark.filterwarnings("ignore::mbt_bayes.ConvergenceWarning")
def test_opening_a_fit_whose_formula_was_replaced_by_code_runs_nothing(tmp_path):
    path, code = tmp_path / "fit.nc", leaves_a_mark(tmp_path / "ran")
    Unsampled(as_lives(followed()), (2, 10), mortality="age", fertility="1").fit.save(path)
    with h5netcdf.File(path) as file:
        honest = file.attrs["life_cycle"]
    in_options, in_layout = json.loads(honest), json.loads(honest)
    in_options["fields"]["mortality"] = code
    predictor = in_layout["fields"]["_layout"]["predictors"]["mortality"]
    predictor["formula"], predictor["codings"][code] = code, predictor["codings"]["age"]
    for record in (in_options, in_layout):
        with h5netcdf.File(path, "r+") as file:
            file.attrs["life_cycle"] = json.dumps(record)
        with pytest.raises(mbt.DataError):
            mbt.load(path)
    assert not (tmp_path / "ran").exists()


def test_a_covariates_unit_and_origin_change_neither_the_prior_nor_the_likelihood():
    lives = as_lives(followed())
    formulas = {"mortality": "age + mass * site", "fertility": "poly(mass, 2)"}
    mass = lives.covariates["mass"]
    grams, other = (
        Unsampled(as_lives(followed(), covariates={**lives.covariates, "mass": m}), **formulas)
        for m in (mass, 5000 + mass / 1000)
    )
    # The two models have the same standard coordinates, so equal rates there mean equal priors.
    np.testing.assert_allclose(
        other.fit.trees.log_likelihood(other.data), grams.fit.trees.log_likelihood(lives), atol=1e-4
    )
    np.testing.assert_allclose(
        other.fit.trees.at(mass=5000.025, site="west").net_reproduction(),
        grams.fit.trees.at(mass=25, site="west").net_reproduction(),
        rtol=1e-5,
    )


def test_an_effect_of_each_year_is_known_however_it_is_spelled():
    for formula in ("C(year)", "age + factor( year )", "as.factor(year)"):
        assert mbt.BirthPulse(mortality=formula).has_year_effects
    for formula in ("year", "C(year > 2000)", "C(yearling)"):
        assert not mbt.BirthPulse(mortality=formula).has_year_effects
