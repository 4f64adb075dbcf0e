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


def test_a_file_holds_sexes_sites_moves_and_ranges(tmp_path):
    (tmp_path / "studbook.csv").write_text("id,mother,father,sex\na,,,F\nb,,,M\nc,a,b,F\n")
    text = """
    [scenarios.plan]
    horizon = 30
    mating = "lifelong"
    pedigree = "studbook.csv"
    inbreeding = { lethal_equivalents = { between = [3, 9] } }
    sites.wild = { females = { 2 = 40 }, males = { 2 = 30 }, capacity = 120 }
    sites.island = { ids = { c = 1 }, changes = [{ mortality = 1.5, since_release = [0, 2] }] }
    release_deaths = { females = { 1 = 0.3, 3 = 0.1 }, males = 0.2 }  # not 2.5 = 3
    moves = [
      { times = [1, 2], ages = 1, females = 5, source = "wild", to = "island" },
      { kind = "removal", times = [10], ages = [2, inf], males = 1, source = "wild" },
    ]
    dispersal = { rate = 0.05, ages = [1, 3] }
    """
    change = mbt.Change(mortality=1.5, since_release=(0, 2))
    assert read(tmp_path, text)["plan"] == mbt.Scenario(
        horizon=30,
        mating="lifelong",
        pedigree=mbt.read_pedigree(tmp_path / "studbook.csv"),
        inbreeding=mbt.Inbreeding(mbt.Between(3, 9)),
        sites={
            "wild": mbt.Site(females={2: 40}, males={2: 30}, capacity=120),
            "island": mbt.Site(ids={"c": 1}, changes=[change]),
        },
        release_deaths={"females": {1: 0.3, 3: 0.1}, "males": 0.2},
        moves=[
            mbt.Release(times=[1, 2], ages=1, females=5, source="wild", to="island"),
            mbt.Removal(times=[10], ages=(2, float("inf")), males=1, source="wild"),
        ],
        dispersal=mbt.Dispersal(rate=0.05, ages=(1, 3)),
    )


def test_a_decimal_time_without_quotes_is_not_read_as_a_time_and_an_age(tmp_path):
    with pytest.raises(mbt.DataError, match=r"decimal time 2\.5 needs quotes"):
        read(tmp_path, "[scenarios.a]\nhorizon = 9\nreleases = { 2.5 = 3 }")
