"""Forecast a translocation of Ridgway's hawks from its source, and update it with monitoring."""

from typing import Any

import pandas as pd

import mbt_bayes as mbt
from case_studies.figures import COLOURS, grid, title
from case_studies.study import SEEDED, Study
from case_studies.tables import interval

SOURCE = (
    "The data are The Peregrine Fund's, in the repository The-Peregrine-Fund/Ridgways-Hawk-IPM. "
    "The study's page gives the columns of each file."
)
FILES = ("sightings.csv", "counts.csv", "broods.csv")
PARK, NEW_SITE = "LHNP", "PC"
FIRST_YEAR, UPDATED_IN, LAST_YEAR = 2011, 2018, 2023
ADULT = 3  # an age at which neither survival nor detection changes any more
CYCLE = mbt.BirthPulse(
    mortality="C(age > 0)",
    fertility="1",
    detection=f"C(age >= {ADULT}) + C(year)",
    first_breeding=2,
    years=True,
)


def read_sightings(table: pd.DataFrame, site: str, **options: Any) -> mbt.LifeVectors:
    marked = table[table.site_first == site].drop(columns=["first", "site_first", "site_last"])
    codes = {"sightings": {1: "newborn", 2: "seen", 3: "seen", 4: "missed"}}
    return mbt.read_life_vectors(
        marked, layout="sightings", entry_age=ADULT, codes=codes, **options
    )


def scenario_from(year: int, site: pd.DataFrame) -> mbt.Scenario:
    """The adults that were counted in that year, and the transfers that were really made since."""
    adults, transfers = site.adults[year], site.moved.loc[year:]
    return mbt.Scenario(
        horizon=LAST_YEAR - year,
        residents={ADULT: adults - adults // 2},
        resident_males={ADULT: adults // 2},
        mating="lifelong",
        inbreeding=True,
        moves=[
            mbt.Release(times=[when - year], ages=0, females=number, males=number)
            for when, number in transfers[transfers > 0].items()
        ],
    )


def forecast_adults(fit: Any, year: int, site: pd.DataFrame, replicates: int) -> pd.DataFrame:
    """Birds of a year or more, of both sexes, in each later year."""
    scenario, times = scenario_from(year, site), range(1, LAST_YEAR - year + 1)
    runs = mbt.project(fit, scenario, times=times, replicates=replicates, **SEEDED).runs()
    years = (runs.time + year).astype(int).rename("year")
    # A run is counted just after that year's transfers, which are not yet adults.
    adults = runs.females + runs.males - 2 * site.moved[years].to_numpy()
    table = adults.groupby(years).quantile([0.5, 0.025, 0.975]).unstack()
    return table.set_axis(["estimate", "lower", "upper"], axis=1).assign(counted=site.adults)


def draw(forecasts: dict[str, pd.DataFrame], site: pd.DataFrame) -> Any:
    axes = grid(1, len(forecasts), sharey=True)
    for ax, (name, table) in zip(axes, forecasts.items(), strict=True):
        ax.fill_between(table.index, table.lower, table.upper, color=COLOURS[0], alpha=0.2, lw=0)
        ax.plot(table.estimate, color=COLOURS[0], label="forecast, with 95% band")
        ax.plot(site.adults, "ko", ms=4, label="counted")
        ax.set_xlabel("Year")
        title(ax, name)
    axes[0].set(ylabel="Adults at Punta Cana", ylim=(0, None))
    axes[0].legend(frameon=False, loc="upper left")
    return axes


def main() -> None:
    study = Study.from_command("hawks", __doc__, FILES, SOURCE)
    sightings, counts, broods = map(pd.read_csv, study.files)
    site = counts[counts.site == NEW_SITE].set_index("year")
    park = counts[(counts.site == PARK) & (counts.year > FIRST_YEAR)]
    sources = {
        "counts": mbt.read_counts(park, column="adults", of="both", error="poisson"),
        "broods": mbt.read_broods(broods[broods.site == PARK]),
    }
    brief = {"draws": 150, "max_draws": 150, "tune": 150, "chains": 2}
    options = SEEDED | ({"draws": 500} if study.full else brief)
    runs = 2000 if study.full else 400
    lives = read_sightings(sightings, PARK)
    fit = study.step("The source", mbt.fit, lives, life_cycle=CYCLE, **sources, **options)
    monitoring = read_sightings(sightings, NEW_SITE, covariates=["released"]).until(UPDATED_IN)
    # Only the site's rates are wanted here, and a near horizon keeps the search for a top-up short.
    updated = study.step("The update", mbt.update, fit, monitoring, horizon=1, **options)
    forecasts = {
        name: study.step(name, forecast_adults, rates, year, site, runs)
        for name, rates, year in (
            (f"From {FIRST_YEAR}, the source's rates", fit, FIRST_YEAR),
            (f"From {UPDATED_IN}, the source's rates", fit, UPDATED_IN),
            (f"From {UPDATED_IN}, updated", updated, UPDATED_IN),
        )
    }
    study.figure("forecasts", draw(forecasts, site))
    shown = {
        name: {
            f"Adults in {LAST_YEAR}": interval(*table.iloc[-1, :3], digits=0),
            "Counts inside the band": (
                f"{table.counted.between(table.lower, table.upper).sum()} of {len(table)}"
            ),
        }
        for name, table in forecasts.items()
    }
    study.table(
        "forecasts",
        pd.concat(forecasts, names=["forecast"]),
        pd.DataFrame(shown).T.rename_axis("Forecast"),
    )
    effects = updated.coefficients().filter(regex="^release.*(mortality|breeding)", axis=0)
    study.table("effects", effects.round(2))
    study.say(
        diagnosis=fit.diagnostics(),
        growth=interval(*fit.summary().loc["growth_rate"], digits=2),
        caveats="".join(f"\n> - {caveat}" for caveat in fit.caveats) + "\n\n",
        verdict=next(note for note in updated.notes if "The site's growth rate" in note),
        rediagnosis=updated.diagnostics(),
    )
    study.finish()


if __name__ == "__main__":
    main()
