"""A name such as X, Mx, Lx or N takes a role only if the values bear it out."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mbt_bayes import DataError, DataWarning, read_life_vectors, read_rates
from mbt_bayes.io.read import read_data
from tests.data.samples import CASES, CLEAN, LIVES

SIDE_BY_SIDE = (CASES / "two_sexes_side_by_side.csv").read_text()


def test_row_numbers_give_way_to_years_and_births():
    rates = read_life_vectors(CASES / "row_numbers.csv").to_rates()
    assert_allclose([rates.mortality, rates.fertility], [[1 / 3, 1 / 2, 1], [0, 1.5, 3]])


def test_a_column_x_that_holds_ages_is_the_age(file):
    assert read_life_vectors(file(CLEAN.replace("age", "X"))) == LIVES


@pytest.mark.parametrize(
    "text",
    [
        "X,id,Alter,offspring,fate\n1,A,0,0,alive\n2,A,1,2,died\n5,B,0,0,died\n",
        "X,Alter,qx,bx\n1,0,0.5,0\n2,1,0.5,1\n3,2,1,2\n",
    ],
)
def test_row_numbers_are_no_ages_even_if_nothing_better_is_known(file, text):
    with pytest.raises(DataError, match=r"'X' is not taken for age.*--columns age=X"):
        read_data([file(text)], {})


def test_row_numbers_give_way_to_the_ages_of_a_life_table(file):
    rates = read_rates(file("X,x,qx,bx\n1,0,0.5,0\n2,1,0.5,1\n3,2,1,2\n"))
    assert_array_equal(rates.fertility, [0, 1, 2])


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        (SIDE_BY_SIDE, None),
        (SIDE_BY_SIDE, {"death_rate": 6, "mortality": 7}),
        (SIDE_BY_SIDE.replace("Males", "Hommes").replace("Females", "Femmes"), {"death_rate": 6}),
    ],
)
def test_the_males_death_rate_is_not_the_females_fertility(file, text, columns):
    with pytest.warns(DataWarning, match="No column gives fertility"):
        rates = read_rates(file(text), columns=columns)
    assert_allclose(rates.mortality, [0.1, 0.2, 0.3, 0.5], atol=1e-4)
    assert np.isnan(rates.fertility).all()


@pytest.mark.parametrize(
    "text",
    [
        "x,qx,qx.1,bx\n0,0.2,0.1,0\n1,0.3,0.2,1\n",
        "x,mx,qx\n0,0.2231,0.1\n1,0.3567,0.2\n2,0.6931,0.3\n",
    ],
)
def test_a_column_that_may_be_another_groups_needs_a_choice(file, text):
    with pytest.raises(DataError, match="--columns"):
        read_rates(file(text))


def test_an_actuarys_columns_are_neither_births_nor_females():
    with pytest.warns(DataWarning, match=r"'[MN]\(x\)' is not taken") as caught:
        rates = read_rates(CASES / "commutation_columns.csv")
    assert len(caught) == 2
    assert_allclose(rates.mortality, [0.1, 0.2, 0.5, 0.6])
    assert np.isnan([rates.fertility, rates.at_risk]).all()


def test_a_death_rate_per_thousand_is_not_fertility(file):
    with pytest.warns(DataWarning, match="death rate per 1,000"):
        rates = read_rates(file("age,qx,mx\n0,0.1,105\n1,0.05,51\n2,0.2,223\n"))
    assert np.isnan(rates.fertility).all()


def test_an_ecologists_capitals_keep_their_meanings(file):
    rates = read_rates(file("X,Nx,Lx,Dx,Mx\n0,40,1,20,0\n1,20,0.5,15,2\n2,5,0.125,5,3\n"))
    expected = [[0.5, 0.75, 1], [0, 2, 3], [40, 20, 5]]
    assert_allclose([rates.mortality, rates.fertility, rates.at_risk], expected)


@pytest.mark.parametrize("name", ["Lx", "L(x)", "nLx", "Person-years (Lx)"])
def test_the_time_lived_is_not_survivorship(file, name):
    with pytest.raises(DataError, match="Lx with a capital is the time lived"):
        read_rates(file((CASES / "person_years.csv").read_text().replace("Lx", name)))


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        ("age,lx,bx\n0,0.7,0\n1,0.35,1\n", "Survivorship at age 0 is 0.7"),
        ("age,lx,Fx\n0,1,0\n1,0.5,400\n2,0.25,200\n", "250 daughters"),
        ("age,qx,bx\n0,0.5,0\n1,1,0\n", "Fertility is 0 at every age"),
    ],
)
def test_a_result_that_cannot_be_true_is_queried(file, text, doubt):
    with pytest.warns(DataWarning, match=doubt):
        read_rates(file(text))


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("header_lost.csv", "headers are not known: 'Age.Band', 'Death.Tally'"),
        ("unnamed_rates.csv", "read as a table of rates"),
        ("age_class_capped.csv", "an open last age class"),
    ],
)
def test_a_refusal_names_the_true_cause(name, cause):
    with pytest.raises(DataError, match=cause):
        read_data([CASES / name], {})


@pytest.mark.parametrize(
    "header",
    [
        "x,mx_male,qx_male,mx_female,qx_female",
        "x,mx Male,qx Male,mx Female,qx Female",
        "x,mx (males),qx (males),mx (females),qx (females)",
        ",M,,F,\nx,mx,qx,mx,qx",
    ],
)
def test_the_females_columns_are_found_however_they_are_marked(file, header):
    with pytest.warns(DataWarning, match="No column gives fertility"):
        rates = read_rates(file(f"{header}\n0,0.2231,0.2,0.1054,0.1\n1,0.3567,0.3,0.2231,0.2\n"))
    assert_allclose(rates.mortality, [0.1, 0.2])


def test_one_chosen_column_chooses_its_whole_group(file):
    text = SIDE_BY_SIDE.replace("Males", "Hommes").replace("Females", "Femmes")
    with pytest.warns(DataWarning, match="No column gives fertility"):
        rates = read_rates(file(text), columns={"mortality": 7})
    assert_allclose(rates.mortality, [0.1, 0.2, 0.3, 0.5])


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        ("age,Lx,mx\n0,240,0\n1,120,2\n2,30,3\n3,0,0\n", "'Lx' is taken for survivorship"),
        ("age,Lx,mx\n1,0.8,0\n2,0.4,2\n3,0.1,3\n4,0,0\n", "'Lx' is taken for survivorship"),
        ("X,qx,mx\n1,0.5,0\n2,0.75,2\n3,1,3\n", "'X' is taken for age"),
        ("x,lx,Mx\n0,1,4\n1,0.5,2\n2,0.125,1\n3,0,0\n", "the newborn seldom breed"),
    ],
)
def test_a_weak_name_that_may_be_right_is_read_with_a_doubt(file, text, doubt):
    with pytest.warns(DataWarning) as caught:
        rates = read_rates(file(text))
    assert any(doubt in str(warning.message) for warning in caught)
    assert_allclose(rates.mortality[-3:], [0.5, 0.75, 1])
    assert rates.fertility[-2] == 2


def test_ages_that_count_from_recruitment_are_kept_beside_years(file):
    text = "id,x,year,birth,young,fate\nA,0,2001,2000,0,alive\nA,1,2002,2000,1,died\n"
    assert read_life_vectors(file(text))[0] == [0, 1, -1]


def test_the_eggs_of_a_fish_are_no_death_rate_per_thousand(file):
    rows = "0,.99,0\n1,.3,350\n2,.4,500\n3,.5,700\n4,.6,900\n5,.6,1000\n"
    assert read_rates(file("x,qx,mx\n" + rows)).fertility[1] == 350
