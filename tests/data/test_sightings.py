"""Sightings in each of their forms. In the expected histories, a dot is no fieldwork."""

import io

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from mbt_bayes import DataError, DataWarning, LifeVectors, read_life_vectors
from mbt_bayes.cli.main import main

MATRIX = "id,2001,2002,2003,2004\nA,1,0,1,0\nB,0,1,1,1\nC,0,0,1,0\n"
HISTORIES = ["1010", ".111", "..10"]  # from 2001 on


def read(text, **options):
    source = io.StringIO(text) if isinstance(text, str) else text
    return read_life_vectors(source, **{"layout": "sightings", "entry_age": 0} | options)


def histories(lives, start=2001):
    """Each history by calendar year, with + for a closing death."""
    marks = np.where(lives.codes == -1, "+", np.array(list(".01"))[lives.sightings + 1])
    texts = ["".join(part) for part in np.split(marks, lives.offsets[1:-1])]
    shifts = (lives.birth_years - start).astype(int)
    return ["." * max(s, 0) + text[max(-s, 0) :] for text, s in zip(texts, shifts, strict=True)]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (MATRIX, {}),
        (MATRIX.replace(",200", ",Y.200"), {}),
        (MATRIX.replace("id", "Vogel"), {}),
        (
            "id,plot,sightings,2001,2002,2003,2004\nA,10,2,1,0,1,0\nB,11,3,0,1,1,1\nC,10,1,0,0,1,0",
            {},
        ),
        (MATRIX.replace(",0", ",").replace(",1", ",x"), {}),
        ("id,2001/02,2002/03,2003/04,2004/05\n" + MATRIX.split("\n", 1)[1], {}),
        ("id,2004,2003,2002,2001\nA,0,1,0,1\nB,1,1,1,0\nC,0,1,0,0\n", {}),
        (MATRIX.replace(",200", ",t"), {"start": 2001}),
        ("1,0,1,0\n0,1,1,1\n0,0,1,0\n", {"start": 2001}),
        ("A,1,0,1,0\nB,0,1,1,1\nC,0,0,1,0\n", {"start": 2001}),
        ("ch\n1010\n0111\n0010\n", {"start": 2001, "layout": None}),
        ("1010\n0111\n0010\n", {"start": 2001}),
        ("ring,record\nA,'1010\nB,'0111\nC,'0010\n", {"start": 2001}),
        ("id,history\nA,1010\nB,111\nC,10\n", {"occasions": range(2001, 2005)}),
        ("/* a; b\n*/ 1010 1;\n0111 1; /* c */\n0010 1;", {"start": 2001, "layout": None}),
        ("id,year\nA,2001\nA,2003\nB,2002\nB,2003\nB,2004\nB,2004\nC,2003\n", {}),
        ("id,occasion\nA,1\nA,3\nB,2\nB,3\nB,4\nC,3\n", {"start": 2001}),
        (
            "ring,date\nA,1/5/2001\nA,3/6/2003\nB,2002-04-01\nB,2003-04-01\nB,2004-04-01\n"
            "C,2003-07-01\nC,2003-07-09\n",
            {},
        ),
        ("id,year,seen\nA,2001,1\nA,2002,0\nA,2003,1\nB,2002,1\nB,2003,1\nB,2004,1\nC,2003,1", {}),
    ],
)
def test_every_form_gives_the_same_histories(text, options):
    lives = read(text, **options)
    assert histories(lives) == HISTORIES
    assert set(lives.codes) == {-2}


def test_a_matrix_of_0_and_1_is_asked_about_and_then_read_with_its_births_and_deaths():
    text = (
        "id,birth,death,2011,2012,2013,2014,2015\nk1,2011,2015,1,1,0,1,0\n"
        "k2,2011,2015,1,0,1,1,1\nk3,2011,0,1,1,1,0,0\n"
    )
    with pytest.raises(DataError, match="--layout sightings"):
        read(text, layout=None, entry_age=None)
    # A death after the last occasion needs everyone to be at risk of one.
    assert histories(read(text, entry_age=None), 2011) == ["11010+", "10111+", "11100."]


@pytest.mark.parametrize("idle", [",0", ",NA", ",."])
def test_an_occasion_on_which_nobody_is_seen_is_no_miss(idle):
    lives = read(f"id,2001,2002,2003,2005\nA,1{idle},0,1\nB,1{idle},1,0\n")
    assert histories(lives) == ["1.0.1", "1.1.0"]
    assert any("2002, 2004" in note and "no fieldwork" in note for note in lives.notes)


def test_empty_cells_after_every_last_sighting_are_asked_about():
    text = "id,2001,2002,2003,2004\nA,1,0,1,\nB,,1,1,1\nC,,,1,\n"
    with pytest.raises(DataError, match=r"hide every death.*--codes sightings:NA=missed"):
        read(text)
    assert histories(read(text, codes={"sightings": {"NA": "missed"}})) == HISTORIES


def test_a_dot_for_one_animal_is_no_miss_and_is_queried():
    with pytest.warns(DataWarning, match="nobody looked for her.*line 2"):
        assert histories(read("id,ch\nA,1.0\nB,111\n", start=2001)) == ["1.0", "111"]


@pytest.mark.parametrize(("age", "least", "most"), [(2, 2, 2), ("1+", 1, np.inf), ("2-5", 2, 5)])
def test_the_age_at_first_sight_is_a_number_a_least_age_or_a_range(age, least, most):
    with pytest.warns(DataWarning, match=f"watched before age {least}"):
        lives = read(MATRIX, entry_age=age)
    assert (set(lives.entry), set(lives.entry_max)) == ({least}, {most})
    assert histories(lives) == HISTORIES


def test_an_age_that_nothing_gives_is_unknown_and_is_queried():
    with pytest.warns(DataWarning, match="age of 3 animal.*--entry-age"):
        assert np.isinf(read(MATRIX, entry_age=None).entry_max).all()


def test_ages_at_several_captures_narrow_down_the_birth():
    text = "id,year,age\nA,2001,1+\nA,2003,4-6\nB,2001,0\nB,2002,\n"
    lives = read(text, entry_age=None)
    assert (lives.entry.tolist(), lives.entry_max.tolist()) == ([2, 0], [4, 0])


def test_a_least_age_puts_doubt_on_the_listed_ages_that_it_covers():
    lives = read("id,year,age\nA,2001,1\nA,2002,2\nB,2001,0\n", entry_age="1+")
    assert (lives.entry.tolist(), lives.entry_max.tolist()) == ([1, 0], [np.inf, 0])


def test_a_year_of_marking_that_is_named_starts_the_history():
    lives = read("id,birth,2001,2002\nA,2001,0,1\n", columns={"birth": "birth", "entry": "birth"})
    assert (histories(lives), lives.entry_max.tolist()) == (["11"], [0])


def test_births_recorded_as_they_happened_start_a_history_and_others_do_not():
    text = "id,birth,death,Y.51,Y.52,Y.53\n1,51,0,0,0,1\n2,0,0,1,1,0\n3,49,0,0,1,0\n"
    with pytest.warns(DataWarning, match="No female was watched"):
        assert read(text, entry_age="1+").entry.tolist() == [2, 1, 3]
    lives = read(text + "4,51,52,0,0,0\n", entry_age="1+")
    assert histories(lives, 51) == ["101", "110", ".10", "1.+"]
    assert lives.entry_max.tolist() == [0, np.inf, 3, 0]


def test_deaths_after_the_study_are_used_only_if_it_is_extended():
    text = "id,death,2001,2002\nA,2004,1,0\nB,,1,1\n"
    with pytest.warns(DataWarning, match="after 2002.*--end 2004"):
        assert histories(read(text)) == ["10", "11"]
    assert histories(read(text, end=2004)) == ["10..+", "11..."]
    assert histories(read(MATRIX, end=2003)) == ["101", ".11", "..1"]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("id,removed,death,2001,2002,2003\nA,yes,,1,1,0\nB,no,2001,1,0,0\nC,no,,1,0,1\n", {}),
        ("id,2001,2002,2003\nA,1,removed,0\nB,1,dead,0\nC,1,0,1\n", {}),
        ("ch,freq\n110,-1\n120,1\n101,1\n", {"start": 2001, "codes": {"sightings": {2: "dead"}}}),
        (
            "id,year,fate\nA,2001,\nA,2002,removed\nB,2001,marked\nB,2001,found dead\nC,2001,\n"
            "C,2003,alive\n",
            {},
        ),
    ],
)
def test_a_removal_ends_a_history_and_a_known_death_closes_it(text, options):
    assert histories(read(text, **options)) == ["11", "1+", "101"]


def test_marks_pairs_of_live_and_dead_are_asked_about():
    text = "101000 10;\n100100 1;\n100010 1;\n"
    with pytest.raises(DataError, match="3 of them for pairs"):
        read(text)
    assert histories(read(text, occasions="2001-2003"))[-3:] == ["110.", "10+", "101."]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (
            "id,2001,2002,2003\nA,1,0,3\nB,4,2,0\n",
            {"codes": {"offspring": {1: 0, 2: 1, 3: 2, 4: None}}},
        ),
        ("id,ch\nA,103\nB,420\n", {"codes": {"offspring": {1: 0, 2: 1, 3: 2, 4: "seen"}}}),
        ("id,s2001,s2002,s2003,young2001,young2002,young2003\nA,1,0,1,0,0,2\nB,1,1,0,,1,\n", {}),
        ("id,year,fawns\nA,2001,0\nA,2003,2\nB,2001,\nB,2002,1\n", {}),
    ],
)
def test_a_count_of_no_offspring_is_told_from_a_miss(text, options):
    lives = read(text, start=2001, **options)
    assert (list(lives), histories(lives)) == ([[0, -2, 2], [-2, 1, -2]], ["101", "110"])


def test_marks_file_gives_its_groups_frequencies_removals_and_covariates():
    text = "/* m f mass */\n110 2 0 1.5;\n011 1 -1 2.5;\n1.1 0 1 3;\n"
    with pytest.warns(DataWarning, match="nobody looked"):
        lives = read(text, start=2001, groups=["male", "female"], covariates=["sex", "mass"])
    assert histories(lives) == ["110", "110", ".11", ".11", "1.1"]
    assert list(lives.covariates["sex"]) == ["male", "male", "female", "male", "female"]
    assert lives.covariates["mass"].tolist() == [1.5, 1.5, 2.5, 2.5, 3]


def test_males_are_left_out_with_a_warning_but_still_show_that_there_was_fieldwork():
    text = "id,sex,2001,2002\nA,F,1,0\nB,M,1,1\nC,F,1,0\nD,M,1,0\n"
    with pytest.warns(DataWarning, match="2 males are left out.*--columns sex=none"):
        assert histories(read(text)) == ["10", "10"]
    assert len(read(text, columns={"sex": None})) == len(read(text, covariates="sex")) == 4


def test_a_covariate_may_change_by_occasion():
    text = "id,seen1,seen2,mass1,mass2\nA,1,1,3,4\nB,0,1,,5\n"
    assert read(text, covariates="mass").covariates["mass"].tolist() == [3, 4, 5]


def test_leading_zeros_survive_a_workbook_or_their_loss_is_refused(tmp_path):
    path = tmp_path / "birds.xlsx"
    pd.DataFrame({"ch": ["1010", "0111", "0010"]}).to_excel(path, index=False)
    assert histories(read(path, start=2001)) == HISTORIES
    pd.DataFrame({"ch": [1010, 111, 10]}).to_excel(path, index=False)
    with pytest.raises(DataError, match="lost their leading zeros"):
        read(path)


@pytest.mark.parametrize("years", [None, [2000, 1999, 2001, 2000]])
@pytest.mark.parametrize("width", [1, 0.5, (1, 2, 2, 3)])
def test_the_long_table_of_sightings_reads_back_equal(years, width, tmp_path):
    lives = LifeVectors(
        [[0, -2, -1], [-2, 2, -2, -2], [-2, 1], [-2, -2, -2]],
        width,
        entry=[0, np.ravel(width)[0], 0, 0],
        entry_max=[0, np.inf, 0, 0],
        birth_years=years,
        covariates={"sex": ["F", "M", "F", "M"]},
        sightings=[[1, 0, -1], [-1, 1, -1, 0], [1, 1], [1, 0, 0]],
    )
    lives.to_frame().to_csv(tmp_path / "lives.csv", index=False)
    assert read_life_vectors(tmp_path / "lives.csv") == lives


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (MATRIX.replace("A,1", "A,2"), {}, "line 2: '2' under '2001' is not 1"),
        (MATRIX + "A,1,1,1,1\n", {}, "line 5: id 'A' repeats line 2"),
        (MATRIX, {"start": 1990}, "start in 2001"),
        (MATRIX, {"occasions": [1, 2]}, "lists 2, but"),
        (MATRIX, {"width": 2}, "a class is a year long"),
        (MATRIX, {"codes": {"sightings": {1: 0, 2: 1}}}, "numbers of offspring"),
        (MATRIX.replace("2001,2002,2003,2004", "98,99,00,01"), {}, "full years"),
        ("id,death,2001,2002\nA,2001,1,1\n", {}, "after her death"),
        ("id,birth,2001,2002\nA,2002,1,1\n", {}, "born in 2002 and first seen on occasion 2001"),
        ("id,birth,ch\nA,2002,11\n", {}, "--start"),
        ("id,ch\nA,1.01101E+17\nB,1\n", {}, "rounded as a number"),
        ("id,ch\nA,0101\nB,011\nC,1100\n", {}, "line 3: ch '011' does not have the 4"),
        ("id,year\nA,2001\nA,2002\nB,2002\nB,202\n", {}, "line 5: year '202' is far"),
        ("id,year,age\nA,2001,0\nA,2002,3\n", {}, "ages of 'A' do not agree"),
        ("id,year,young\nA,2001,1\nA,2001,2\n", {}, "differs from another"),
        ("id,mass\nA,3\nB,4\n", {}, "No sightings were recognised"),
        ("101 1;\n011 1\n110 1;\n101 1;", {}, "line 2.*missing semicolon"),
        ("101 1;\n011 1", {}, "line 2 does not end with a semicolon"),
        ("101 1 2;\n011 3 1;", {}, "--groups"),
        ("101 99999999999;", {}, "over the limit"),
    ],
)
def test_faults_are_refused_with_their_cause(text, options, message):
    with pytest.raises(DataError, match=message):
        read(text, **options)


def test_a_faulty_animal_can_be_left_out_and_is_listed():
    with pytest.warns(DataWarning, match="line 2: 'A' is seen"):
        lives = read("id,death,2001,2002\nA,2001,1,1\nB,,1,0\n", skip_faulty=True)
    assert lives.ids.tolist() == ["B"]


def test_a_column_named_seen_does_not_make_sightings_of_ordinary_lives():
    text = "id,age,offspring,fate,seen\nA,0,1,alive,1\nA,1,2,died,0\nB,0,0,censored,1\n"
    assert read(text, layout=None, entry_age=None) == LifeVectors([[1, 2, -1], [0, -2]])


def test_the_command_line_reads_marks_file(file):
    path = file("101 2 0;\n011 1 3;\n110 0 1;\n", "birds.inp")
    flags = "--groups north,south --occasions 2001-2002,2004 --entry-age 0 --covariates group"
    result = CliRunner().invoke(main, ["check", str(path), *flags.split()])
    assert "14 sightings of 7 animals on 3 occasions" in result.output


@pytest.mark.parametrize("header", ["X1,X2,X3", "X2001,X2002,X2003", "May 2001,May 2002,June 2003"])
def test_occasions_are_found_under_the_headers_that_r_and_people_write(file, header):
    path = file(f"id,{header}\nA,1,0,1\nB,0,1,0\n")
    lives = read_life_vectors(path, layout="sightings", entry_age=0)
    assert lives.sightings.tolist() == [1, 0, 1, 1, 0]


def test_an_occasion_that_is_headed_unlike_the_others_is_not_dropped_silently(file):
    path = file("id,2001,2002,2003 (late)\nA,1,0,1\nB,0,1,0\n")
    with pytest.warns(DataWarning, match=r"'2003 \(late\)' are not read as sightings"):
        read_life_vectors(path, layout="sightings", entry_age=0)


def test_a_count_beside_distinct_histories_is_their_frequency(file):
    text = "ch,site,n\n1010,north,3.0\n0111,north,2.0\n1010,south,4.0\n"
    assert len(read_life_vectors(file(text), entry_age=0)) == 9
