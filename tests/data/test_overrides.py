"""codes=, ids of several columns, and columns that are set aside."""

import numpy as np
import pytest

from mbt_bayes import DataError, DataWarning, read_life_vectors, read_rates
from tests.data.samples import CASES, CLEAN, LIVES, by_id


@pytest.mark.parametrize(
    "meanings", [{"1": "female", "2": "male", "0": "unknown"}, {1: "F", 2.0: "M", 0: None}]
)
def test_codes_explain_numeric_sexes(meanings):
    with pytest.warns(DataWarning, match="1 animal.* of unknown sex"):
        lives = read_life_vectors(CASES / "sex_codes.csv", end=2010, codes={"sex": meanings})
    assert by_id(lives) == {"h1": [0, 0, 0, 1, 0, 0, 0, 0, 0, -1], "h2": [0] * 7 + [-2]}


def test_codes_go_by_a_role_or_a_name_and_may_swap_values(file):
    text = CLEAN.replace("fate", "Ende").replace("alive", "X").replace("died", "alive")
    codes = {"Ende": {"x": "alive", "alive": "died"}, "offspring": {-99: None}}
    path = file(text.replace(",,", ",-99.0,"))
    assert read_life_vectors(path, columns={"fate": "Ende"}, codes=codes) == LIVES


def test_codes_for_offspring_reach_every_column_of_a_wide_table(file):
    path = file("id,age0,age1,age2\nA,none,twins,x\n")
    codes = {"offspring": {"none": 0, "twins": 2, "x": "dead"}}
    assert read_life_vectors(path, codes=codes)[0] == [0, 2, -1]


def test_codes_turn_the_stages_of_a_table_into_ages(file):
    path = file("class,qx,bx\njuvenile,0.5,0\nadult,0.2,1\n")
    rates = read_rates(path, codes={"age": {"juvenile": 0, "adult": "1+"}})
    assert list(rates.widths) == [1, np.inf]


def test_codes_that_match_nothing_are_not_passed_over(file):
    with pytest.raises(DataError, match=r"no column 'sex' \(for codes\)"):
        read_life_vectors(file(CLEAN), codes={"sex": {"1": "female"}})
    with pytest.warns(DataWarning, match="do not occur in fate: 'tot'"):
        read_life_vectors(file(CLEAN), codes={"fate": {"tot": "died"}})


@pytest.mark.parametrize("parts", [["group", "female"], (1, 2), "group+female"])
def test_an_id_may_span_columns(parts):
    lives = read_life_vectors(CASES / "grouped_ids.csv", last_fate="died", columns={"id": parts})
    assert by_id(lives) == {"cold/1": [0, 3, -1], "warm/1": [2, 7, 4, -1]}


def test_skipping_is_not_advised_where_it_would_merge_two_animals():
    with pytest.raises(DataError, match=r"--columns id=group\+female") as error:
        read_life_vectors(CASES / "grouped_ids.csv", last_fate="died")
    assert "skip" not in str(error.value)


def test_a_mother_is_looked_for_in_her_daughters_group(file):
    text = "zoo,no,dam,sex,birth,death\na,1,,F,2000,2001\nb,1,,F,2000,2001\nb,2,1,F,2001,2001\n"
    columns = {"id": ["zoo", "no"], "mother": ["zoo", "dam"]}
    expected = {"a/1": [0, 0, -1], "b/1": [0, 1, -1], "b/2": [0, -1]}
    assert by_id(read_life_vectors(file(text), columns=columns)) == expected


@pytest.mark.parametrize("aside", ["survived", "Survival"])
def test_a_column_is_set_aside_by_its_role_or_its_name(aside):
    path = CASES / "unwanted_column.csv"
    lives = read_life_vectors(path, last_fate="died", columns={aside: None})
    assert list(lives) == [[0, 4, -1], [1, 5, 2, -1]]


def test_a_role_that_is_set_aside_is_not_given_to_an_ambiguous_name(file):
    with pytest.warns(DataWarning, match="No column gives fertility"):
        rates = read_rates(file("age,lx,mx\n0,1,0\n1,0.5,2\n"), columns={"fertility": None})
    assert np.isnan(rates.fertility).all()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"columns": {"age": ["age", "id"]}}, "Only id and mother can span"),
        ({"columns": {"id": ["id", "site"]}}, r"no column 'id\+site'"),
        ({"columns": {"weight": None}}, "no column 'weight'"),
        ({"codes": {"1": "female"}}, "as in codes="),
        ({"entry_age": "adult"}, "no column 'adult'"),
        ({"covariates": ["site"]}, "no column 'site'"),
    ],
)
def test_an_override_that_cannot_apply_is_refused(file, options, cause):
    with pytest.raises(DataError, match=cause):
        read_life_vectors(file(CLEAN), **options)
