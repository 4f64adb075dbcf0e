import os
import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

pytestmark = pytest.mark.examples
ROOT = Path(__file__).parents[2]


def command(name, *arguments):
    line = [sys.executable, "-m", f"case_studies.{name}", *map(str, arguments)]
    environment = os.environ | {"MPLBACKEND": "Agg"}
    return subprocess.run(line, cwd=ROOT, env=environment, capture_output=True, text=True)


@pytest.fixture
def study(tmp_path):
    """Run a study at its quick setting, and return a reader of its tables."""

    def run(name, *data):
        done = command(name, *data, "--out", tmp_path)
        assert done.returncode == 0, done.stderr
        page = (tmp_path / "README.md").read_text("utf-8")
        assert "the quick setting" in page
        shown = set(re.findall(r"\]\(([\w-]+\.png)\)", page))
        assert shown and shown == {path.name for path in tmp_path.glob("*.png")}
        return lambda table, levels=1: pd.read_csv(
            tmp_path / "tables" / f"{table}.csv", index_col=list(range(levels))
        )

    return run


def test_the_artificial_examples(study):
    table = study("artificial")
    gaps = table("class-widths")
    assert (gaps.iloc[-1] < gaps.iloc[0]).all()
    # The verdicts of the full setting, on those claims that need no great number of simulations.
    published = {
        "Their resampled bands are narrower": "yes",
        "Delta-method bands are comparable to resampled ones": "yes",
        "The true number of phases never minimises the MSE": "yes",
        "The K and M that it uses follow from its rule": "**in part**",
    }
    assert table("claims").Agrees[list(published)].to_dict() == published


def test_the_reintroduction(study):
    table = study("reintroduction")
    risk = table("ages").extinction_probability
    assert risk[1] < risk[0]
    assert (
        table("risk-by-number", 2).loc["as studied"].extinction_probability.is_monotonic_decreasing
    )


def test_the_squirrels(study, real_data):
    table = study("squirrels", real_data("red_squirrel/ARS_dryadcopy.csv").parent)
    r0 = table("summary", 2).loc["posterior", "net_reproduction"]
    assert r0.lower < 0.728 < r0.upper
    cuts = table("cuts")["even odds of growth"]
    assert cuts["all ages"] < cuts["first year"]


def test_the_hoopoes(study, real_data):
    growth = study("hoopoes", real_data("recapture/hoopoe.csv").parents[1])("growth")
    assert growth.upper["without immigration"] < growth.estimate["with immigration"] - 0.1


def test_the_hawks(study, real_data):
    table = study("hawks", real_data("ridgways_hawk/counts.csv").parent)("forecasts", 2)
    adults = table.loc["From 2011, the source's rates"]
    assert adults.counted[2023] == 58
    assert 3 <= adults.estimate[2012] <= 3 + 4  # the adults of 2011, and some of four transfers
    assert adults.estimate[2017] > 2 * adults.estimate[2014]  # 43 females came in between


def test_the_countries(study, real_data):
    usa = study("countries", real_data("wpp2019/mxF.txt").parent)("outputs", 2).loc["USA", "table"]
    assert float(usa.R0) == pytest.approx(0.982, abs=0.002)
    assert float(usa["life expectancy (years)"]) == pytest.approx(79.74, abs=0.5)


def test_a_study_without_its_data_says_where_they_are_published(tmp_path):
    done = command("squirrels", tmp_path)
    assert done.returncode == 2
    assert "doi:10.5061/dryad.n5q05" in done.stderr
