import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from mbt_bayes.cli.common import write_csv

SAVED = Path(__file__).parents[1] / "bayes" / "saved" / "format2_pulse_pymc6.nc"
# From here on no file may grow beyond 2 kB, which fails a write just as a full disk does.
FILLS = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))"


def run(code, *arguments, **options):
    line = [sys.executable, "-B", "-c", code, *map(str, arguments)]
    return subprocess.run(line, stderr=subprocess.PIPE, text=True, **options)


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of files")
def test_a_fit_that_finds_no_room_is_one_message_and_the_earlier_file_stays(tmp_path):
    (tmp_path / "fit.nc").write_text("earlier")
    done = run(
        f"import sys, mbt_bayes as mbt; fit = mbt.load(sys.argv[1]); {FILLS}\n"
        "try: fit.save(sys.argv[2])\nexcept mbt.DataError as error: sys.exit(str(error))",
        SAVED,
        tmp_path / "fit.nc",
    )
    assert done.returncode == 1
    assert done.stderr.splitlines()[-1].startswith(f"Cannot write in the folder {tmp_path}:")
    assert "Traceback" not in done.stderr
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"fit.nc": "earlier"}


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_printing_to_a_full_disk_is_one_message():
    data = Path(__file__).parents[1] / "data" / "cases" / "two_panels.csv"
    with open("/dev/full", "w") as full:
        done = run("from mbt_bayes.cli.main import main; main()", "check", data, stdout=full)
    assert done.returncode == 2
    assert done.stderr.splitlines()[-1].startswith("Error: No space left")


def test_only_a_table_with_accents_has_the_mark_that_tells_a_spreadsheet_its_encoding(tmp_path):
    for site, expected in (("Île", b"\xef\xbb\xbfsite\n\xc3\x8ele\n"), ("Isle", b"site\nIsle\n")):
        write_csv(pd.DataFrame({"site": [site]}), tmp_path / "t.csv", index=False, ending="\n")
        assert (tmp_path / "t.csv").read_bytes() == expected
