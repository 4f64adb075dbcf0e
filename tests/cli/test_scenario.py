import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner

import mbt_bayes as mbt
from mbt_bayes.cli.main import main

PLANS = """
[scenarios."=1+1"]
founders = { 1 = 2 }

[scenarios.007]
founders = { 1 = 3 }
horizon = 2
ceiling = 10
"""


def saved_fit(path, shift):
    """Simulated draws around lam = 2 and mu = 1; ``shift`` sets the chains apart."""
    noise = np.exp(0.01 * np.random.default_rng(0).standard_normal((2, 4, 300, 1)))
    lam = 2 * noise[0] + shift * np.arange(4)[:, None, None]
    dims = ("chain", "draw", "phase")
    rates = {"lam": (dims, lam), "mu": (dims, noise[1])}
    rates["gamma"] = (("chain", "draw", "step"), lam[..., :0])
    idata = xr.DataTree.from_dict({"posterior": xr.Dataset(rates)})
    mbt.Posterior.from_idata(idata, mbt.MBT([], [2], [1]).simulate(50, 4, seed=1)).save(path)


def run(tmp_path, plans):
    (tmp_path / "plans.toml").write_text(plans)
    files = [str(tmp_path / name) for name in ("fit.nc", "plans.toml", "out")]
    options = ["--seed", "1", "--replicates", "200", "--out", files[2]]
    return CliRunner().invoke(main, ["scenario", *files[:2], *options])


def test_the_command_writes_tables_and_plots_and_names_stay_text(tmp_path):
    saved_fit(tmp_path / "fit.nc", shift=0)
    result = run(tmp_path, PLANS)
    assert result.exit_code == 0, result.output
    assert "too low" in result.stdout
    table = pd.read_csv(tmp_path / "out/scenarios.csv", index_col=0)
    assert table.extinction_probability["'=1+1"] == pytest.approx(0.25, abs=0.002)
    for name in ("scenarios", "beats", "projections"):
        assert set(pd.read_csv(tmp_path / f"out/{name}.csv").scenario) == {"'=1+1", "'007"}
    assert list(pd.read_csv(tmp_path / "out/beats.csv")) == ["scenario", "'=1+1", "'007"]
    for name in ("scenarios", "projections"):
        assert (tmp_path / f"out/{name}.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.filterwarnings("default::mbt_bayes.errors.ConvergenceWarning")
def test_a_fit_that_has_not_converged_gives_status_3_and_marks_the_table(tmp_path):
    with pytest.warns(mbt.ConvergenceWarning):
        saved_fit(tmp_path / "fit.nc", shift=1)
    result = run(tmp_path, "[scenarios.one]\nfounders = { 1 = 1 }")
    assert result.exit_code == 3
    assert "should not be trusted" in result.stderr
    assert pd.read_csv(tmp_path / "out/scenarios.csv").caveat.notna().all()


def test_an_unknown_key_gives_status_2_and_writes_nothing(tmp_path):
    (tmp_path / "fit.nc").touch()
    result = run(tmp_path, PLANS.replace("ceiling", "capacity"))
    assert result.exit_code == 2
    assert "'capacity'" in result.stderr
    assert not (tmp_path / "out").exists()


def test_every_file_of_intervals_states_its_level_and_each_row_its_own_caveats(tmp_path):
    saved_fit(tmp_path / "fit.nc", shift=0)
    plans = "[scenarios.young]\nfounders = { 0 = 1 }\n[scenarios.old]\nfounders = { 30 = 2 }"
    assert "older than any in the data" in run(tmp_path, plans).stderr
    for name in ("scenarios", "projections", "outcomes", "beats"):
        table = pd.read_csv(tmp_path / f"out/{name}.csv")
        assert list(table.caveats.notna()) == list(table.scenario == "old")
        assert name == "beats" or set(table.level) == {0.95}


def founders(tmp_path, *options):
    arguments = ["founders", str(tmp_path / "fit.nc"), "--out", str(tmp_path / "out"), *options]
    return CliRunner().invoke(main, arguments)


def test_founders_gives_the_number_under_a_scenario_of_a_file(tmp_path):
    saved_fit(tmp_path / "fit.nc", shift=0)
    (tmp_path / "plans.toml").write_text(PLANS + "[scenarios.rough]\nrelease_deaths = 0.5")
    options = ["--scenario", str(tmp_path / "plans.toml"), "--name", "rough", "--level", "0.8"]
    result = founders(tmp_path, "--horizon", "inf", "--age", "0", "--age", "30", *options)
    assert result.exit_code == 0, result.output
    assert "Release 11 females" in result.stdout  # 0.75^10 is 0.056, and 0.75^11 is 0.042
    numbers, ages = (pd.read_csv(tmp_path / f"out/{name}.csv") for name in ("founders", "ages"))
    np.testing.assert_allclose(numbers.extinction_probability, 0.75**numbers.founders, atol=0.002)
    assert set(numbers.level) == set(ages.level) == {0.8}
    assert list(ages.caveats.str.contains("no data from age")) == list(ages.age == 30)
    assert (tmp_path / "out/founders.png").read_bytes().startswith(b"\x89PNG")


def test_founders_asks_which_scenario_if_a_file_has_several(tmp_path):
    (tmp_path / "fit.nc").touch()
    (tmp_path / "plans.toml").write_text(PLANS)
    result = founders(tmp_path, "--scenario", str(tmp_path / "plans.toml"))
    assert result.exit_code == 2
    assert "--name: '=1+1', '007'" in result.stderr


def test_typed_rates_and_flags_need_no_fit(tmp_path):
    (tmp_path / "plan.toml").write_text(
        "[rates]\nmortality = [0.5, 0.2]\nbreeding = [0, 0.6]\nlitter = 2\ndaughter_share = 0.5\n"
        "[scenarios.two]\nsites.a = { females = { 1 = 9 }, males = { 1 = 9 } }\nsites.b = {}\n"
        'moves = [{ females = 12, males = 2, source = "a", to = "b" }]\n'
    )
    flags = "--horizon 5 --mating monogamy --inbreeding 6.29 --replicates 100 --runs --jobs 1"
    arguments = [str(tmp_path / "plan.toml"), *flags.split(), "--out", str(tmp_path)]
    result = CliRunner().invoke(main, ["scenario", *arguments])
    assert result.exit_code == 0, result.output
    assert "6.29 lethal equivalents" in result.output and "Males" not in result.output
    assert "At 'a': chance of extinction 1;" in result.output
    assert list(pd.read_csv(tmp_path / "shortfalls.csv").mean_shortfall) == [3]
    assert "gene_diversity" in set(pd.read_csv(tmp_path / "sites.csv").curve)
    assert len(pd.read_csv(tmp_path / "runs.csv")) == 100 * 6 * 2
