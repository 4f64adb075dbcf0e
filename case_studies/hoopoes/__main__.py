"""Take Swiss hoopoes from sightings, counts and broods to a forecast."""

from pathlib import Path

import numpy as np
import pandas as pd

import mbt_bayes as mbt
from case_studies.figures import grid
from case_studies.study import SEEDED, Study
from case_studies.tables import interval

SOURCE = (
    "The data are those of the Swiss Ornithological Institute and the University of Bern, in the R "
    "package IPMbook. The study's page gives the columns of each file."
)
FILES = ("recapture/hoopoe.csv", "counts/hoopoe/counts.csv", "counts/hoopoe/broods.csv")
CYCLE = mbt.BirthPulse(mortality="C(age > 0)", detection="C(age > 1)", years=True, immigration=True)
HELD_OUT_FROM = 2012


def read(sightings: Path, counts: Path, broods: Path) -> tuple[mbt.LifeVectors, dict]:
    ages = {"marked_as": {"nestling": 0, "adult": "1+"}}
    lives = mbt.read_life_vectors(sightings, layout="sightings", entry_age="marked_as", codes=ages)
    return lives, {"counts": mbt.read_counts(counts, of="pairs"), "broods": mbt.read_broods(broods)}


def show(study: Study, name: str, table: pd.DataFrame) -> None:
    study.table(name, table, table.map(lambda x: f"{x:.2f}" if isinstance(x, float) else str(x)))


def main() -> None:
    study = Study.from_command("hoopoes", __doc__, FILES, SOURCE)
    lives, sources = read(*study.files)
    options = {"life_cycle": CYCLE, **sources, **SEEDED, "draws": 1000 if study.full else 400}
    fit = study.step("The fit", mbt.fit, lives, **options)
    show(study, "growth", fit.population_growth())
    show(study, "contributions", fit.contributions())
    futures = {
        "With immigrants": mbt.forecast(fit, 10, seed=1),
        "Closed": mbt.forecast(fit, 10, immigration=False, seed=1),
    }
    past = study.step("The hindcast", mbt.hindcast, lives, HELD_OUT_FROM, **options)
    show(study, "skill", past.skill())
    axes = grid(1, 3)
    for ax, (title, result) in zip(
        np.ravel(axes), (futures | {"Hindcast": past}).items(), strict=True
    ):
        result.plot(ax=ax, caveats=False).set_title(title, loc="left", fontsize=11)
    study.figure("forecasts", axes)
    opened, closed = (future.table().iloc[-1] for future in futures.values())
    study.say(
        diagnosis=fit.diagnostics(),
        immigration=interval(*fit.coefficients().loc["immigration"], digits=2),
        open=interval(*opened.iloc[:3], digits=0),
        closed=interval(*closed.iloc[:3], digits=0),
        risk=f"{closed.extinction:.0%}",
    )
    study.finish()


if __name__ == "__main__":
    main()
