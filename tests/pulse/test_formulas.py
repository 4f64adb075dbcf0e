"""Formulas mean what they mean in R, and are never run as code."""

import json
from dataclasses import asdict
from pathlib import Path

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
        ("I(c(1,2))", "list of values"),
        ("I(age == c(1, 2))", "%in%"),
        ("I(1:3)", "list of values"),
        ("I(age = 2)", "wrong arguments"),
        ("I()", "wrong arguments"),
        ("age[1]", "cannot be read"),
        ("I(max(age, 2))", "pmax"),
        ("cut(age, 3)", "breaks"),
        ("mass + age > 2", "inside I"),
        ("age %in% c(1, 2)", r"write I\(age %in% c"),
        ("relevel(site, ref=south)", "in quotes"),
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
    names = [column.name for column in cycle.specification.predictors["mortality"].columns]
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
    predictor = in_layout["fields"]["_specification"]["predictors"]["mortality"]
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


FROM_R = json.loads(Path(__file__).with_name("model_matrix.json").read_text())


@pytest.mark.parametrize("formula", FROM_R["columns"])
def test_the_design_matrix_is_that_of_rs_model_matrix(formula):
    rows = pd.DataFrame(FROM_R["rows"])
    matrix = Predictor.learned(formula, rows, np.ones(len(rows))).matrix(rows)
    np.testing.assert_allclose(matrix.T, FROM_R["columns"][formula], rtol=1e-10, atol=1e-12)


@pytest.mark.parametrize(
    ("formula", "name", "column"),
    [
        ("I(age**2)", "I(age ** 2)", AGE**2),
        ("I(age^2)", "I(age ^ 2)", AGE**2),
        ("{age//2}", "age // 2", AGE // 2),
        ("C(1<age<4)", "C(1 < age < 4)[True]", AGE.isin([2, 3])),
        ("C((age>1)&~(age>3))", "C((age > 1) & ~(age > 3))[True]", AGE.isin([2, 3])),
        ("C(age>1 and not age>3)", "C(age > 1 and (not age > 3))[True]", AGE.isin([2, 3])),
        ("C(age not in (0,1))", "C(age not in (0, 1))[True]", AGE > 1),
        ("C(age.isin([2,3]))", "C(age.isin([2, 3]))[True]", AGE.isin([2, 3])),
        ("I((age+1).clip(2,4))", "I((age + 1).clip(2, 4))", (AGE + 1).clip(2, 4)),
        ('I(site=="west")', "I(site == 'west')[True]", WEST),
        ("as.factor(year)", "factor(year)[2002]", ROWS["year"] == 2002),
        ("C(year+998000)", "C(year + 998000)[1000002]", ROWS["year"] == 2002),
        ("I((age-3)^2)", "I((age-3)^2)", (AGE - 3) ** 2),
    ],
)
def test_pythons_spellings_are_read_and_columns_are_named_for_what_they_are(formula, name, column):
    predictor = Predictor.learned(formula, ROWS, ONE)
    assert [column.name for column in predictor.columns] == ["Intercept", name]
    np.testing.assert_allclose(predictor.matrix(ROWS)[:, 1], column)


def test_a_smooth_by_a_factor_is_a_curve_for_each_level_and_by_a_number_its_slope():
    for formula, spanned, rank in [
        ("s(age, by=site)", (AGE - 2) ** 2 * WEST + AGE * NORTH + SOUTH, 18),
        ("s(age, by=body.mass)", (1 + AGE**2) * MASS, 7),
    ]:
        matrix = design(formula)
        np.testing.assert_allclose(matrix @ np.linalg.lstsq(matrix, spanned)[0], spanned, atol=1e-7)
        assert np.linalg.matrix_rank(matrix) == rank


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("cut(age, c(0, 2, 9))", "where age is 0.*include.lowest"),
        ("factor(site, levels=c('north', 'west'))", "leave out south"),
        ("relevel(factor(year), 2002)", "in quotes: '2001', '2002'"),
        ("I(site + 1)", "sums on text"),
        ("age + I(2)", r"I\(2\) is a constant"),
    ],
)
def test_a_term_that_does_not_suit_the_data_is_refused(formula, message):
    with pytest.raises(mbt.DataError, match=message):
        design(formula)


def test_a_term_that_is_constant_in_the_data_is_refused_by_name():
    predictor = Predictor.learned("site + I(age > 9)", ROWS, ONE)
    with pytest.raises(mbt.DataError, match=r"I\(age > 9\) is constant: it is False"):
        predictor.refuse_constant_terms("mortality", ROWS)


@pytest.mark.parametrize(
    ("formula", "label", "levels", "column", "misread"),
    [
        ("I((age-3)^2)", "I(age - 3 ^ 2)", [], AGE - 9, True),
        ("I(age>=1 & age<3)", "I(age >= 1 & age < 3)", [True], None, True),
        ("I((age>1)+(age>3))", "I((age > 1) + (age > 3))", [False, True], AGE > 1, True),
        ("I((age>1)*(age<4))", "I((age > 1) * (age < 4))", [False, True], AGE.isin([2, 3]), False),
        ("I(age^2)", "I(age ^ 2)", [], AGE**2, False),
    ],
)
def test_an_older_saved_fit_keeps_its_columns_and_names_what_it_misread(
    formula, label, levels, column, misread
):
    form = "levels" if levels else "powers"
    coding = {"form": form, "levels": levels, "usual": [0.5] * max(len(levels), 1)}
    record = {"formula": formula, "codings": {label: coding}, "typical": {}, "oldest": 5.0}
    saved_again = json.loads(json.dumps(asdict(Predictor.from_record(record))))
    predictor = Predictor.from_record(saved_again)
    np.testing.assert_allclose(predictor.matrix(ROWS).T, [ONE] if column is None else [ONE, column])
    assert bool(predictor.misread_terms) == misread
    assert not Predictor.learned(formula, ROWS, ONE).misread_terms


@pytest.mark.filterwarnings("ignore::mbt_bayes.ConvergenceWarning")  # the fit is short
def test_a_fit_saved_with_misread_terms_gives_what_it_gave_and_asks_to_be_refitted(tmp_path):
    # Version 0.2.0 made it from formula_and.csv, which is made up, and printed this R0.
    fit = mbt.load(Path(__file__).parent / "saved" / "misread_formula.nc")
    with pytest.warns(mbt.DataWarning, match=r"I\(\(age-3\)\^2\).*Refit it"):
        assert fit.summary().estimate["net_reproduction"] == pytest.approx(1.908185, abs=1e-6)
    fit.save(tmp_path / "again.nc")
    assert mbt.load(tmp_path / "again.nc").caveats == fit.caveats


@pytest.mark.examples
@pytest.mark.filterwarnings("ignore::mbt_bayes.DataWarning")  # the study is small
def test_conditions_joined_without_brackets_are_fitted_and_a_constant_one_is_refused():
    lives = mbt.read_life_vectors(Path(__file__).with_name("formula_and.csv"))

    def mortality(formula):
        cycle = mbt.BirthPulse(mortality=formula, fertility="1")
        return mbt.fit_map(lives, life_cycle=cycle, seed=1, jobs=1).trees.mortality(range(5))

    for formula in ("I(age>=1 & age<3)", "C(age==0 | age>2)"):
        np.testing.assert_allclose(
            mortality(formula).ravel(), [0.56, 0.09, 0.09, 0.56, 0.56], atol=0.01
        )
    with pytest.raises(mbt.DataError, match=r"I\(age > 2 & age < 1\) is constant"):
        mortality("I(age > 2 & age < 1)")
