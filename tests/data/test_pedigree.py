import io

import pandas as pd
import pytest

from mbt_bayes import DataError, DataWarning, read_life_vectors
from tests.data.samples import CASES, by_id

HEADER = "id,mother,sex,birth,death\n"
YEARS = HEADER + "A,,F,2000,2003\nB,A,F,2001,2001\nC,A,F,2003,\nD,A,M,2003,2004\nE,C,F,2004,\n"
DATES = HEADER + (
    "A,,F,2000-06-15,2003-07-01\nB,A,F,2001-06-15,2001-08-03\nC,A,F,2003-06-20,\n"
    "D,A,M,2003-06-20,2004-01-01\nE,C,F,2005-06-19,\n"
)
FROM_DATES = {"A": [0, 1, 0, 1, -1], "B": [0, -1], "C": [0, 1, -2], "E": [-2]}


def test_daughters_are_counted_at_their_mothers_age(file):
    lives = read_life_vectors(file(YEARS), end=2005)
    assert by_id(lives) == {
        "A": [0, 1, 0, 1, -1],
        "B": [0, -1],
        "C": [0, 1, 0, -2],
        "E": [0, 0, -2],
    }


def test_with_a_share_of_daughters_sons_are_counted_too(file):
    lives = read_life_vectors(file(YEARS), end=2005, daughter_share=0.5)
    assert (lives[0], len(lives), lives.daughter_share) == ([0, 1, 0, 2, -1], 4, 0.5)


def test_the_living_need_the_end_of_the_study(file):
    with pytest.raises(DataError, match=r"lines 4, 6.*--end"):
        read_life_vectors(file(YEARS))


def test_a_female_born_before_the_study_enters_late(file):
    with pytest.warns(DataWarning, match="not watched.*line 3"):
        lives = read_life_vectors(file(YEARS), start=2002, end=2005)
    assert (lives[0], lives.entry[0]) == ([-2, -2, 0, 1, -1], 2)


def test_the_years_of_entry_and_exit_have_unknown_counts(file):
    text = "id,dam,sex,born,died,entry,exit\nA,,F,2000,,2002,2005\nB,A,F,2003,2003,,\n"
    lives = read_life_vectors(file(text))
    assert (lives[0], lives.entry[0]) == ([-2, -2, -2, 1, 0, -2], 2)


def test_with_dates_a_class_runs_from_birthday_to_birthday(file):
    assert by_id(read_life_vectors(file(DATES), end="2005-12-31")) == FROM_DATES


def test_a_class_that_was_only_partly_watched_has_an_unknown_count(file):
    with pytest.warns(DataWarning, match="not watched"):
        lives = read_life_vectors(file(DATES), start="2001-07-01", end=2005)
    assert (lives[0], lives.entry[0]) == ([-2, -2, 0, 1, -1], 2)


def test_a_death_in_a_class_that_the_study_cuts_short_is_censored_like_a_survivor(file):
    text = HEADER + "A,,F,2000-06-01,2002-08-01\nB,,F,2000-06-01,\n"
    with pytest.warns(DataWarning, match="line 2 are in classes"):
        assert list(read_life_vectors(file(text), end="2002-12-31")) == [[0, 0, -2]] * 2


@pytest.mark.parametrize(
    "form", ["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d %b %Y", "%Y/%m/%d", "%Y%m%d", None]
)
def test_the_order_of_dates_is_settled_from_the_whole_column(form):
    frame = pd.read_csv(io.StringIO(DATES), parse_dates=["birth", "death"])
    source = io.StringIO(frame.to_csv(index=False, date_format=form)) if form else frame
    assert by_id(read_life_vectors(source, end=2005)) == FROM_DATES


def test_dates_that_could_be_in_either_order_are_refused(file):
    path = file(HEADER + "A,,F,01/06/2000,03/02/2002\n")
    with pytest.raises(DataError, match=r"'01/06/2000' on line 2.*--date-order dmy"):
        read_life_vectors(path)
    assert read_life_vectors(path, date_order="dmy")[0] == [0, 0, -1]
    assert read_life_vectors(path, date_order="mdy")[0] == [0, 0, 0, -1]


def test_dates_in_both_orders_are_refused(file):
    with pytest.raises(DataError, match="two orders"):
        read_life_vectors(file(HEADER + "A,,F,13/06/2000,01/13/2002\n"))


def test_ages_may_be_in_months(file):
    text = HEADER + "A,,F,2000-01-31,2000-05-15\nB,A,F,2000-03-31,2000-04-02\n"
    assert read_life_vectors(file(text), time_unit="months")[0] == [0, 0, 1, 0, -1]


def test_years_among_dates_reduce_all_to_years_aloud(file):
    with pytest.warns(DataWarning, match="bare years"):
        lives = read_life_vectors(file(DATES.replace("2000-06-15", "2000")), end=2005)
    assert lives[2] == [0, 0, 1, -2]


def test_faults_of_a_pedigree_are_reported_together(file):
    path = file(
        YEARS + "F,A,F,2005,2005\nG,C,F,2001,2001\nH,,F,2001,0\nI,D,F,2004,2004\nB,A,F,2001,2001\n"
        "J,,F,2001,36526\nK,,F,2001,?\n"
    )
    with pytest.raises(DataError) as error:
        read_life_vectors(path, end=2005)
    for cause in (
        "line 7: id 'F' has birth '2005', after her mother's death (death '2003', line 2)",
        "line 8: id 'G' has birth '2001', before her mother's birth",
        "line 9: death '0' is before birth '2001'",
        "line 10: mother 'D' is male",
        "line 11: id 'B' repeats line 3",
        "line 12: death '36526' is not a year",
        "line 13: she is dead, but has no time",
    ):
        assert cause in str(error.value)
    with pytest.warns(DataWarning, match="7 faults"):
        lives = by_id(read_life_vectors(path, end=2005, skip_faulty=True))
    assert (list(lives), lives["A"]) == ([*"ABCEFGI"], [0, 1, 0, 1, -1])


def test_the_unsexed_are_left_out_both_as_lives_and_as_young(file):
    with pytest.warns(DataWarning, match="unknown sex"):
        lives = read_life_vectors(file(YEARS + "U,A,?,2001,2001\n"), end=2005)
    assert lives == read_life_vectors(file(YEARS), end=2005)


def test_without_sexes_all_must_be_declared_female(file):
    path = file("id,mother,birth,death\n1,,2000,2001\n2,1.0,2001,2001\n")
    with pytest.raises(DataError, match="--daughter-share 1"):
        read_life_vectors(path)
    assert read_life_vectors(path, daughter_share=1)[0] == [0, 1, -1]


def test_a_mother_that_nearly_matches_an_id_is_queried(file):
    with pytest.warns(DataWarning, match="'7' differ from an id only"):
        read_life_vectors(file(HEADER + "007,,F,2000,2001\n008,7,F,2001,2001\n"))


def test_the_squirrels_pedigree_gives_the_lives_of_their_long_table(real_data):
    columns = {"id": "animal", "mother": "dam", "birth": "BYEAR", "death": "DYEAR"}
    with pytest.warns(DataWarning, match="15 faults") as caught:
        lives = read_life_vectors(
            real_data("red_squirrel/ARS_dryadcopy.csv"),
            columns=columns,
            cohorts=(1987, 2002),
            skip_faulty=True,
        )
    expected = read_life_vectors(real_data("red_squirrel/daughters.csv"))
    assert lives == expected
    assert list(lives.ids) == list(expected.ids)
    assert str(caught[0].message).count("after her mother's death") == 11


def test_a_death_counts_after_the_last_sighting_but_not_after_an_exit(file):
    text = "id,mother,sex,birth,death,{}\nA,,F,2000,2003,2002\n"
    assert read_life_vectors(file(text.format("last seen")))[0] == [0, 0, -2, -2, -1]
    with pytest.warns(DataWarning, match="after an exit"):
        assert read_life_vectors(file(text.format("exit")))[0] == [0, 0, -2]


def test_the_time_of_day_counts_when_ages_are_in_hours():
    lives = read_life_vectors(CASES / "clock_times.csv", time_unit="hours", width=6)
    assert by_id(lives) == {"A": [0, 0, 1, 0, 1, 0, 0, -1], "B": [0, -1], "C": [0, 0, 0, -1]}


@pytest.mark.parametrize("form", ["%m/%d/%Y %I:%M %p", "%Y-%m-%dT%H:%M:%S", "%d %b %Y %H:%M", None])
def test_a_time_of_day_may_be_written_in_any_usual_way(form):
    frame = pd.read_csv(CASES / "clock_times.csv", parse_dates=["birth", "death"])
    source = io.StringIO(frame.to_csv(index=False, date_format=form)) if form else frame
    lives = read_life_vectors(source, time_unit="hours", date_order="mdy")
    assert [len(vector) - 2 for vector in lives] == [38, 5, 13]


def test_a_study_may_end_at_a_time_of_day(file):
    path = file(HEADER + "A,,F,2020-01-01 06:00,\n")
    assert read_life_vectors(path, time_unit="hours", end="2020-01-01 09:00")[0] == [0, 0, 0, -2]


def test_animals_that_outlive_all_others_for_want_of_a_record_are_named():
    with pytest.warns(DataWarning, match="'e3', 'e5'.* 57 years, where the oldest death is at 8"):
        read_life_vectors(CASES / "lost_animals.csv", end=2020)
    assert len(read_life_vectors(CASES / "lost_animals.csv", end=1974)) == 5


@pytest.mark.parametrize(
    "word", ["Shipped", "SOLD", "Transferred to Leipzig", "on loan", "Re-homed"]
)
def test_an_animal_that_left_is_censored_at_her_departure(file, word):
    text = (CASES / "shipped.csv").read_text().replace("Shipped", word)
    assert by_id(read_life_vectors(file(text), end="2010-12-31"))["t2"] == [0, 0, 0, -2]


def test_an_animal_that_left_at_no_known_time_is_named(file):
    text = (CASES / "shipped.csv").read_text().replace("Shipped", "lost").replace("2008-06-01", "")
    with pytest.warns(DataWarning, match="'t2' left or were lost, but have no time of exit"):
        read_life_vectors(file(text), end="2010-12-31")


def test_the_id_that_a_misspelt_mother_may_mean_is_suggested():
    with pytest.warns(DataWarning, match="'ANNA', 'anna' differ.*If they mean 'Anna'"):
        read_life_vectors(CASES / "mother_in_capitals.csv")


def test_a_pedigree_whose_animals_mostly_vanish_is_pointed_to_sightings(file):
    rows = "".join(f"{i},,F,2000,,{2001 + i}\n" for i in range(6))
    with pytest.warns(DataWarning, match="5 of 6 lives end as lost"):
        read_life_vectors(file("id,mother,sex,birth,death,last seen\n" + rows))


def test_a_spreadsheets_day_numbers_are_not_silently_hours(file):
    with pytest.warns(DataWarning, match="taken as hours.*format them as dates"):
        read_life_vectors(file(HEADER + "A,,F,43843.25,43844.5\n"), time_unit="hours")


def test_a_life_of_hours_crosses_the_new_year_at_midnight(file):
    text = HEADER + "A,,F,2018-12-31 12h00,2019-01-01 08h00\n"
    lives = read_life_vectors(file(text), time_unit="hours", width=6)
    assert lives.to_frame()["year"].tolist() == [2018, 2018, 2019, 2019]


def test_dates_with_no_time_of_day_are_queried_beside_ages_in_hours(file):
    with pytest.warns(DataWarning, match="no date has a time of day"):
        read_life_vectors(file(HEADER + "A,,F,2020-01-01,2020-01-02\n"), time_unit="hours")


def test_the_advised_code_for_females_is_that_of_the_mothers(file):
    text = HEADER + "A,,2,2000,2005\nB,A,1,2001,2002\nC,A,1,2002,2003\n"
    with pytest.raises(DataError, match="sex:1=male,2=female"):
        read_life_vectors(file(text))
