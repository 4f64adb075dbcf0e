"""Years, covariates, unknown ages and sightings stay with their animals."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from mbt_bayes import DataError, GlobalRates, LifeVectors
from mbt_bayes.data.saved import from_dataset, to_dataset

VECTORS = [[0, 2, -1], [-2, 1, 0, -2], [3]]
OPTIONS = {
    "entry": [0, 1, 0],
    "entry_max": [0, np.inf, 0],
    "birth_years": [2000, 2000, 2003],
    "covariates": {
        "site/plot": ["north", None, "south"],
        "twin": [True, False, None],
        "mass": [[1, 2, None], [None, 4, 5, None], [6]],
    },
    "yearly": pd.DataFrame({"rain": [7, 9, 8], "winter": list("aba")}, index=[2000, 2002, 2001]),
}
SIGHTINGS = [[1, 1, -1], [-1, 1, 1, 0], [1]]
nan = np.nan


@pytest.fixture(params=[None, SIGHTINGS], ids=["lives", "sightings"])
def lives(request):
    return LifeVectors(VECTORS, **OPTIONS, sightings=request.param)


def test_each_class_has_its_year_and_covariates_and_missing_values_stay_missing(lives):
    table = lives.conditions()
    assert table["year"].tolist() == [2000, 2001, 2002, 2000, 2001, 2002, 2003, 2003]
    np.testing.assert_array_equal(table["rain"], [7, 8, 9, 7, 8, 9, nan, nan])
    np.testing.assert_array_equal(table["mass"], [1, 2, nan, nan, 4, 5, nan, 6])
    np.testing.assert_array_equal(table["twin"], [1, 1, 1, 0, 0, 0, 0, nan])
    assert table["site/plot"].cat.codes.tolist() == [0, 0, 0, -1, -1, -1, -1, 1]
    assert table["winter"].cat.codes.tolist() == [0, 0, 1, 0, 0, 1, -1, -1]


def test_months_are_converted_to_calendar_years():
    lives = LifeVectors([[0, 0, 0, 0]], 4, time_unit="months", birth_years=2000 + 4 / 12)
    assert lives.conditions()["year"].tolist() == [2000, 2000, 2001, 2001]


def test_a_slice_keeps_each_animals_own_values_and_all_levels(lives):
    part = lives[[2, 1, 1]]
    np.testing.assert_array_equal(part.covariates["mass"], [6, *[nan, 4, 5, nan] * 2])
    assert part.birth_years.tolist() == [2003, 2000, 2000]
    assert part.entry_max.tolist() == [0, np.inf, np.inf]
    assert part.covariates["site/plot"].categories.tolist() == ["north", "south"]


def test_pickling_and_saving_lose_nothing(lives, tmp_path):
    to_dataset(lives).to_netcdf(tmp_path / "data.nc", engine="h5netcdf")
    saved = from_dataset(xr.load_dataset(tmp_path / "data.nc", engine="h5netcdf"))
    rebuilt = LifeVectors(list(lives), **lives._options())
    for copy in (saved, rebuilt, pickle.loads(pickle.dumps(lives))):
        assert copy == lives
        pd.testing.assert_frame_equal(copy.conditions(), lives.conditions())
        pd.testing.assert_frame_equal(copy.yearly, lives.yearly)


@pytest.mark.parametrize(
    ("name", "kind"), [("lives_pymc5", LifeVectors), ("table_pymc6", GlobalRates)]
)
def test_the_data_of_a_format_1_fit_open(name, kind):
    path = Path(__file__).parents[1] / "bayes" / "saved" / f"format1_{name}.nc"
    data = from_dataset(xr.load_dataset(path, group="mbt_data", engine="h5netcdf"))
    assert isinstance(data, kind)
    assert from_dataset(to_dataset(data)) == data


@pytest.mark.parametrize(
    "change",
    [
        {"entry_max": [0, 5, 0]},
        {"birth_years": [2000, 2000, 2004]},
        {"covariates": OPTIONS["covariates"] | {"site/plot": ["north", None, "north"]}},
        {"yearly": OPTIONS["yearly"].assign(rain=0)},
        {"yearly": None},
        {"sightings": SIGHTINGS},
    ],
)
def test_lives_in_other_circumstances_are_not_equal(change):
    assert LifeVectors(VECTORS, **OPTIONS | change) != LifeVectors(VECTORS, **OPTIONS)


def test_years_count_towards_equality_only_if_both_lives_have_them():
    assert LifeVectors(VECTORS, birth_years=2000) == LifeVectors(VECTORS)


def test_a_redrawn_life_carries_a_changing_covariate_forward(lives):
    redrawn = lives.with_codes(np.array([0, 0, 0, 0, -2, 1, 2, -1]), np.array([0, 4, 6, 8]))
    np.testing.assert_array_equal(redrawn.covariates["mass"], [1, 2, 2, 2, nan, 4, 6, 6])


def test_data_cut_at_a_year_know_who_reached_it_and_nothing_later(lives):
    assert list(lives.until(2002)) == [[0, 2, -1], [-2, 1, -2]]
    assert list(lives.until(2001)) == [[0, -2]]
    assert lives.until(2001).yearly.index.tolist() == [2000, 2001]
    with pytest.raises(DataError, match="before 2000"):
        lives.until(2000)


def test_the_long_table_gains_columns_only_for_what_the_lives_have():
    assert list(LifeVectors(VECTORS).to_frame()) == ["id", "age", "offspring", "fate"]
    frame = LifeVectors(VECTORS, **OPTIONS, sightings=SIGHTINGS).to_frame()
    assert list(frame)[4:7] == ["year", "entry_age_max", "seen"]
    assert frame["seen"].tolist() == [1, 1, 1, 1, 0, 1]
    assert frame["fate"].tolist() == ["alive", "died", "alive", "unknown", "unknown", "unknown"]
    np.testing.assert_array_equal(frame["rain"], [7, 8, 8, 9, nan, nan])


def test_lives_are_informative_only_if_someone_is_followed():
    assert not LifeVectors([[-2]] * 30).informative
    assert not LifeVectors([[-2, -2]], entry=1).informative
    assert not LifeVectors([[-2, -2]], sightings=[[1, -1]]).informative
    assert LifeVectors([[-2, -2]]).informative


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"covariates": {"site": ["a", "b"]}}, "'site' must have one value for each of the 3"),
        ({"covariates": {"mass": [[1], [2], [3]]}}, "index 0 has 3 entries"),
        ({"covariates": {"mass": [1, "heavy", 2]}}, "all numbers"),
        ({"covariates": {"age": [1, 2, 3]}}, "cannot be named 'age'"),
        ({"covariates": {"rain": [1, 2, 3]}}, "Two covariates are named 'rain'"),
        ({"birth_years": None}, "needs calendar years"),
        ({"yearly": pd.DataFrame({"rain": [1, 2]}, index=[2000, 2000])}, "several rows for 2000"),
        ({"entry_max": 0}, "below her entry age"),
        ({"sightings": [[1, 0, -1], [-1, 1, 1, 0], [1]]}, "count on an occasion"),
        ({"sightings": [[1, 1, -1], [-1, 0, 1, 0], [1]]}, "not seen at her entry"),
        ({"sightings": [[1], [1], [1]]}, "as long as her vector"),
    ],
)
def test_contradictions_are_refused_by_name(change, message):
    with pytest.raises(DataError, match=message):
        LifeVectors(VECTORS, **OPTIONS | change)
