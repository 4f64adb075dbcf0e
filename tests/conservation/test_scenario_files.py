import pytest

import mbt_bayes as mbt

VERSION_1 = """
version = 1

[scenarios."all keys"]
founders = { 1 = 10, "1.5" = 2 }
horizon = 50
residents = { 3 = 4 }
releases = { 5 = { 1 = 4 } }
release_deaths = 0.2
changes = [{ mortality = 0.8, fertility = 1.1, ages = [1, inf] }]
threshold = 2
ceiling = 100
catastrophes = [{ rate = 0.05, deaths = 0.5 }]
"""


def read(tmp_path, text):
    (tmp_path / "plans.toml").write_text(text, "utf-8")
    return mbt.read_scenarios(tmp_path / "plans.toml")


@pytest.mark.parametrize("text", [VERSION_1, "\ufeff" + VERSION_1.replace("version = 1", "")])
def test_a_file_of_version_1_opens(tmp_path, text):
    expected = mbt.Scenario(
        {1: 10, 1.5: 2},
        50,
        residents={3: 4},
        releases={5: {1: 4}},
        release_deaths=0.2,
        changes=[mbt.Change(mortality=0.8, fertility=1.1, ages=(1, float("inf")))],
        threshold=2,
        ceiling=100,
        catastrophes=[mbt.Catastrophe(rate=0.05, deaths=0.5)],
    )
    assert read(tmp_path, text) == {"all keys": expected}


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("version = 1", "version = 2\nnovelty = 1", "version 2.*Upgrade"),
        ("horizon", "horizen", "'all keys'.*'horizen'.*Did you mean 'horizon'"),
        ("fertility", "fecundity", "'fecundity' in changes"),
        ("[scenarios.", "[scenario.", "Did you mean 'scenarios'"),
        ('"1.5"', "2.5", "needs quotes"),
        ('"1.5"', '"1.0"', "gives 1 twice"),
        ('"1.5"', "adult", "keys of founders must be numbers"),
        ("0.2", "true", "release_deaths"),
        ("= 50", '= "50"', "horizon"),
        ("[1, inf]", "1", "ages must be a pair"),
        (", deaths = 0.5", "", "needs deaths"),
        ("= 100", "=", "not a TOML file"),
        (VERSION_1, "", "has no scenario"),
    ],
)
def test_a_fault_is_refused_by_name(tmp_path, old, new, cause):
    with pytest.raises(mbt.DataError, match=cause):
        read(tmp_path, VERSION_1.replace(old, new))


@pytest.mark.parametrize("encoding", ["utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_a_file_saved_by_windows_opens(tmp_path, encoding):
    text = VERSION_1.replace("all keys", "Île de Bréhat").replace("\n", "\r\n")
    (tmp_path / "windows.toml").write_bytes(text.encode(encoding))
    expected = read(tmp_path, VERSION_1)["all keys"]
    assert mbt.read_scenarios(tmp_path / "windows.toml") == {"Île de Bréhat": expected}


def test_a_file_sets_covariates_and_years(tmp_path):
    more = 'covariates = { site = "north", mass = 2.5 }\nyears = { breeding = 0.4 }'
    plan = read(tmp_path, VERSION_1 + more)["all keys"]
    assert plan.covariates == {"site": "north", "mass": 2.5}
    assert (plan.years.breeding, plan.years.later_mortality) == (0.4, 0)
    with pytest.raises(mbt.DataError, match=r"'all keys'.*'breding' in years"):
        read(tmp_path, VERSION_1 + more.replace("breeding", "breding"))
