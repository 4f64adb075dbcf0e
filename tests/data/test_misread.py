"""Small made-up files, each after a kind of real one that is easily misread."""

import io
import warnings
from pathlib import Path

import numpy as np
import pytest

from mbt_bayes import BirthPulse, DataError, DataWarning, fit_mle, read_life_vectors, read_rates
from tests.data.samples import by_id
from tests.data.test_advice import remedies

FOLDER = Path(__file__).parent / "misread"
SIGHTED = {"layout": "sightings", "entry_age": 0}


def read(source, **options):
    """The lives of a file of the folder, or of a text, and all their warnings."""
    source = io.StringIO(source) if "\n" in source else FOLDER / source
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DataWarning)
        lives = read_life_vectors(source, **options)
    return lives, "\n".join(str(warning.message) for warning in caught)


def refusal(source, **options):
    with pytest.raises(DataError) as error:
        read(source, **options)
    return str(error.value)


def as_advised(source, message, **options):
    """The lives, read with the first remedy in a message."""
    return read(source, **options | remedies(message)[0][0])[0]


def sightings(lives):
    return int(np.sum(lives.sightings == 1))


def young(lives):
    return int(lives.codes[lives.codes > 0].sum())


def finding(lives, label):
    (found,) = [found for found in lives.findings if found.label == label]
    return found


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("last_seen_years.csv", {}),
        ("last_seen_years.csv", {"end": 2020}),
        ("last_seen_dates.csv", {}),
        ("last_seen_dates.csv", {"end": "2020-12-31"}),
    ],
)
def test_a_death_does_not_count_where_survival_could_not_be_seen(name, options):
    lives, said = read(name, **options)
    assert (lives.died.sum(), lives.edges[-1]) == (0, 5)
    assert "cuts short" in said


def test_one_departure_in_the_last_year_does_not_cut_the_study_short():
    text = "id,dam,sex,birth,death,exit\nA,,F,2018,2020,\nB,,F,2018,,\nC,,F,2018,,2020\n"
    assert list(read(text, end=2020)[0]) == [[0, 0, 0, -1], [0, 0, 0, -2], [0, 0, -2]]


def test_a_status_of_alive_overrules_a_year_of_death():
    assert read("alive_with_death_year.csv", end=2010)[0].died.tolist() == [0, 1, 1, 0]


@pytest.mark.parametrize("options", [{}, {"columns": {"death": "Date_last"}}])
def test_a_last_date_is_a_death_only_for_the_dead(options):
    assert read("alive_date_last.csv", **options)[0].died.tolist() == [0, 1, 0, 0]


@pytest.mark.parametrize(
    "text",
    [
        "id,birth,death,status,age0,age1\nA,2000,2001,alive,0,1\n",
        "id,age,young,last_fate,death_age\nA,0,0,alive,1\nA,1,1,alive,1\n",
    ],
)
def test_a_status_of_alive_overrules_a_death_in_other_layouts(text):
    lives, said = read(text)
    assert not lives.died.any()
    assert "status says that they are alive" in said


def test_having_survived_to_weaning_does_not_overrule_a_death():
    assert read("id,dam,sex,birth,death,survived\nA,,F,2000,2003,1\n")[0].died.all()


def test_a_row_that_says_missing_is_no_sighting():
    assert sightings(read("not_found_rows.csv", **SIGHTED)[0]) == 5
    advice = refusal("not_found_coded.csv", **SIGHTED)
    assert sightings(as_advised("not_found_coded.csv", advice, **SIGHTED)) == 4


def test_known_fates_are_censored_and_not_taken_for_unfound_deaths():
    options = {"occasions": "2001-2004", "entry_age": 0}
    lives, _ = read("known_fate.inp", **options)
    assert (lives.died.sum(), lives.to_rates().at_risk.sum(), lives.sightings) == (2, 40, None)
    assert read("known_fate.inp", layout="known-fate", entry_age=0, start=2001) == (lives, "")
    as_sightings, _ = read("known_fate.inp", layout="sightings", **options)
    assert (
        as_advised("known_fate.inp", finding(as_sightings, "known fates").message, **options)
        == lives
    )


@pytest.mark.examples
def test_known_fates_give_deaths_over_intervals():
    lives, _ = read("known_fate.inp", occasions="2001-2004", entry_age=0)
    with pytest.warns(DataWarning, match="only 2 deaths"):
        fit = fit_mle(lives, life_cycle=BirthPulse(mortality="1"))
    assert np.ravel(fit.tree.mortality([0, 1])) == pytest.approx(0.05, abs=1e-3)


def test_a_known_fate_is_used_only_until_a_gap():
    lives, said = read("10001011 1;\n10110000 1;\n", layout="known-fate", entry_age=0)
    assert list(lives) == [[-2, -2], [-2, -2, -1]]
    assert "returns after a 00" in said


def test_a_table_of_births_alone_is_doubted_and_its_zeros_can_be_filled_in():
    doubt = finding(read("births_only_rows.csv")[0], "no count is 0")
    lives = as_advised("births_only_rows.csv", doubt.message)
    assert (doubt.rates, young(lives), np.sum(lives.codes >= 0)) == (("fertility",), 22, 18)


def test_a_death_before_the_survey_belongs_to_the_year_before():
    mortality = read("death_before_survey.csv", **SIGHTED)[0].to_rates().mortality
    assert mortality[:2] == pytest.approx([0.5, 0], abs=1e-3)


def test_unringed_birds_are_not_one_bird():
    lives, said = read("id_unringed.csv", **SIGHTED)
    assert lives.ids.tolist() == ["A12", "A13"]
    assert "'unringed', '?'" in said


def test_tags_that_a_spreadsheet_has_rounded_are_refused():
    assert "line 2: tag '9.82E+14' was rounded" in refusal("id_scientific.csv", **SIGHTED)


def test_a_birth_in_the_year_0_is_unknown():
    lives, said = read("birth_year_zero.csv", end=2010)
    assert lives.ids.tolist() == ["2", "3", "4"]
    assert as_advised("birth_year_zero.csv", said, end=2010).entry_max[0] == np.inf


def test_a_study_whose_years_count_from_0_keeps_its_first_births():
    assert read("id,dam,sex,birth,death\nA,,F,0,2\nB,A,F,1,1\n")[0][0] == [0, 1, 0, -1]


def test_a_birth_in_1900_is_doubted():
    doubt = finding(read("birth_1900.csv", end=2010)[0], "doubtful births").message
    assert "107, 111" in doubt
    assert as_advised("birth_1900.csv", doubt, end=2010).edges[-1] < 10


def test_a_birth_in_1900_is_doubted_among_long_lives_too():
    text = "id,dam,sex,birth,death\nA,,F,1900-01-01,1990-05-01\nB,,F,1940-05-01,2005-05-01\n"
    assert "line 2" in finding(read(text)[0], "doubtful births").message


def test_a_death_in_the_year_0_is_none():
    assert read("death_year_zero.csv", end=2010)[0].died.tolist() == [0, 1, 1, 0]
    text = "id,dam,sex,birth,death\nA,,F,2001,0\nB,,F,2001,\nC,,F,2001,2002\n"
    assert as_advised(text, refusal(text, end=2003), end=2003).died.tolist() == [0, 0, 1]


@pytest.mark.parametrize(("name", "total"), [("equal", 19), ("unequal", 18)])
def test_the_broods_of_a_year_are_added_up(name, total):
    assert young(read(f"two_broods_{name}.csv", **SIGHTED)[0]) == total


def test_broods_are_added_up_in_a_long_table_and_an_unknown_one_hides_the_total():
    text = "id,age,brood,young,fate\nA,0,1,2,alive\nA,0,2,3,died\nB,0,1,2,alive\nB,0,2,,alive\n"
    assert list(read(text)[0]) == [[5, -1], [-2, -2]]


def test_equal_counts_in_one_year_are_doubted_if_no_column_numbers_them():
    lives, _ = read("id,year,young\nA,2001,4\nA,2001,4\nA,2002,1\n", **SIGHTED)
    assert (young(lives), finding(lives, "repeated broods").rates) == (5, ("fertility",))


def test_a_ringing_table_is_no_long_table():
    lives = as_advised("ringing_table.csv", refusal("ringing_table.csv"))
    assert (lives.last_alive[lives.died].tolist(), young(lives)) == ([5, 2], 0)


def test_several_species_are_not_pooled_unsaid():
    doubt = finding(read("several_species.csv")[0], "unused column species").message
    lives = as_advised("several_species.csv", doubt)
    assert (len(lives.covariates["species"].categories), lives.findings) == (2, ())


@pytest.mark.parametrize(
    ("column", "values", "vectors"),
    [("Geschlecht", "FM", [[1, -2]]), ("Schicksal", ["alive", "dead"], [[1, -2], [0, -1]])],
)
def test_an_unused_column_of_sexes_or_fates_is_named(column, values, vectors):
    text = f"id,age,young,{column}\nA,0,1,{values[0]}\nB,0,0,{values[1]}\n"
    doubt = finding(read(text, last_fate="censored")[0], f"unused column {column}")
    assert list(as_advised(text, doubt.message, last_fate="censored")) == vectors
    assert not read(text, last_fate="censored", columns={column: None})[0].findings


def test_a_last_column_of_ones_is_doubted():
    name = "headerless_count_of_one.txt"
    doubt = finding(read(name, **SIGHTED)[0], "all seen at the end")
    assert as_advised(name, doubt.message, **SIGHTED).years.max() == 4


def test_sexes_are_found_without_a_header():
    assert len(read("headerless_sex.txt", **SIGHTED)[0]) == 3


def test_a_transmitters_frequency_counts_no_animals():
    assert len(read("radio_frequency.csv", **SIGHTED)[0]) == 3


@pytest.mark.parametrize("options", [{}, {"year_start": "July"}, {"year_start": 10}])
def test_a_winter_is_one_occasion(options):
    lives, _ = read("winter_captures.csv", **SIGHTED | options)
    assert (lives.sightings.tolist(), set(lives.birth_years)) == ([1] * 6, {2001})


def test_a_breeding_year_dates_the_rows_of_a_long_table_and_the_births_of_a_pedigree():
    long = (
        "id,born,year,young,fate\nA,2000-11-20,2001-01-15,0,alive\nA,2000-11-20,2001-12-01,2,died\n"
    )
    assert read(long, year_start=7)[0][0] == [0, 2, -1]
    pedigree = "id,dam,sex,birth,death\nA,,F,2001-01-20,2002-03-01\nB,,F,2000-12-01,2001-01-01\n"
    assert np.floor(read(pedigree, year_start=7)[0].birth_years).tolist() == [2000, 2000]


def test_a_studbook_of_events_gives_entries_deaths_and_losses():
    lives, _ = read("studbook_events.csv")
    assert by_id(lives) == {
        "1": [-2, -2, -2, 0, 0, 1, 0, 0, 0, 0, 0, 0, -1],
        "2": [0, 0, 0, 1, 0, 0, 0, 0, 0, 0, -1],
        "3": [0, 0, 0, 0, -2],
    }


def test_a_studbooks_status_of_dead_needs_its_event():
    text = "id,sex,dam,status,event,date\nA,F,,dead,Birth,2000-05-01\n,,,,Transfer,2001-05-01\n"
    assert "line 2: she is dead, but has no time" in refusal(text, end=2005)


def test_events_may_be_broods_and_sightings():
    text = (
        "id,event,year,young\nA,born,2000,\nA,bred,2001,2\nA,bred,2001,1\nA,died,2002,\n"
        "B,born,2000,\nB,seen,2003,\n"
    )
    assert list(read(text)[0]) == [[0, 3, 0, -1], [0, 0, 0, -2]]
    assert "event 'sneezed' is not known" in refusal(text + "B,sneezed,2002,\n")


def test_an_event_that_only_starts_like_a_brood_a_death_or_a_loss_is_none():
    text = (
        "id,sex,dam,event,date\nA,F,,Birth,2000\nB,F,A,Birth,2002\nB,F,A,Death,2003\n"
        "A,F,,Death,2003\n"
    )
    assert list(read(text + "A,F,,Breeding loan,2001\n")[0]) == [[0, 0, 1, 0, -1], [0, 0, -1]]
    for event in ("Diet change", "Lost tag", "Removed implant"):
        assert f"event '{event}' is not known" in refusal(text + f"A,F,,{event},2001\n")


def test_a_pedigree_with_a_row_for_each_year_takes_a_death_from_any():
    text = "id,sex,dam,birth,last_seen,status\nA,F,,2000,2001,alive\nA,F,,2000,2001,dead\n"
    assert by_id(read(text + "B,F,A,2001,2003,alive\n")[0])["A"] == [0, 1, -1]


def test_two_life_spans_of_one_animal_are_refused():
    text = "id,sex,dam,birth,lifespan\nA,F,,2000,1\nA,F,,2000,4\n"
    assert "line 3: id 'A' disagrees with line 2" in refusal(text)


@pytest.mark.parametrize("name", ["esurge_headed.txt", "esurge_counts.txt"])
def test_e_surges_sizes_count_the_animals(name):
    assert len(read(name, **SIGHTED, codes={"sightings": {2: "seen"}})[0]) == 60


def test_e_surges_spaced_events_removals_and_covariates_are_read():
    text = "H:1 H:2 H:3 S: RC: $COV:site\n1 1 0 2 -1 a\n1 0 1 2 0 b\n"
    lives, _ = read(text, entry_age=0, covariates="site")
    assert (np.diff(lives.offsets).tolist(), list(lives.covariates["site"])) == (
        [2, 2, 3, 3],
        [*"aabb"],
    )


@pytest.mark.parametrize("options", [{}, SIGHTED])
def test_states_in_digits_are_faults_once_a_line(options):
    advice = refusal("multistate.inp", **options)
    assert "has 3 faults" in advice
    assert sightings(as_advised("multistate.inp", advice, **SIGHTED)) == 30 + 2 * 46


def test_any_letter_in_a_multi_state_history_is_a_sighting():
    assert sightings(read("N0F0 2;\n0BNN 1;\n", entry_age=0)[0]) == 7


def test_marks_unnamed_groups_are_a_factor():
    lives, _ = read("110 1 0 0;\n011 0 1 0;\n101 0 0 1;\n", entry_age=0, covariates="group")
    assert list(lives.covariates["group"].categories) == ["1", "2", "3"]


def test_one_cohorts_recoveries_are_deaths():
    lives, _ = read("100000 40;\n110000 6;\n100100 3;\n100001 1;\n", entry_age=0)
    assert (np.bincount(lives.last_alive[lives.died]).tolist(), sightings(lives)) == ([6, 3, 1], 50)


def test_one_frequency_of_0_does_not_make_a_group_of_a_covariate():
    assert len(read("110 1 12;\n011 0 15;\n101 1 14;\n111 1 11;\n", entry_age=0)[0]) == 3


def test_marks_group_labels_and_line_comments_are_read():
    text = "glabel(1)=Males;\nglabel(2)=Females;\n// a remark; more\n110 2 1; // A\n011 0 3;\n"
    assert len(read(text, entry_age=0)[0]) == 4


def test_bastas_census_gives_lives_with_no_counts():
    text = (
        "ID,Birth.Date,Min.Birth.Date,Max.Birth.Date,Entry.Date,Depart.Date,Entry.Type,Depart.Type\n"
        "1,2000-03-01,2000-03-01,2000-03-01,2000-03-01,2002-05-01,B,D\n"
        "2,1999-03-01,1999-01-01,1999-06-01,2000-01-01,2004-01-01,T,C\n"
    )
    lives, said = read(text)
    assert (list(lives), lives.entry.tolist()) == ([[-2, -2, -2, -1], [-2] * 5], [0, 1])
    assert "no counts" in said


@pytest.mark.parametrize(
    "text",
    [
        "id,dam,sex,birth,lifespan\nA,,F,2000,2\nB,A,F,2002,0\n",
        "id,dam,sex,birth,Longevity\nA,,F,2000-05-01,2\nB,A,F,2002-09-01,0\n",
        "id,dam,sex,birth,lifespan (days)\nA,,F,2000-05-01,900\nB,A,F,2002-09-01,20\n",
        "id,dam,sex,birth,death\nA,,F,21/05/98,01/11/00\nB,A,F,01/09/00,02/09/00\n",
        "id,dam,sex,birth,death\nA,,F,21-May-98,01-Nov-00\nB,A,F,01-Sep-00,02-Sep-00\n",
        "id,dam,sex,birth,death\nA,,F,98,00\nB,A,F,00,00\n",
    ],
)
def test_a_life_span_or_years_of_two_digits_date_a_death(text):
    assert list(read(text)[0]) == [[0, 0, 1, -1], [0, -1]]


def test_a_capture_that_is_not_alive_is_a_death():
    text = (
        "IndvID,BreedingSeason,CaptureAlive\nA,2001,TRUE\nA,2002,FALSE\nB,2001,TRUE\nB,2003,TRUE\n"
    )
    lives, _ = read(text, **SIGHTED)
    assert (lives.died.tolist(), sightings(lives)) == ([True, False], 3)


def test_a_date_beside_the_season_places_a_death_and_a_death_in_handling_is_a_removal():
    text = (
        "IndvID,BreedingSeason,CaptureDate,CaptureAlive,ReleaseAlive\nA,2001,2001-05-02,T,T\n"
        "A,2003,2003-01-02,F,F\nB,2001,2001-05-02,T,T\nB,2002,2002-05-02,T,F\nC,2003,2003-05-02,T,T\n"
    )
    assert list(read(text, **SIGHTED)[0]) == [[-2, -2, -1], [-2, -2], [-2]]


def test_last_records_that_are_spread_over_a_year_do_not_raise_mortality():
    rng, day = np.random.default_rng(0), np.timedelta64(1, "D")
    born = rng.integers(0, 5 * 365, 6000)
    death = born + rng.exponential(-365.25 / np.log(0.8), len(born)).astype(int)
    seen, dead = 6 * 365 - rng.integers(0, 365, len(born)), death < 6 * 365
    born, death, seen = (np.datetime64("2015-01-01") + days * day for days in (born, death, seen))
    rows = [
        f"{i},,F,{born[i]},{f'{death[i]},' if dead[i] else f',{seen[i]}'}\n"
        for i in range(len(born))
    ]
    lives, _ = read("id,dam,sex,birth,death,last_seen\n" + "".join(rows))
    assert lives.died.sum() / lives.to_rates().at_risk.sum() == pytest.approx(0.2, abs=0.01)


def test_a_day_may_stand_inside_a_columns_name():
    lives, _ = read("id,Day0Eggs,Day1Eggs,Day2Eggs\nA,0,5,7\n", last_fate="died")
    assert (lives[0], lives.time_unit) == ([0, 5, 7, -1], "days")


def test_the_sexes_may_stand_under_the_header():
    text = "age,qx,,bx\n,Male,Female,\n0,0.6,0.5,0\n1,1,1,3\n"
    assert read_rates(io.StringIO(text)).mortality.tolist() == [0.5, 1]


def test_a_yearly_table_may_have_a_column_for_each_year():
    text = "id,year,age,young,fate\nA,2000,0,0,alive\nA,2001,1,1,died\n"
    lives, _ = read(text, yearly=io.StringIO("variable,2000,2001\nrain,3,4\nsnow,0,9\n"))
    assert lives.yearly.to_dict("list") == {"rain": [3, 4], "snow": [0, 9]}
    slip = io.StringIO("year,rain\n2000,3\n2001,4\n20020,5\n")
    assert "year '20020'" in refusal(text, yearly=slip)


def test_a_year_in_which_nobody_looked_is_left_out_with_its_survivors():
    lives, said = read("missed_year.csv")
    adults = lives.observed & (lives.age_class > 0)
    assert "2007" in said
    assert 2007 not in lives.years[lives.observed]
    # The file has a row for each class that was watched.
    assert lives.observed.sum() == len((FOLDER / "missed_year.csv").read_text().splitlines()) - 1
    assert np.mean(np.roll(lives.codes, -1)[adults] == -1) == pytest.approx(0.25, abs=0.03)


def test_a_last_year_with_deaths_and_no_known_survivor_is_doubted():
    rows = [f"{i},2000,0,0,alive\n{i},2001,1,{i % 2},{'' if i else 'died'}\n" for i in range(7)]
    lives, _ = read("id,year,age,young,fate\n" + "".join(rows))
    assert "In 2001" in finding(lives, "deaths without survivors").message


def test_a_source_of_the_dead_alone_is_doubted(real_data):
    path = real_data("red_squirrel/ARS_dryadcopy.csv")
    with pytest.warns(DataWarning):
        lives = read_life_vectors(path, columns={"mother": "dam"}, skip_faulty=True)
    assert "--cohorts 1987-" in finding(lives, "nobody alive").message


def test_a_last_date_that_kills_all_the_living_is_doubted():
    rows = [
        f"{i},,F,{1990 + i}-03-01,{f'{1992 + i}-05-01' if i < 9 else '2010-01-15'}\n"
        for i in range(16)
    ]
    lives, _ = read("id,dam,sex,birth,death\n" + "".join(rows))
    assert "7 die at the very end" in finding(lives, "nobody alive").message


def test_an_m_array_gives_the_releases_and_first_recaptures_that_it_counts():
    text = "stage,released,2002,2003,never\nchick,2001,2,1,7\nchick,2002,0,3,4\nadult,2002,0,1,1\n"
    lives, _ = read(text)
    histories = [
        "".join(map(str, h[h >= 0])) for h in np.split(lives.sightings, lives.offsets[1:-1])
    ]
    assert histories == ["11"] * 2 + ["101"] + ["100"] * 7 + ["11"] * 3 + ["10"] * 4 + ["11", "10"]
    assert lives.entry_max.tolist() == [0] * 17 + [np.inf] * 2
    totals = "stage,year,R,2002,2003\nchick,2001,10,2,1\nchick,2002,7,,3\nadult,2002,2,,1\n"
    assert read(totals)[0] == lives


def test_an_m_arrays_rows_follow_the_occasions_if_nothing_dates_them():
    dated, _ = read("released,2,3,never\n1,2,1,7\n2,0,3,4\n", entry_age=0)
    assert read("2,3,never\n2,1,7\n0,3,4\n", entry_age=0)[0] == dated
    assert "looks like an m-array" in refusal("released,2,3,never\n1,2,1,7\n?,5,3,4\n")


def test_the_sex_of_her_young_is_not_doubted_as_her_own():
    assert not read("id,age,young,calf,fate\nA,0,1,M,alive\nA,1,1,F,died\n")[0].findings


def test_a_mother_is_found_though_the_ids_have_a_decimal_point():
    assert read("id,dam,sex,birth,death\n1.0,,F,2000,2001\n2.0,1,F,2001,2001\n")[0][0] == [0, 1, -1]


def test_an_m_array_with_finds_in_the_year_of_ringing_is_of_the_dead():
    lives, _ = read("year,ringed,2001,2002\n2001,10,2,1\n2002,5,0,1\n", entry_age=0)
    assert (len(lives), lives.last_alive[lives.died].tolist()) == (15, [0, 0, 1, 0])


def test_recoveries_are_deaths_and_nobody_is_missed(real_data):
    lives = read_life_vectors(real_data("counts/peregrine/recoveries.csv"), entry_age=0)
    assert (len(lives), lives.died.sum(), np.sum(lives.died & (lives.last_alive == 0))) == (
        1810,
        145,
        66,
    )
    assert 0 not in lives.sightings


def test_an_m_arrays_adults_let_its_first_years_be_tallied_too(real_data):
    lives = read_life_vectors(real_data("counts/redbacked/marray.csv"))
    assert lives.until(1989).to_rates().at_risk[0] > 100


def test_a_mark_may_say_that_she_is_newborn():
    codes = {"sightings": {1: "newborn", 2: "seen", 4: "missed"}}
    lives, _ = read("id,2001,2002\nA,1,2\nB,2,4\n", layout="sightings", entry_age="1+", codes=codes)
    assert (lives.entry.tolist(), lives.entry_max.tolist()) == ([0, 1], [0, np.inf])


def test_an_arrival_is_an_entry_only_for_one_who_was_not_born_in_the_book():
    text = (
        "id,sex,dam,event,date\nA,F,X,Birth,1998\nA,F,X,Arrival,2000\nA,F,X,Death,2003\n"
        "B,F,A,Birth,2001\nB,F,A,Arrival,2003\nB,F,A,Death,2004\n"
    )
    lives = read(text)[0]
    assert dict(zip(lives.ids, lives.entry, strict=True)) == {"A": 2, "B": 0}
