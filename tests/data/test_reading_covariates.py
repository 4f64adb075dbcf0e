"""Calendar years, covariates and yearly tables, from every layout."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from mbt_bayes import DataError, DataWarning, LifeVectors, read_life_vectors

VECTORS = [[0, 2, -1], [0, -1], [0, 0, -1], [0, -1]]
BORN, SITES = [2000, 2001, 2001, 2002], ["north", "north", "south", "south"]
LONG = """id,year,age,offspring,fate,site,mass
A,2000,0,0,alive,north,1.5
A,2001,1,2,died,north,2.5
B,2001,0,0,died,north,1
C,2001,0,0,alive,south,2
C,2002,1,0,died,south,3
D,2002,0,0,died,south,4
"""
MASSES = [[1.5, 2.5, None], [1, None], [2, 3, None], [4, None]]
LAYOUTS = {
    "long": LONG,
    "wide by age": (
        "site,id,born,age0,age1,fate,mass0,mass1\nnorth,A,2000,0,2,died,1.5,2.5\n"
        "north,B,2001,0,,died,1,\nsouth,C,2001,0,0,died,2,3\nsouth,D,2002,0,,died,4,\n"
    ),
    "wide by year": (
        "id,born,2000,2001,2002,fate,site,mass_2000,mass_2001,mass_2002\n"
        "A,2000,0,2,,died,north,1.5,2.5,\nB,2001,,0,,died,north,,1,\n"
        "C,2001,,0,0,died,south,,2,3\nD,2002,,,0,died,south,,,4\n"
    ),
    "pedigree by year": (
        "id,mother,sex,birth,death,site,year,mass\nA,,F,2000,2001,north,2000,1.5\n"
        "A,,F,2000,2001,north,2001,2.5\nB,A,F,2001,2001,north,2001,1\n"
        "C,A,F,2001,2002,south,2001,2\nC,A,F,2001,2002,south,2002,3\n"
        "D,,F,2002,2002,south,2002,4\nM,C,M,2002,2002,,2002,\n"
    ),
    "pedigree": (
        "id,mother,sex,birth,death,site\nD,,F,2002,2002,south\nA,,F,2000,2001,north\n"
        "M,C,M,2002,2002,east\nB,A,F,2001,2001,north\nC,A,F,2001,2002,south\n"
    ),
    "vectors": "id,cohort,site,vector\n"
    + "".join(f"{i},{BORN[i]},{SITES[i]},{VECTORS[i]}\n" for i in range(4)),
}
CENSUS = "Year;females;nao\n2000;10;0,5\n2001;12;-1\n2002;9;2\n"


@pytest.mark.parametrize("layout", LAYOUTS)
def test_years_are_kept_unasked(file, layout):
    lives = read_life_vectors(file(LAYOUTS[layout]))
    assert (list(lives), list(lives.birth_years), lives.covariates) == (VECTORS, BORN, {})


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_supplies_its_covariates_and_they_survive_writing(file, layout):
    covariates = {"site": SITES} | ({"mass": MASSES} if "mass" in LAYOUTS[layout] else {})
    yearly = pd.DataFrame({"females": [10, 12, 9], "nao": [0.5, -1, 2]}, index=[2000, 2001, 2002])
    expected = LifeVectors(VECTORS, birth_years=BORN, covariates=covariates, yearly=yearly)
    path = file(LAYOUTS[layout])
    for table in (file(CENSUS, "census.csv"), yearly):
        assert read_life_vectors(path, covariates=list(covariates), yearly=table) == expected
    assert read_life_vectors(file(expected.to_frame().to_csv(index=False))) == expected


def test_a_date_of_birth_puts_short_classes_in_their_own_years(file):
    path = file("id,mother,sex,birth,death\nA,,F,2000-11-20,2001-02-01\n")
    frame = read_life_vectors(path, time_unit="months").to_frame()
    assert list(frame["year"]) == [2000, 2000, 2001]


def test_a_season_counts_as_the_year_in_which_it_starts(file):
    path = file("id,season,age,offspring,fate\nA,1999/00,0,0,alive\nA,2000/01,1,1,died\n")
    assert list(read_life_vectors(path).birth_years) == [1999]


@pytest.mark.parametrize(
    ("old", "new", "note"),
    [("A,2001", "A,spring", "does not give calendar years"), ("A,2001", "A,2005", "keep step")],
)
def test_years_that_make_no_sense_are_noted_and_the_lives_are_read(file, old, new, note):
    lives = read_life_vectors(file(LONG.replace(old, new)))
    assert list(lives) == VECTORS
    assert lives.birth_years is None or np.isnan(lives.birth_years[0])
    assert note in " ".join(lives.notes)


@pytest.mark.parametrize(
    ("old", "new", "name", "message"),
    [
        ("north,1\n", ",1\n", "site", "site is missing for 1 animal.*'B'"),
        ("south,3", "south,NA", "mass", r"missing for 1 class\(es\) of 1 animal\(s\): 'C'"),
        ("south,4", "east,4", "site", "Only one animal has site 'east', 'south'"),
        ("north,2.5", ",2.5", "site", "hold on those of her rows that have none: line 3"),
    ],
)
def test_a_gap_or_a_lone_level_is_named_and_no_life_is_dropped(file, old, new, name, message):
    with pytest.warns(DataWarning) as caught:
        lives = read_life_vectors(file(LONG.replace(old, new)), covariates=name)
    assert list(lives) == VECTORS
    assert any(re.search(message, str(warning.message)) for warning in caught)


def test_a_missing_value_stays_missing(file):
    with pytest.warns(DataWarning):
        lives = read_life_vectors(file(LONG.replace("south,3", "south,")), covariates="mass")
    assert_array_equal(lives.to_frame()["mass"], [1.5, 2.5, 1, 2, np.nan, 4])


def test_numbers_can_be_asked_for_as_categories(file):
    text = LONG.replace("north", "1").replace("south", "2")
    assert list(read_life_vectors(file(text), covariates="site").covariates["site"]) == [1, 1, 2, 2]
    assert list(read_life_vectors(file(text), covariates="C(site)").covariates["site"]) == [*"1122"]


@pytest.mark.parametrize(
    ("census", "message"),
    [
        (CENSUS.replace("2001;12;-1\n2002;9;2\n", ""), "no row for 2001 to 2002.* 5 of the 6"),
        (CENSUS.replace("-1", "NA"), "no nao for 2001"),
    ],
)
def test_years_that_the_yearly_table_lacks_are_named_and_the_lives_kept(file, census, message):
    with pytest.warns(DataWarning, match=message):
        assert list(read_life_vectors(file(LONG), yearly=file(census, "census.csv"))) == VECTORS


@pytest.mark.parametrize(
    ("lives", "census", "cause"),
    [
        (LONG, CENSUS + "2001;3;3\n", "line 5: Year '2001' is on several rows"),
        (LONG, "plot,females\n1,30\n2,40\n", "needs a column named year"),
        (LONG, CENSUS.replace("12", "many"), "line 3: females 'many' is not a number"),
        (LONG.replace("year", "when"), CENSUS, "has no calendar years"),
    ],
)
def test_a_yearly_table_that_cannot_be_joined_is_refused(file, lives, census, cause):
    with pytest.raises(DataError, match=cause):
        read_life_vectors(file(lives), yearly=file(census, "census.csv"))


def test_the_sheep_keep_all_their_lives_beyond_the_end_of_their_census(real_data):
    lambs, census = real_data("soay_sheep/lambs.csv"), real_data("soay_sheep/census.csv")
    with pytest.warns(DataWarning, match="no row for 2009 to 2020|no nao for 2005 to 2008"):
        lives = read_life_vectors(lambs, covariates=["twin"], yearly=census)
    expected = pd.read_csv(lambs).merge(pd.read_csv(census), how="left")
    both = expected.merge(lives.to_frame(), on=["id", "age"])
    assert len(both) == len(expected)
    for name in ("year", "twin", "females"):
        assert_array_equal(both[f"{name}_x"], both[f"{name}_y"])


def test_years_with_a_mark_of_thousands_are_years(file):
    text = re.sub(r"\b2(00\d)", r'"2,\1"', LAYOUTS["pedigree"])
    lives = read_life_vectors(file(text))
    assert (list(lives), list(lives.birth_years)) == (VECTORS, BORN)


def test_a_covariate_is_named_without_its_unit(file):
    census = file(CENSUS.replace("nao", "rain (mm)"), "census.csv")
    lives = read_life_vectors(
        file(LONG.replace("mass", "mass (g)")), covariates="mass", yearly=census
    )
    assert {"mass", "rain"} <= set(lives.to_frame())


def test_a_covariate_called_status_is_no_fate(file):
    text = LONG.replace("site", "status").replace("fate", "survived")
    assert list(read_life_vectors(file(text), covariates="status")) == VECTORS


def test_years_under_another_name_and_a_series_are_yearly_tables(file):
    lives = file("id,year,age,young,fate\nA,2000,0,0,alive\nA,2001,1,2,died\n")
    for yearly in (
        file("Winter;N\n2000/01;30\n2001/02;40\n", "census.csv"),
        pd.Series([30, 40], index=[2000, 2001], name="N"),
    ):
        assert read_life_vectors(lives, yearly=yearly).to_frame()["N"].tolist() == [30, 40]
