import re

import pandas as pd
import pytest

from mbt_bayes import DataError, DataWarning, LifeVectors, read_life_vectors
from tests.data.samples import CASES, LIVES

WIDE = {
    "a column of fates": (
        "id,0,1,2,3,4,fate\nA1,0,3,1,,,died\nA2,0,,,,,died\nA3,,,2,,1,censored\nA10,0,NA,,,,died\n"
    ),
    "the paper's marks": (
        "Ring,Age 0,Age 1,Age 2,Age 3,Age 4,Age 5\nA1,0,3,1,-1\nA2,0,-1\nA3,,,2,-2,1,-2\n"
        "A10,0,-2,-1\n"
    ),
    "padded by R": (
        '"",X0,X1,X2,X3,X4,died\nA1,0,3,1,NA,NA,1\nA2,0,NA,NA,NA,NA,1\nA3,NA,NA,2,NA,1,0\n'
        "A10,0,-2,NA,NA,NA,1\n"
    ),
    "the word dead": (
        "id,age0,age1,age2,age3,age4,age5\nA1,0,3,1,dead,dead,dead\nA2,0,dead,,,,\nA3,,,2,?,1,-2\n"
        "A10,0,?,dead,,,\n"
    ),
    "calendar years": (
        "id,born,2000,2001,2002,fate\nA1,2000,0,3,1,died\nA2,2002,,,0,died\n"
        "A3,1998,2,,1,alive\nA10,2000,0,?,,died\n"
    ),
    "years of life": (
        "id,year1,year2,year3,year4,year5,age at death\nA1,0,3,1,,,2\nA2,0,,,,,0\nA3,,,2,,1,\n"
        "A10,0,,,,,1\n"
    ),
}


@pytest.mark.parametrize("form", WIDE)
def test_a_column_for_each_age_gives_the_long_tables_result(file, form):
    assert read_life_vectors(file(WIDE[form])) == LIVES


def test_a_wide_table_that_never_says_who_died_is_refused(file):
    path = file("id,0,1,2\nA,0,2,\nB,1,,\n")
    with pytest.raises(DataError, match="--last-fate"):
        read_life_vectors(path)
    assert list(read_life_vectors(path, last_fate="died")) == [[0, 2, -1], [1, -1]]


def test_faults_of_a_wide_table_name_the_line_and_the_column(file):
    with pytest.raises(DataError) as error:
        read_life_vectors(file("id,0,1,2,fate\nA,0,x,1,died\nA,0,,,died\nB,0,-1,,alive\n"))
    for cause in ("line 2: 'x' under '1'", "line 3: id 'A' repeats line 2", "line 4: -1 says died"):
        assert cause in str(error.value)


PAPER = [[2, 3, 1, -1], [2, -2, 1, -1], [2, 3], [-2, -2, 1, -2]]
VECTORS = {
    "ragged": "2,3,1,-1\n2,-2,1,-1\n2,3\n-2,-2,1,-2\n",
    "spaces": "2 3 1 -1\n2 -2 1 -1\n2 3\n-2 -2 1 -2\n",
    "padded": "2;3,0;1;-1\n2;;1;-1\n2;3;;\n-2;-2;1;-2\n",
    "padded with NA": "2,3,1,-1\n2,NA,1,-1\n2,3,NA,NA\n-2,-2,1,-2\n",
    "bracketed": "[2, 3, 1, -1]\n[2, -2, 1, -1]\n[2, 3]\n[-2, -2, 1, -2]\n",
    "bracketed with spaces": "[2 3 1 -1]\n[ 2 -2 1 -1 ]\n[2 3]\n[-2 -2 1 -2]\n",
    "one list": str(PAPER),
    "a list over lines": "[\n" + "".join(f"  {v},\n" for v in PAPER) + "]\n",
    "R": "c(2,3,1,-1)\nc(2,NA,1,-1)\nc(2,3)\nc(-2,-2,1,-2)\n",
    "titled": "# Robins, 2007-2014\nBlack robins\n2,3,1,-1\n2,-2,1,-1\n2,3\n-2,-2,1,-2\n",
    "named": "a,2,3,1,-1\nb,2,-2,1,-1\nc,2,3\nd,-2,-2,1,-2\n",
    "named and bracketed": "".join(f"{i}: {v}\n" for i, v in enumerate(PAPER)),
    "a quoted column": "id,vector\n" + "".join(f'{i},"{v}"\n' for i, v in enumerate(PAPER)),
    "an unquoted column": "id,vector\n" + "".join(f"{i},{v}\n" for i, v in enumerate(PAPER)),
}


@pytest.mark.parametrize("form", VECTORS)
def test_the_papers_vectors_are_read_as_they_stand(file, form):
    assert read_life_vectors(file(VECTORS[form])) == LifeVectors(PAPER)


def test_vectors_in_a_dataframe_may_be_rows_or_lists():
    padded = pd.DataFrame([vector + [None] * (4 - len(vector)) for vector in PAPER])
    assert read_life_vectors(padded) == LifeVectors(PAPER)
    frame = pd.DataFrame({"vector": PAPER, "entry": [0, 0, 0, 2]})
    assert read_life_vectors(frame) == LifeVectors(PAPER, entry=[0, 0, 0, 2])


def test_faults_in_vectors_are_reported_together(file):
    path = file("2,-1,3,-1\n0,1.5,-1\n-1\n1,-7\n0,-1\n")
    with pytest.raises(DataError) as error:
        read_life_vectors(path)
    for cause in (
        "1: -1 (died) is in the middle",
        "2: entry 2, '1.5'",
        "3: -1",
        "4: entry 2, '-7'",
    ):
        assert f"line {cause}" in str(error.value)
    with pytest.warns(DataWarning, match="4 faults"):
        lives = read_life_vectors(path, skip_faulty=True)
    assert list(lives) == [[2, -1], [0, -2, -1], [1, -2], [0, -1]]


def test_a_first_number_that_may_be_an_id_needs_a_choice(file):
    path = file("1,0,-1\n2,0,3,-1\n3,1,-2\n")
    with pytest.raises(DataError, match="--columns id=1"):
        read_life_vectors(path)
    assert read_life_vectors(path, columns={"id": 1})[0] == [0, -1]
    assert read_life_vectors(path, layout="vectors")[0] == [1, 0, -1]


@pytest.mark.parametrize(
    "text",
    ["1,0,0,0\n1,1,2,1\n2,0,0,1\n", "Tier,Alter,Junge\n1,0,2\n1,1,-1\n", "0,1,2\n0,2,-1\n1,-1\n"],
)
def test_other_tables_of_numbers_are_not_taken_for_vectors(file, text):
    with pytest.raises(DataError, match="--layout vectors"):
        read_life_vectors(file(text))


@pytest.mark.parametrize(
    ("prefix", "unit"), [("day", "days"), ("Week ", "weeks"), ("eggs_d", "days"), ("age", "years")]
)
def test_the_names_of_the_columns_give_the_unit_of_age(file, prefix, unit):
    text = (CASES / "day_columns.csv").read_text().replace("day", prefix)
    assert read_life_vectors(file(text)).time_unit == unit


@pytest.mark.parametrize("form", [r"2019-03-\1", r"\1/03/2019", r"\1 Mar 2019"])
def test_columns_may_be_dates_beside_a_date_of_birth(file, form):
    text = re.sub(r"2019-03-(\d\d)", form, (CASES / "date_columns.csv").read_text())
    lives = read_life_vectors(file(text), last_fate="died", time_unit="days", date_order="dmy")
    assert list(lives) == [[0, 1, 2, 0, -1], [0, 1, 1, -1]]


def test_a_weekly_census_falls_in_the_week_of_life_that_holds_it(file):
    text = "id,born,died,2019-03-04,2019-03-11\nA,2019-03-01,2019-03-16,0,4\n"
    assert read_life_vectors(file(text), time_unit="weeks")[0] == [0, 4, -2, -1]


@pytest.mark.parametrize(
    "text",
    [
        (CASES / "sighting_matrix.csv").read_text(),
        "id,occ1,occ2,occ3,fate\nA,0,1,1,died\nB,0,1,0,alive\n",
        "id,birth,death,X2011,X2012\nA,2011,2012,0,1\nB,2012,0,0,0\nC,0,0,1,0\n",
        "id,birth,2011,2012,2013\nA,2011,x,x,\nB,2012,,x,x\n",
        "id,history\nA,0000110\nB,0000101\n",
    ],
)
def test_what_may_be_sightings_is_not_taken_for_offspring(file, text):
    with pytest.raises(DataError, match="--layout sightings"):
        read_life_vectors(file(text))


def test_single_young_by_year_are_not_taken_for_sightings(file):
    text = "id,born,2000,2001,2002,fate\nA,2000,0,1,1,died\nB,2001,,0,1,alive\n"
    assert list(read_life_vectors(file(text))) == [[0, 1, 1, -1], [0, 1, -2]]


@pytest.mark.parametrize("header", ["born,2000,2001,2002", "born,year1,year2,year3"])
def test_single_young_with_no_empty_cell_are_read_with_a_doubt(file, header):
    path = file(f"id,{header},fate\nA,2000,0,1,1,died\nB,2000,1,0,1,alive\nC,2000,0,0,0,alive\n")
    expected = [[0, 1, 1, -1], [1, 0, 1, -2], [0, 0, 0, -2]]
    with pytest.warns(DataWarning, match="--layout sightings.*taken as offspring"):
        assert list(read_life_vectors(path)) == expected
    assert list(read_life_vectors(path, layout="wide")) == expected
