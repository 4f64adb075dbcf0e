import os
import subprocess
import sys

import pytest
from click.testing import CliRunner

from mbt_bayes import DataError
from mbt_bayes.cli.check import check
from tests.data.samples import CASES, CLEAN


def run(*arguments, text=None):
    return CliRunner().invoke(check, list(map(str, arguments)), input=text, catch_exceptions=False)


def test_check_prints_how_lives_were_understood_and_their_rates():
    lines = [" ".join(line.split()) for line in run("-", text=CLEAN).stdout.splitlines()]
    assert lines[0].startswith("4 lives to age 5 years; 3 died, 1 censored, 1 entered late")
    assert "read as a long table" in lines[1]
    assert any(line.startswith("2 1 0.5 1.5 2") for line in lines)


def test_a_table_of_rates_is_recognised_from_its_columns():
    output = run("-", text="age,lx,mx\n0,1,0\n1,0.25,3\n").stdout
    assert "rates in 2 classes" in output
    assert "0.75" in output


def test_reading_options_reach_the_reader():
    text = "Tier;Alter;Junge, lebend\nA;0;1\nA;0,25;2\n"
    options = ["--columns", "id=Tier,age=Alter", "--columns", "offspring=Junge, lebend"]
    output = run("-", *options, "--width", "1/4", "--last-fate", "died", text=text).stdout
    assert "1 lives to age 0.5 years; 1 died" in output


def test_several_files_make_one_table(tmp_path):
    (tmp_path / "q.csv").write_text("age,qx\n0,0.5\n1,0.75\n")
    (tmp_path / "b.csv").write_text("age,fecundity\n0,0\n1,2\n")
    assert "known in 2, fertility in 2" in run(tmp_path / "q.csv", tmp_path / "b.csv").stdout


def test_an_example_is_found_by_name():
    assert "Schwartz" in run("marmot").stdout


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["absent.csv"], "no file 'absent.csv'.*marmot"),
        (["marmot", "--width", "2"], r"\(--width\) do not apply"),
        (["-", "--columns", "id"], "ROLE=NAME"),
        (["-", "--width", "wide"], "takes numbers"),
        (["-", "--codes", "sex=1"], "as in sex:1=female"),
        (["-", "--country", "Japan"], "does not apply"),
    ],
)
def test_bad_arguments_are_data_errors(arguments, cause):
    with pytest.raises(DataError, match=cause):
        run(*arguments, text=CLEAN)


def test_help_needs_no_numpy_and_check_no_compiler_or_sampler():
    code = (
        "import sys; from mbt_bayes.cli.check import check; assert 'numpy' not in sys.modules;"
        "check(['-'], standalone_mode=False); assert not {'numba', 'pymc'} & set(sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", code], input=CLEAN, text=True, capture_output=True)
    assert done.returncode == 0, done.stderr


def test_covariates_yearly_tables_and_entry_ages_reach_the_reader(tmp_path):
    (tmp_path / "census.csv").write_text("year,females\n2000,10\n")
    text = "id,year,born,young,fate,mass,twin\nA,2000,2000,0,died,2,1\nB,2000,,3,died,4,0\n"
    options = ["--covariates", "mass,twin", "--yearly", tmp_path / "census.csv"]
    output = run("-", *options, "--entry-age", "1+", text=text).stdout
    assert "1 of unknown age; years 2000 to 2000; covariates mass, twin, females" in output


def test_letters_that_the_output_cannot_hold_are_escaped():
    command = [sys.executable, "-c", "from mbt_bayes.cli.main import main; main()"]
    done = subprocess.run(
        [*command, "check", CASES / "czech_header.csv"],
        env=os.environ | {"PYTHONIOENCODING": "cp1252"},
        capture_output=True,
    )
    assert done.returncode == 0, done.stderr
    assert b"pozn\xe1mka_\\u010d" in done.stdout
