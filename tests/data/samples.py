"""One small population, as a clean long table and as the vectors that it stands for."""

from pathlib import Path

from mbt_bayes import LifeVectors

CASES = Path(__file__).parent / "cases"  # made-up files, each modelled on a kind of real one

CLEAN = """\
id,age,offspring,fate
A1,0,0,alive
A1,1,3,alive
A1,2,1,died
A2,0,0,died
A3,2,2,alive
A3,3,,alive
A3,4,1,censored
A10,0,0,alive
A10,1,,died
"""
LIVES = LifeVectors(
    [[0, 3, 1, -1], [0, -1], [-2, -2, 2, -2, 1, -2], [0, -2, -1]], entry=[0, 0, 2, 0]
)
ROWS = [line.split(",") for line in CLEAN.splitlines()]


def joined(rows, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def by_id(lives):
    return dict(zip(lives.ids, lives, strict=True))
