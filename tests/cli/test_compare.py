import pandas as pd
import pytest
from click.testing import CliRunner

import mbt_bayes as mbt
from mbt_bayes.birth_flow.search.optimise import Objective
from mbt_bayes.cli.main import main


def run(out, *arguments):
    return CliRunner().invoke(main, ["compare", *arguments, "--out", str(out), "--quiet"])


def test_compare_writes_each_method_beside_the_first(tmp_path):
    options = "--phases 2 --methods mle,bootstrap,map --replicates 10 --seed 1"
    result = run(tmp_path, "example3", *options.split())
    assert result.exit_code == 0, result.output
    assert "10 replicates, 0 failed" in result.stdout
    bands = pd.read_csv(tmp_path / "bands.csv")
    assert bands.fit.unique().tolist() == ["mle", "bootstrap", "map"]
    summary = pd.read_csv(tmp_path / "summary.csv", index_col=["fit", "quantity"])
    expected = mbt.fit_mle(mbt.example("example3"), 2, seed=1).summary()
    pd.testing.assert_frame_equal(summary.loc["mle", expected.columns], expected)
    assert set(bands.level) == set(summary.level) == {0.95}
    assert (tmp_path / "curves.png").read_bytes().startswith(b"\x89PNG")


def test_an_unconverged_fit_is_written_and_exits_with_3(tmp_path, monkeypatch):
    monkeypatch.setattr(Objective.descend, "__defaults__", (None, 2))
    result = run(tmp_path, "example3", "--phases", "3", "--methods", "map", "--seed", "1")
    assert result.exit_code == 3
    assert "not converged" in result.stdout
    assert "Caveat (map): With 3 phases" in result.stdout
    assert pd.read_csv(tmp_path / "bands.csv").caveats.str.contains("not converged").any()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("example1 --phases 2 --methods guess", "--methods"),
        ("example1 --phases 2 --jobs 0", "jobs"),
        ("example1 --life-cycle auto", "one life cycle"),
        (
            "example1 --phases 2 --methods posterior,mle --known-survival 1,0.5,0.1",
            "known survival",
        ),
        ("marmot --phases 2 --methods posterior,mle", "life histories"),
    ],
)
def test_bad_input_exits_with_2_before_any_fit(tmp_path, arguments, message):
    result = run(tmp_path, *arguments.split())
    assert result.exit_code == 2
    assert message in result.stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.examples
def test_compare_takes_birth_pulse_and_prints_the_flags_of_its_check(tmp_path):
    options = "--life-cycle birth-pulse --replicates 10 --seed 1"
    result = run(tmp_path, "seasonal-years", *options.split())
    assert result.exit_code == 0, result.output
    assert "Misfit (posterior): There are good and bad years" in result.stdout
    bands = pd.read_csv(tmp_path / "bands.csv")
    assert bands.fit.unique().tolist() == ["posterior", "bootstrap", "map"]
