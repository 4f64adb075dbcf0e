"""Repeat the paper's analysis on red squirrels, set birth pulse beside it, and decide with both."""

from pathlib import Path

import numpy as np
import pandas as pd

import mbt_bayes as mbt
from case_studies.figures import grid
from case_studies.squirrels import growth, pulse
from case_studies.study import SEEDED, Study
from case_studies.tables import fewest_near_best, interval, quoted, summaries

SOURCE = (
    "The data are those of McFarlane, Boutin, Humphries and others (2015), Dryad, "
    "doi:10.5061/dryad.n5q05. The CSV file is under data-raw/ in "
    "https://github.com/R-Computing-Lab/ggpedigree."
)
COHORTS = (1987, 2002)
PARTITIONS = [(K, M) for M in (2, 3, 4) for K in range(4)]
MOST_PHASES = 8  # for the fits, whatever the criteria prefer


def read(path: Path) -> mbt.LifeVectors:
    """The file lists dead animals only, so its last cohorts lack their long-lived members."""
    columns = {"id": "animal", "mother": "dam", "birth": "BYEAR", "death": "DYEAR"}
    return mbt.read_life_vectors(
        path, columns=columns, cohorts=COHORTS, skip_faulty=True, label="Red squirrels, Kluane"
    )


def describe(study: Study, lives: mbt.LifeVectors) -> None:
    """The sample, with two checks on it from the file's other columns."""
    rows = pd.read_csv(study.files[0])
    females = rows[(rows.Sex == "F") & rows.BYEAR.between(*COHORTS)]
    late = females[COHORTS[0] + 10 < females.BYEAR].drop_duplicates("animal")
    study.say(
        lives=f"{len(lives):,}",
        daughters=f"{pulse.daughters_to_come(lives, 0):.3f}",
        half_ars=f"{females.groupby('animal').ARS.sum().mean() / 2:.3f}",
        unlisted=f"{1 - late.dam.isin(rows.animal).mean():.0%}",
    )


def choose_phases(study: Study, lives: mbt.LifeVectors) -> int:
    """The paper's three criteria, and its table of MSIL's choice by K and M."""
    most = 15 if study.full else 4
    table = study.step(
        "Criteria",
        mbt.select_phases,
        lives,
        range(1, most + 1),
        partition=["mean", *PARTITIONS],
        starts=5,
        **SEEDED,
    )
    best, criteria = table.attrs["best"], ["aic", "cv", "msil"]
    study.table("criteria", table)
    study.figure("criteria", mbt.plot_criteria(table))
    by_partition = pd.Series({(M, f"K = {K}"): best[f"msil_K{K}_M{M}"] for K, M in PARTITIONS})
    study.table("partitions", by_partition.unstack().rename_axis("M"))
    near = {c: fewest_near_best(table, c) for c in criteria}
    chosen = pd.DataFrame(
        {"lowest at": {c: best[c] for c in criteria}, "fewest within one standard error": near}
    )
    chosen["the paper's robins"] = [8, 13, 7]
    study.table("choices", chosen.rename(index=str.upper).rename_axis("criterion"))
    study.say(most=most, rule=next(n for n in table.attrs["notes"] if n.startswith("msil has")))
    return min(best["aic"], MOST_PHASES)


def fit_all(study: Study, lives: mbt.LifeVectors, phases: int) -> mbt.Posterior:
    """The paper's two fits with its 25 bootstrap replicates, and the posterior."""
    options = {"replicates": 25 if study.full else 6, "interval": "normal", **SEEDED}
    individual, table = (
        study.step(f"Bootstrap, {kind}", mbt.bootstrap, lives, phases, estimator=kind, **options)
        for kind in ("mle", "least_squares")
    )
    fit = study.step("Posterior", mbt.fit, lives, phases, **SEEDED)
    fits = {"individual data": individual, "global data": table, "posterior": fit}
    axes = grid(2, 3, 3.9)
    mbt.plot_bands({name: fits[name] for name in ("individual data", "global data")}, axes=axes[0])
    mbt.plot_bands({"posterior": fit}, axes=axes[1])
    axes[0, 0].figure.suptitle(lives.label, fontsize=11)
    study.figure("fits", axes)
    points = {"MLE": individual.fit, "least squares": table.fit, "posterior": fit}
    study.table("summary", *summaries(points))
    widths = mbt.compare_bands(fits, range(7)).query("curve in ('mortality', 'fertility')")
    study.table("widths", widths.pivot_table("width", "fit", "curve", "median", sort=False))

    check = study.step("Predictive checks", fit.check)
    study.figure("check", check.plot())
    rise, fall = (
        fit.band(lambda trees, curve=curve: np.diff(getattr(trees, curve)([3, 6]))[:, 0])
        for curve in ("mortality", "fertility")
    )
    study.say(
        phases=phases,
        replicates=options["replicates"],
        diagnosis=fit.diagnostics(),
        flags=quoted(check),
        mortality_change=interval(*rise, digits=2),
        fertility_change=interval(*fall, digits=2),
    )
    return fit


def main() -> None:
    study = Study.from_command("squirrels", __doc__, ["ARS_dryadcopy.csv"], SOURCE)
    lives = study.step("Reading", read, study.files[0])
    describe(study, lives)
    fits = {"birth flow": fit_all(study, lives, choose_phases(study, lives))}
    fits["birth pulse"] = pulse.beside(study, fits["birth flow"])
    sources = {name: fit if study.full else fit.trees[::20] for name, fit in fits.items()}
    varying = {"birth pulse with years": pulse.with_years(study, lives)} if study.full else {}
    pulse.founders(study, sources | varying, lives)
    growth.report(study, sources, lives)
    study.finish()


if __name__ == "__main__":
    main()
