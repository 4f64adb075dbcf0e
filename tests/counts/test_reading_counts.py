import io

import numpy as np
import pandas as pd
import pytest

import mbt_bayes as mbt
from mbt_bayes.core.life_cycle import FitInputs


def counts(text, *arguments, **options):
    return mbt.read_counts(io.StringIO(text), *arguments, **options)


def broods(text, **options):
    return mbt.read_broods(io.StringIO(text), **options)


def test_counts_keep_their_gaps():
    found = counts("Year;Pairs;rain\n2003;14;1\n2000;10;2\n2001;NA;3\n2004;0;4\n")
    np.testing.assert_array_equal(found.to_series(), [10, np.nan, np.nan, 14, 0])
    assert list(found.to_series().index) == [2000, 2001, 2002, 2003, 2004]


@pytest.mark.parametrize("kind", [dict, pd.Series])
def test_counts_may_be_given_by_year(kind):
    assert list(mbt.read_counts(kind({1: 5, 2: 6, 3: 7})).values) == [5, 6, 7]


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        ("1,5\n2,-1\n3,4", {}, "for 2 are negative"),
        ("1,5\n2,6\n2,4\n3,4", {}, "for 2 repeat a year"),
        ("1,0.5\n2,1.25\n3,4", {}, "density"),
        ("1,50.5\n2,60\n3,40", {"error": "exact"}, "for 1 are not whole"),
        ("1,5\n2,many\n3,4", {}, "line 3: count 'many'"),
        ("1,5\n,6\n3,4\n4,4", {}, "the year is missing"),
        ("1,5\n2,6", {}, "3 years"),
        ("1,5\n2,0\n3,4", {"error": "lognormal"}, "for 2 are 0"),
        ("1,5\n2,6\n3,4", {"error": "gamma"}, "error is one of"),
        ("1,5\n2,6\n3,4", {"when": 6}, "share of a year"),
        ("1,5\n2,6\n3,4", {"column": "hens"}, "no column 'hens'"),
    ],
)
def test_bad_counts_are_refused_by_name(rows, options, message):
    with pytest.raises(mbt.DataError, match=message):
        counts("year,count\n" + rows, **options)


def test_a_density_is_refused_by_its_name():
    with pytest.raises(mbt.DataError, match="density"):
        counts("year,pairs per km2\n1,50\n2,60\n3,40")


def test_three_layouts_of_broods_give_one_table():
    rows = broods("year,mother_age,chicks\n1,1,0\n1,1,3\n1,2+,4\n2,1,2\n")
    totals = broods("year,age,nests,fledglings\n1,1,2,3\n1,2,1,4\n2,1,1,2\n")
    wide = broods("year,count,mothers_1,young_1,mothers_2,young_2\n1,9,2,3,1,4\n2,9,1,2,0,0\n")
    for found in (rows, totals, wide):
        assert found.table.to_numpy().tolist() == [[1, 1, 2, 3], [1, 2, 1, 4], [2, 1, 1, 2]]
        assert found.failures


def test_broods_without_zeros_are_taken_to_leave_out_failures():
    assert not broods("year,young\n1,2\n1,3\n").failures


def test_the_dispersion_of_broods_is_their_variance_over_their_mean():
    young = np.random.default_rng(0).binomial(8, 0.6, 2000)
    found = mbt.read_broods(pd.DataFrame({"year": np.arange(2000) % 10, "young": young}))
    assert found.dispersion == pytest.approx(0.4, rel=0.1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("year,young\n1,2.5\n", "totals, not means"),
        ("year,young\n1,-2\n", "line 2"),
        ("year,broods,young\n1,0,4\n", "no brood"),
        ("year,eggs\n1,4\n", "Which column"),
    ],
)
def test_bad_broods_are_refused_by_name(text, message):
    with pytest.raises(mbt.DataError, match=message):
        broods(text)


LIVES = mbt.LifeVectors([[0, 1, 2, -1], [0, 2, -1]], birth_years=[2000, 2001])


@pytest.mark.parametrize("years", [[1, 2, 3], [2000, 2001, 2020]])
def test_counts_outside_the_study_are_refused(years):
    with pytest.raises(mbt.DataError, match="outside the study"):
        FitInputs(LIVES, counts=mbt.read_counts(dict.fromkeys(years, 5)))


def test_birth_flow_refuses_counts_by_name():
    with pytest.raises(mbt.DataError, match="birth-flow takes no counts"):
        mbt.fit(LIVES, 2, counts=mbt.read_counts(dict.fromkeys(range(2000, 2003), 5)))
