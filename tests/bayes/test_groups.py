"""A birth-pulse fit with covariates, of simulated lives whose sites differ in mortality."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import mbt_bayes as mbt
from mbt_bayes.cli.main import main

MORTALITY = {"=north": 0.25, "south": 0.5, "west": 0.4}  # a spreadsheet would run the first name
NORTH, SOUTH = {"site": "=north"}, {"site": "south"}
SITES = np.repeat(list(MORTALITY), [200, 200, 4])


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """What the command writes, with what it printed as printed.txt."""
    rng, out = np.random.default_rng(1), tmp_path_factory.mktemp("groups")
    vectors = [[0, *rng.binomial(3, 0.25, rng.geometric(MORTALITY[s]) - 1), -1] for s in SITES]
    covariates = {"site": SITES, "mass": rng.uniform(10, 20, len(SITES))}
    mbt.LifeVectors(vectors, covariates=covariates).to_frame().to_csv(
        out / "lives.csv", index=False
    )
    options = "--by site --level 0.9 --seed 1 --draws 400 --quiet"
    line = [
        "fit",
        out / "lives.csv",
        "--mortality",
        "s(age) + site + mass",
        "--out",
        out,
        *options.split(),
    ]
    result = CliRunner().invoke(main, list(map(str, line)))
    assert result.exit_code == 0, result.output
    assert result.stderr.count("only 4 females with site = west") == 1
    (out / "printed.txt").write_text(result.stdout)
    return out


@pytest.fixture(scope="module")
def fit(folder):
    return mbt.load(folder / "fit.nc")


def test_each_group_has_its_own_mortality(fit):
    for group in (NORTH, SOUTH):
        row = fit.at(**group).bands([1], 0.99).iloc[0]
        assert row.lower < MORTALITY[group["site"]] < row.upper


def test_the_coefficient_of_a_site_is_its_log_ratio_of_hazards(folder):
    terms = pd.read_csv(folder / "coefficients.csv", index_col="term")
    (site,) = terms.filter(like="south", axis=0).itertuples()
    assert site.estimate == pytest.approx(np.log(np.log(0.5) / np.log(0.75)), abs=0.25)
    assert terms.lower["mortality: mass"] - 0.02 < 0 < terms.upper["mortality: mass"] + 0.02
    assert (terms.level == 0.9).all()


def test_a_contrast_is_taken_within_each_draw(fit):
    table = fit.contrast(SOUTH, NORTH, ages=[1], level=0.99).set_index("quantity")
    assert table.lower.mortality < 0.25 < table.upper.mortality
    assert table.upper.net_reproduction < 0
    same = fit.contrast(NORTH, NORTH).query("quantity != 'growth_rate'")
    assert (same[["estimate", "lower", "upper"]] == 0).all(axis=None)
    assert list(table.attrs["setting"]) == ["mass"]


def test_plain_answers_say_to_which_covariates_they_refer(fit, folder):
    setting = fit.bands().attrs["setting"]
    assert setting["site"] == "the average"
    assert setting["mass"] == "the average at each age"
    females = fit.trees.by_age.population
    newborn = females.weight * (females.age_class == 0)
    assert females.females.mass @ newborn == pytest.approx(15, abs=0.5)
    assert "site = the average" in pd.read_csv(folder / "summary.csv").setting[0]
    assert "site = the average" in " ".join((folder / "printed.txt").read_text().split())
    assert "site = south" in repr(fit.at(**SOUTH))


def test_the_plot_by_group_has_each_groups_band_and_points(fit):
    ax = fit.plot(by="site")[0]
    assert [line.get_label() for line in ax.lines] == [f"site = {s}, 95% band" for s in MORTALITY]
    for points, site in zip(ax.collections[-3:], MORTALITY, strict=True):
        first_year = np.mean([len(life) == 2 for life in fit.data[site == SITES]])
        assert points.get_offsets()[0, 1] == pytest.approx(first_year)
    assert len(fit.plot(by="mass")[0].lines) == 3
    plt.close("all")


def test_a_scarce_group_and_a_value_beyond_the_data_have_caveats_of_their_own(fit, tmp_path):
    assert fit.caveats == fit.at(mass=12, **SOUTH).caveats == ()
    far = fit.at(site="west", mass=40)
    far.save(tmp_path / "far.nc")
    for each in (far, mbt.load(tmp_path / "far.nc")):
        labels = [caveat.label for caveat in each.caveats]
        assert labels == ["few females with site = west", "mass = 40 is outside the data"]
    assert "only 4 females" in fit.contrast({"site": "west"}, SOUTH).attrs["caveats"][0]


def test_the_files_by_group_state_their_level_and_their_caveats(folder):
    for name, column in (("groups", "setting"), ("contrasts", "contrast")):
        table = pd.read_csv(folder / f"{name}.csv")
        assert (table.level == 0.9).all()
        certain = (table.iloc[:, 0] == "survival") & (table.age == 0)
        assert table.caveats.notna().equals(table[column].str.contains("west") & ~certain)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda fit: fit.at(colour="red"), "no colour"),
        (lambda fit: fit.at(site="east"), "no site='east'"),
        (lambda fit: fit.plot(by="colour"), "site, mass"),
        (lambda fit: fit.contrast("south", "west"), "values of covariates"),
    ],
)
def test_a_group_that_does_not_exist_is_refused_by_name(fit, call, cause):
    with pytest.raises(mbt.DataError, match=cause):
        call(fit)
