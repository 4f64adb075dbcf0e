"""Write the tutorial's simulated studbook and monitoring: python tools/simulate_studbook.py

A bird that pairs anew each year is followed from 2006 to 2020. Some are then released at a second
site, where the young die faster, and are followed there for three years.
"""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mbt_bayes.data.pedigree import Pedigree

FOLDER = Path(__file__).parents[1] / "mbt_bayes" / "data" / "simulated"
MORTALITY = [0.3, 0.2, 0.16, 0.16, 0.18, 0.22, 0.28, 0.36, 0.5, 0.7, 1]  # by age, for both sexes
BREEDING = [0, 0.4, 0.7, 0.75, 0.75, 0.75, 0.7, 0.6, 0.5, 0.35, 0.2]  # for a paired female
BROOD_SIZES = [0.35, 0.45, 0.2]  # the chances of 1, 2 and 3 young
LETHAL_EQUIVALENTS = 6.0  # per diploid genome, all acting in the first year
SOURCE = {"years": range(2006, 2021), "pairs": 8, "age": 2, "young_hazard": 1.0}
RELEASE = {"years": range(2021, 2024), "pairs": 12, "age": 2, "young_hazard": 3.0}


@dataclass
class Bird:
    """One row of a studbook."""

    id: str
    sex: str
    mother: str
    father: str
    birth: int
    entry: int | None = None
    death: int | None = None


def inbreeding(birds: list[Bird]) -> np.ndarray:
    mothers = [None if bird.mother == "WILD" else bird.mother for bird in birds]
    fathers = [None if bird.father == "WILD" else bird.father for bird in birds]
    return Pedigree.from_ids([bird.id for bird in birds], mothers, fathers).inbreeding


def studbook(
    prefix: str, seed: int, years: range, pairs: int, age: int, young_hazard: float
) -> pd.DataFrame:
    """Everyone who lived at a site that ``pairs`` of unrelated birds founded."""
    rng = np.random.default_rng(seed)
    birds: list[Bird] = []

    def add(*record: Any) -> None:
        birds.append(Bird(f"{prefix}{len(birds) + 1}", *record))

    for sex in "FM" * pairs:
        add(sex, "WILD", "WILD", years[0] - age, years[0])
    for year in years:
        females, males = ([b for b in birds if b.sex == sex and not b.death] for sex in "FM")
        for mother, father in zip(rng.permutation(females), rng.permutation(males), strict=False):
            if rng.random() < BREEDING[year - mother.birth]:
                for sex in rng.choice(["F", "M"], 1 + rng.choice(3, p=BROOD_SIZES)):
                    add(str(sex), mother.id, father.id, year)
        for bird, coefficient in zip(birds, inbreeding(birds), strict=True):
            if bird.death:
                continue
            survival = 1 - MORTALITY[year - bird.birth]
            if bird.birth == year:
                survival = survival**young_hazard * np.exp(-LETHAL_EQUIVALENTS / 2 * coefficient)
            if rng.random() > survival:
                bird.death = year
    return pd.DataFrame(map(asdict, birds)).astype({"entry": "Int64", "death": "Int64"})


if __name__ == "__main__":
    studbook("A", 3, **SOURCE).to_csv(FOLDER / "studbook.csv", index=False)
    studbook("B", 1, **RELEASE).to_csv(FOLDER / "monitoring.csv", index=False)
