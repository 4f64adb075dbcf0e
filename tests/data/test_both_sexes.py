"""Males, fathers, and what a pedigree shows of the population beyond the females' lives."""

import numpy as np
import pytest

from mbt_bayes import DataError, LifeVectors
from mbt_bayes.data.saved import from_dataset, to_dataset
from tests.data.samples import by_id
from tests.data.test_misread import SIGHTED, finding, read, refusal

FAMILY = """\
id,dam,sire,sex,birth,death
A,,,F,2000,2003
B,,,M,2000,2001
C,A,B,F,2001,2003
D,A,B,M,2002,2003
E,C,D,F,2003,2003
"""


def test_both_parents_count_young_of_both_sexes():
    lives, _ = read(FAMILY, sexes="both")
    # D is born after his father's death, and so counts in his father's last class.
    assert by_id(lives) == {
        "A": [0, 1, 1, 0, -1],
        "B": [0, 2, -1],
        "C": [0, 0, 1, -1],
        "D": [0, 1, -1],
        "E": [0, -1],
    }
    assert list(lives.covariates["sex"]) == ["female", "male", "female", "male", "female"]
    assert (lives.sexed_young, lives.daughter_share) == ((2, 1), 2 / 3)
    assert "3 females and 2 males; 5 died, 0 censored, 0 entered late; 3 offspring" in repr(lives)


def test_the_females_of_both_sexes_are_the_default_lives_with_sons_counted():
    lives, _ = read(FAMILY, sexes="both")
    females, _ = read(FAMILY, daughter_share=lives.daughter_share)
    assert lives.females() == females
    assert lives.to_rates() == females.to_rates()
    assert lives[lives.is_male].to_rates().mortality.tolist() == [0, 1]


def test_a_males_counts_are_unknown_if_no_fathers_are_named():
    lives, _ = read(FAMILY, sexes="both", columns={"father": None})
    assert by_id(lives)["B"] == [-2, -2, -1]


def test_both_sexes_are_read_back_from_their_long_table():
    lives, _ = read(FAMILY, sexes="both", covariates="inbreeding")
    assert read(lives.to_frame().to_csv(index=False))[0] == lives


def test_a_long_table_adds_sons_to_daughters_and_takes_a_sex_from_any_row():
    text = "id,sex,age,daughters,sons,fate\nA,F,0,1,2,died\nB,M,0,,,alive\nB,,1,,,died\n"
    lives, _ = read(text, sexes="both")
    assert (list(lives), lives.is_male.tolist()) == ([[3, -1], [-2, -2, -1]], [False, True])
    assert list(read(text)[0]) == [[1, -1]]


def test_zeros_for_every_male_say_that_paternity_is_unknown():
    lives, _ = read("id,sex,age,young,fate\nA,F,0,2,died\nB,M,0,0,died\n", sexes="both")
    assert list(lives) == [[2, -1], [-2, -1]]


def test_sightings_of_both_sexes_leave_the_unsexed_out_as_a_finding():
    text = "id,sex,2001,2002\nA,F,1,0\nB,M,1,1\nC,,1,0\n"
    lives, _ = read(text, sexes="both", **SIGHTED)
    assert lives.is_male.tolist() == [False, True]
    assert "line 4" in finding(lives, "animals of unknown sex").message


def test_both_sexes_need_the_sex_of_each_life():
    assert "no column for sex" in refusal("id,age,young,fate\nA,0,1,died\n", sexes="both")
    with pytest.raises(DataError, match="covariate sex"):
        LifeVectors([[0, -1]], sexes="both", covariates={"sex": ["F"]})


def test_the_young_of_full_siblings_are_inbred_by_a_quarter():
    lives, _ = read(FAMILY, covariates=["inbreeding", "completeness"])
    assert lives.covariates["inbreeding"].tolist() == [0, 0, 0.25]
    assert lives.covariates["completeness"] == pytest.approx([0, 0.2, 0.4])


def test_a_column_of_inbreeding_is_preferred_to_the_pedigree():
    text = "id,dam,sire,sex,birth,death,inbreeding\nA,,,F,2000,2001,0.1\n"
    assert read(text, covariates="inbreeding")[0].covariates["inbreeding"].tolist() == [0.1]


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("F,A,C,F,2003,2003", "line 7: sire 'C' is female"),
        ("F,B,,F,2001,2003", "line 7: dam 'B' is male"),
        ("F,A,D,F,2001,2003", "line 7: sire 'D' was born after"),
        ("F,E,,M,2001,2003", "line 7: id 'F' has birth '2001', before her mother's birth"),
        ("F,G,,F,2003,2003\nG,F,,F,2003,2003", "its own ancestor"),
    ],
)
def test_an_impossible_parent_is_refused(row, cause):
    assert cause in refusal(f"{FAMILY}{row}\n", sexes="both")


def test_an_impossible_father_is_only_doubted_where_fathers_are_not_used():
    assert "the father is female" in read(FAMILY + "F,A,C,F,2003,2003\n")[1]


def test_young_of_unknown_mothers_are_kept_apart_from_founders_and_arrivals():
    text = (
        "id,dam,sex,birth,entry,death\nA,,F,2000,,2005\nB,A,F,2001,,2001\nC,,F,2002,,2004\n"
        "D,,M,2002,,2002\nE,WILD,F,2003,,2005\nF,,F,2001,2004,2005\nG,X9,F,2003,,2003\n"
    )
    lives, _ = read(text)
    assert (lives.unknown_mothers, lives.arrivals) == ({2002: 1}, {2003: 1, 2004: 1})
    assert lives.whole_population
    assert read(text, sexes="both")[0].unknown_mothers == {2002: 2}
    assert not read(text, cohorts=(2000, 2001))[0].whole_population


def test_animals_without_parents_that_never_die_young_came_from_outside():
    locals_ = "".join(f"L{i},A,F,2001,{2001 + i % 2}\n" for i in range(10))
    strangers = "".join(f"S{i},,F,2002,2004\n" for i in range(9))
    lives, _ = read("id,dam,sex,birth,death\nA,,F,2000,2005\n" + locals_ + strangers)
    assert (lives.unknown_mothers, lives.arrivals) == ({}, {2002: 9})


def test_what_the_reader_learnt_survives_subsets_cuts_and_saving():
    lives, _ = read("unknown_mothers.csv", start=2000, end=2021, sexes="both")
    assert sum(lives.unknown_mothers.values()) == 166  # its rows with no mother, from 2000 on
    assert finding(lives, "unknown mothers").rates == ("fertility",)
    for other in (lives[:], from_dataset(to_dataset(lives)), lives.females()):
        for name in ("findings", "unknown_mothers", "whole_population", "sexed_young"):
            assert getattr(other, name) == getattr(lives, name)
    halves = [lives[np.arange(first, len(lives), 2)] for first in (0, 1)]
    assert sum(sum(half.unknown_mothers.values()) for half in halves) == 166
    assert halves[0].findings == lives.findings
    assert from_dataset(to_dataset(lives)) == lives
    assert list(lives.until(2002).unknown_mothers) == [2000, 2001]
