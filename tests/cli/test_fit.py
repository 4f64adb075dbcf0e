import os
import subprocess
import sys
from dataclasses import fields

import pandas as pd
import pytest
from click.testing import CliRunner

import mbt_bayes as mbt
from mbt_bayes.cli.common import write_csv
from mbt_bayes.cli.main import COMMANDS, main

FILES = ["bands.csv", "check.png", "curves.png", "fit.nc", "summary.csv"]


def run(line, *more):
    return CliRunner().invoke(main, [*line.split(), *map(str, more)])


def test_simulated_lives_are_fitted_and_written(tmp_path):
    lives, out = tmp_path / "lives.csv", tmp_path / "out"
    assert run("simulate --lam 1 --mu 0.5 --size 200 --seed 1 --out", lives).exit_code == 0
    assert mbt.read_life_vectors(lives).ids[0] == "simulated-001"
    result = run("fit --phases 1 --seed 1 --quiet", lives, "--out", out)
    assert (result.exit_code, result.stderr) == (0, "")
    assert "Converged" in result.stdout
    assert sorted(path.name for path in out.iterdir()) == FILES
    row = pd.read_csv(out / "summary.csv", index_col=0).loc["net_reproduction"]
    assert row.lower < 2 < row.upper
    bands = pd.read_csv(out / "bands.csv")
    pd.testing.assert_frame_equal(bands.iloc[:, :5], mbt.load(out / "fit.nc").bands())
    assert (bands.level == 0.95).all()
    assert bands.caveats.isna().all()
    assert "R0, daughters per female" in result.stdout


def test_an_unconverged_fit_is_written_with_its_misfits_and_exits_with_3(tmp_path):
    result = run("fit example3 --phases 1 --seed 1 --draws 20 --max-draws 20 --out", tmp_path)
    assert result.exit_code == 3
    assert result.stderr.count("Warning: The fit has not converged") == 1
    assert "NOT CONVERGED" in result.stdout
    assert "Misfit: " in result.stdout
    assert not mbt.load(tmp_path / "fit.nc").converged


def test_adults_alone_carry_their_caveat_until_their_early_survival_is_given(tmp_path):
    frame = mbt.MBT([0.5], [0.01, 1.5], [1.0, 0.4]).simulate(500, 20, seed=1).to_frame()
    frame[frame.age > 0].to_csv(tmp_path / "adults.csv", index=False)
    line = "fit --phases 2 --seed 1 --draws 400 --quiet", tmp_path / "adults.csv", "--out", tmp_path
    result = run(*line)
    assert "R0 would be 1 if" in " ".join(result.stdout.split())
    assert pd.read_csv(tmp_path / "summary.csv").caveats.str.contains("before age 1").all()
    mortality = pd.read_csv(tmp_path / "bands.csv").query("curve == 'mortality'")
    assert mortality.age[mortality.caveats.notna()].tolist() == [0]

    result = run(*line, "--known-survival", f"1,{sum(frame.age == 1) / 500},0.02")
    assert "Caveat" not in result.stdout
    row = pd.read_csv(tmp_path / "summary.csv", index_col=0).loc["net_reproduction"]
    assert row.observed == pytest.approx(frame.offspring[frame.age > 0].sum() / 500)
    assert row.lower < row.observed < row.upper


def test_every_option_of_birth_pulse_has_a_flag_that_reaches_the_fit(monkeypatch, tmp_path):
    asked = {}

    def note(_, **options):
        asked.update(options)
        raise mbt.DataError("enough")

    monkeypatch.setattr("mbt_bayes.inference.bayes.fit.fit", note)
    values = {"first_breeding": 2, "births": "spread", "mortality": "age", "fertility": "1"}
    values |= {"detection": "age", "density": "ewes", "census_from": 1, "prior_width": 2}
    values |= {"immigration": "rate"}
    flags = " ".join(f"--{name.replace('_', '-')} {value}" for name, value in values.items())
    flags += " --years --no-memory --inbreeding"
    run(f"fit example1 {flags} --known-survival 1,0.26,0.012 --out", tmp_path)
    values |= {"years": True, "memory": False, "inbreeding": True}
    assert set(values) == {field.name for field in fields(mbt.BirthPulse) if field.name[0] != "_"}
    assert asked["life_cycle"] == mbt.BirthPulse(**values)
    assert asked["known"] == (mbt.KnownSurvival(age=1, estimate=0.26, se=0.012),)


def test_text_that_a_spreadsheet_would_run_stays_text_and_numbers_stay_numbers(tmp_path):
    table = pd.DataFrame({"id": ["=1+1", " @x"], "+r": [-0.5, 1]}, pd.Index(["-a", "b"], name="=n"))
    write_csv(table, tmp_path / "table.csv", level=0.9)
    lines = (tmp_path / "table.csv").read_text().splitlines()
    assert lines == ["'=n,id,'+r,level", "'-a,'=1+1,-0.5,0.9", "b,' @x,1.0,0.9"]


def test_lines_end_as_the_system_ends_them_and_a_cell_may_hold_any_break(tmp_path):
    path = tmp_path / "table.csv"
    write_csv(pd.DataFrame({"aic": [1]}), path, index=False)
    assert path.read_bytes() == f"aic{os.linesep}1{os.linesep}".encode()
    write_csv(pd.DataFrame({"id": ["a\rb", "c\nd"]}), path, index=False)
    assert pd.read_csv(path)["id"].tolist() == ["a\rb", "c\nd"]


def test_a_run_that_fails_late_leaves_the_earlier_result(tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    (tmp_path / "fit.nc").write_text("earlier")
    monkeypatch.setattr("mbt_bayes.cli.common.save_figure", interrupt)
    assert run("fit example3 --phases 1 --seed 1 --draws 300 --out", tmp_path).exit_code == 1
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


def test_compare_sets_the_posterior_beside_the_mle(tmp_path):
    result = run("compare example3 --phases 1 --methods posterior,mle --seed 1 --out", tmp_path)
    assert result.exit_code == 0, result.output
    bands = pd.read_csv(tmp_path / "bands.csv").query("fit == 'mle' and curve == 'mortality'")
    assert bands.overlap.min() > 0.85


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("fit missing.csv", "missing.csv"),
        ("fit example1 --phases 0", "--phases"),
        ("fit example1 --level 95", "--level"),
        ("fit example1 --known-survival 0.26", "such as 1,0.26,0.012"),
        ("fit example1 --known-survival 1,26,1.2", "known survival"),
        ("fit example1 --phases 2 --years", "does not take --years"),
        ("fit example1 --life-cycle auto --no-memory", "does not take --no-memory"),
        ("fit example1 --by site", "covariate"),
        ("simulate", "--lam"),
        ("simulate marmot", "marmot"),
        ("simulate studbook --size 10", "leave out --size"),
        ("simulate --lam 1,x --mu 1", "--lam takes numbers"),
        ("simulate --lam 1,2 --mu 1", "mu"),
        ("simulate example1 --horizon -1", "horizon"),
    ],
)
def test_bad_input_exits_with_2_and_names_the_cause(tmp_path, line, cause):
    result = run(line, "--out", tmp_path / "out")
    assert result.exit_code == 2
    assert cause in result.stderr
    assert not list(tmp_path.iterdir())


def test_help_loads_no_heavy_library_and_an_mle_no_pymc():
    script = f"""
import sys
from mbt_bayes.cli.main import main
for line in [[], *([name] for name in {COMMANDS})]:
    main([*line, "--help"], standalone_mode=False)
assert not {{"numpy", "pandas", "numba"}} & set(sys.modules)
import mbt_bayes as mbt
mbt.fit_mle, mbt.bootstrap, mbt.select_phases, mbt.project, mbt.load
assert not {{"pymc", "pytensor", "arviz"}} & set(sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert all(name in done.stdout for name in COMMANDS)
