"""Ordinary lives whose age at first sight is a least age or a range."""

import numpy as np
import pytest

from mbt_bayes import DataError, DataWarning, LifeVectors, read_life_vectors

# A is known from birth. B is first seen in 2001, at least 2 years old.
VECTORS = [[0, 1, -1], [-2, -2, 3, 1, -1]]
FORMS = {
    "years and a blank birth": (
        "id,year,birth,young,fate\nA,2000,2000,0,alive\nA,2001,2000,1,died\nB,2001,,3,alive\n"
        "B,2002,,1,died\n",
        "{}",
    ),
    "years and blank ages": (
        "id,year,age,young,fate\nA,2000,0,0,alive\nA,2001,1,1,died\nB,2001,NA,3,alive\n"
        "B,2002,NA,1,died\n",
        "{}",
    ),
    "years and a column": (
        "id,year,marked,young,fate\nA,2000,0,0,alive\nA,2001,0,1,died\nB,2002,{0},1,died\n"
        "B,2001,{0},3,alive\n",
        "marked",
    ),
    "least ages listed as ages": (
        "id,age,young,fate\nA,0,0,alive\nA,1,1,died\nB,2,3,alive\nB,3,1,died\n",
        "{}",
    ),
    "marked ages": (
        "id,age,young,fate\nA,0,0,alive\nA,1,1,died\nB,{},3,alive\nB,3+,1,died\n",
        "age",
    ),
    "ages from first sight": ("id,first,0,1,fate\nA,0,0,1,died\nB,{},3,1,died\n", "first"),
    "columns of years": ("id,born,2000,2001,2002,fate\nA,2000,0,1,,died\nB,,,3,1,died\n", "{}"),
    "vectors": ('id,entry_age,vector\nA,0,"0,1,-1"\nB,{},"-2,-2,3,1,-1"\n', None),
}


@pytest.mark.parametrize(("age", "oldest"), [("2+", np.inf), ("2-5", 5)])
@pytest.mark.parametrize("form", FORMS)
def test_a_life_is_laid_out_for_her_least_age_and_keeps_her_greatest(file, form, age, oldest):
    text, option = FORMS[form]
    lives = read_life_vectors(file(text.format(age)), entry_age=option and option.format(age))
    assert lives == LifeVectors(VECTORS, entry=[0, 2], entry_max=[0, oldest])
    assert "2000" not in text or list(lives.birth_years) == [2000, 1999]


def test_codes_give_the_ages_that_words_stand_for(file):
    text = FORMS["years and a column"][0].format("adult").replace(",0,0,", ",chick,0,")
    with pytest.raises(DataError, match=r"--codes entry_age:chick=0\+,adult=0\+"):
        read_life_vectors(file(text), entry_age="marked")
    codes = {"marked": {"chick": 0, "adult": "2+"}}
    assert list(read_life_vectors(file(text), entry_age="marked", codes=codes)) == VECTORS


def test_a_value_that_applies_to_nobody_is_queried(file):
    with pytest.warns(DataWarning, match="applies to none"):
        lives = read_life_vectors(file(FORMS["least ages listed as ages"][0]), entry_age="0.5-1")
    assert list(lives.entry_max) == [0, 2]


def test_a_founder_of_unknown_age_keeps_her_young(file):
    text = "id,mother,sex,birth,death,entry\nA,,F,,2003,{}\nB,A,F,2001,2001,\nC,A,F,2003,2003,\n"
    entered = read_life_vectors(file(text.format(2000)), entry_age="1+")
    assert (entered[0], entered.entry_max[0]) == ([-2, -2, 1, 0, 1, -1], np.inf)
    # Known only from her first young, she could not have had none in that year.
    found = read_life_vectors(file(text.format("")), entry_age="1-3")
    assert (found[0], found.entry[0], found.entry_max[0]) == ([-2, -2, 0, 1, -1], 1, 3)


def test_lives_that_mostly_end_as_lost_are_pointed_to_sightings(file):
    def table(lost):
        rows = (f"{i},0,1,{'lost' if i < lost else 'died'}\n" for i in range(10))
        return file("id,age,offspring,fate\n" + "".join(rows))

    with pytest.warns(DataWarning, match="6 of 10 .*--layout sightings.*docs/sightings.md"):
        read_life_vectors(table(lost=6))
    assert len(read_life_vectors(table(lost=5))) == 10
