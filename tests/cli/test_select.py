import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import mbt_bayes as mbt
from mbt_bayes.cli.main import main


def run(out, *arguments):
    return CliRunner().invoke(main, ["select", *arguments, "--out", str(out), "--quiet"])


def test_select_writes_the_table_of_the_library_and_names_the_best(tmp_path):
    options = "--phases 1-2 --criteria aic,msil --partition 1,3 --folds 2 --starts 2 --seed 1"
    result = run(tmp_path, "example3", *options.split())
    assert result.exit_code == 0, result.output
    assert "aic 2, msil 2" in result.stdout
    assert "K = 1 and M = 3" in result.stdout
    table = pd.read_csv(tmp_path / "criteria.csv", index_col="phases")
    assert table.aic[2] == pytest.approx(mbt.fit_mle(mbt.example("example3"), 2, seed=1).aic)
    assert (tmp_path / "criteria.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("example1 --phases 8-1", "--phases"),
        ("example1 --phases 1-999999", "phases"),
        ("example1 --criteria bic", "criteria"),
        ("marmot --criteria aic", "life vectors"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(tmp_path, arguments, message):
    result = run(tmp_path, *arguments.split())
    assert result.exit_code == 2
    assert message in result.stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.examples
def test_on_sightings_birth_pulse_is_scored_and_birth_flow_is_left_out(tmp_path):
    rng = np.random.default_rng(1)
    seen = (np.arange(6) < rng.geometric(0.3, (150, 1))) & (rng.random((150, 6)) < 0.7)
    rows = [f"{i},1{''.join(map(str, row.astype(int)))}" for i, row in enumerate(seen)]
    (path := tmp_path / "simulated.csv").write_text("\n".join(["id,ch", *rows]))
    data = str(path), "--entry-age", "0"
    refused = run(tmp_path / "out", *data)
    assert refused.exit_code == 2
    assert "--life-cycle birth-pulse" in refused.stderr
    result = run(tmp_path / "out", *data, "--life-cycle=birth-pulse", "--folds=2", "--starts=2")
    assert result.exit_code == 0, result.output
    assert "Birth flow is left out" in result.stdout
    assert len(pd.read_csv(tmp_path / "out" / "criteria.csv")) == 1
