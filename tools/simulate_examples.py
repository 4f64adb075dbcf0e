"""Write the simulated examples that the package ships: python tools/simulate_examples.py

They are stored, not drawn on demand, so that they stay the same when NumPy's generators change.
"""

import json
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from scipy.special import expit, logit

import mbt_bayes as mbt

FOLDER = Path(__file__).parents[1] / "mbt_bayes" / "data" / "simulated"
PAPER = {  # rates, lives and horizon, from the paper's table of artificial examples
    1: ([0.25, 0.25], [6, 3, 2], [0.2, 0.4, 0.9], 500, 15),
    2: ([0.5, 0.1, 0.1], [0.5, 2, 0.5, 0.01], [0.3, 0.1, 0.2, 0.7], 400, 25),
    3: ([0.3, 0.3, 0.3], [0.2, 3, 2, 0.1], [0.6, 0.1, 0.2, 0.5], 500, 15),
}
# Three risky juvenile phases that last about a year in all, prime adults, and old ones.
ROBIN = mbt.MBT([3, 3, 3, 0.2], [0.01, 0.01, 0.05, 0.6, 0.45], [0.8, 0.6, 0.3, 0.2, 0.35])

SEASONAL = {  # by age, as PulseTrees.from_probabilities takes them
    "mortality": [0.5, 0.24, 0.18, 0.17, 0.19, 0.23, 0.29, 0.37, 0.47, 0.58, 0.7, 0.8],
    "breeding": [0, 0.2, 0.38, 0.46, 0.46, 0.42, 0.36, 0.28, 0.2, 0.12, 0.07, 0.04],
    "litter": [1, 1.2, 1.32, 1.4, 1.45, 1.45, 1.4, 1.35, 1.3, 1.25, 1.2, 1.15],
    "regularity": 1000.0,
    "early": 0.1,
    "memory": 1.0,
    "rest": 0.6,
}
# Shifts of the log hazards of the first year and of later ones, and of the log odds of breeding.
ALIKE = {"year_factor": np.zeros((3, 3)), "crowding": [0, 0, 0], "usual": 0, "south": 0}
VARYING = {
    "year_factor": [[0.45, 0, 0], [0.2, 0.25, 0], [-0.3, 0, 0.35]],  # times standard normals
    "crowding": [0.008, 0, 0],  # for each female above the usual number
    "usual": 130,
    "south": 0.35,  # on both log hazards
}
STUDY = range(2001, 2021)
SETTLING = 10  # years before the study, in which the founders' ages even out
MISSED, LOST = 0.04, 0.015  # each year's chances that her count is unknown, and that she is lost


def field_study(tree: mbt.MBT, size: int, years: int, rng: np.random.Generator) -> tuple:
    """A study of ``years`` seasons, of birds alive at its start or hatched during it."""
    vectors, entry = [], []
    for life in tree.simulate(20 * size, horizon=15 + years, seed=rng):
        hatched = int(rng.integers(-12, years))
        first, last = max(-hatched, 0), years - hatched
        if life[-1] == -1 and len(life) - 1 <= first:
            continue  # dead before the study began
        if len(life) > last + 1 or life[-1] != -1:
            life = [*life[:last], -2]
        missed = [c < first or (k >= 0 and rng.random() < 0.08) for c, k in enumerate(life)]
        vectors.append(np.where(missed, -2, life).tolist())
        entry.append(first)
    return vectors[:size], entry[:size]


@dataclass
class Female:
    """A seasonal breeder, with her daughters in each year of her life."""

    born: int
    site: str
    daughters: list[int] = field(default_factory=list)
    has_bred: bool = False
    alive: bool = True

    def rate(self, name: str, year: int) -> float:
        by_age = SEASONAL[name]
        return by_age[min(year - self.born, len(by_age) - 1)]

    def live(self, year: int, shifts: np.ndarray, south: float, rng: np.random.Generator) -> bool:
        """Go through a year, and say whether she reached its season."""
        shift = shifts[0 if year == self.born else 1] + south * (self.site == "south")
        hazard = -np.log1p(-self.rate("mortality", year)) * np.exp(shift)
        dies_after = rng.exponential(1 / hazard)
        in_season = dies_after > SEASONAL["early"]
        log_odds = logit(self.rate("breeding", year)) + SEASONAL["memory"] * self.has_bred
        breeds = in_season and rng.random() < expit(log_odds + shifts[2])
        shape, extra = SEASONAL["regularity"], self.rate("litter", year) - 1
        litter = 1 + int(rng.negative_binomial(shape, shape / (shape + extra)))
        self.daughters.append(litter if breeds else 0)
        self.has_bred = breeds or (self.has_bred and rng.random() > SEASONAL["rest"])
        self.alive = dies_after > 1
        return in_season


def population(sites: list[str], world: dict, rng: np.random.Generator) -> tuple[list, dict]:
    """All who lived, and the number of females after each season.

    There is a founder for each entry of ``sites``, and each young settles at one picked at random.
    """
    start = STUDY[0] - SETTLING
    females, census = [], {}
    for site in sites:
        age = int(rng.integers(1, 6))
        females.append(Female(start - age, site, daughters=[0] * age))
    for year in range(start, STUDY.stop):
        shifts = np.array(world["year_factor"]) @ rng.standard_normal(3)
        adults = [female for female in females if female.alive]
        in_season = sum(female.live(year, shifts, world["south"], rng) for female in adults)
        born = sum(mother.daughters[-1] for mother in adults)
        young = [Female(year, str(rng.choice(sites))) for _ in range(born)]
        census[year] = in_season + len(young)
        shifts += np.array(world["crowding"]) * (census[year] - world["usual"])
        for female in young:
            female.live(year, shifts, world["south"], rng)
        females += young
    return females, census


def watched(females: list[Female], rng: np.random.Generator) -> dict:
    """The records of those who were alive during the study."""
    studied = [female for female in females if female.born + len(female.daughters) > STUDY[0]]
    vectors, entry = [], []
    for female in studied:
        first = max(STUDY[0] - female.born, 0)
        lost = first + int(rng.geometric(LOST))
        counts = [
            -2 if age < first or (age > 0 and rng.random() < MISSED) else count
            for age, count in enumerate(female.daughters[:lost])
        ]
        died = not female.alive and len(female.daughters) <= lost
        vectors.append([*counts, -1 if died else -2])
        entry.append(first)
    return {
        "entry": entry,
        "vectors": vectors,
        "birth_years": [female.born for female in studied],
        "covariates": {"site": [female.site for female in studied]},
    }


def write_seasonal(seed: int) -> None:
    rng = np.random.default_rng(seed)
    lives = watched(population(["north"] * 14, ALIKE, rng)[0], rng)
    del lives["covariates"]
    save("seasonal", {"label": "Seasonal breeder (simulated)", "rates": SEASONAL, **lives})


def write_seasonal_years(seed: int) -> None:
    rng = np.random.default_rng(seed)
    females, census = population(["north", "south"] * 30, VARYING, rng)
    years = range(STUDY[0] - 1, STUDY.stop)
    record = {
        "label": "Seasonal breeder in good and bad years (simulated)",
        "rates": SEASONAL,
        "surroundings": VARYING,
        "yearly": {"year": list(years), "females": [int(census[year]) for year in years]},
    }
    save("seasonal-years", record | watched(females, rng))


def write(name: str, label: str, tree: mbt.MBT, vectors: list, entry: list | None) -> None:
    rates = {rate: getattr(tree, rate).tolist() for rate in ("gamma", "lam", "mu")}
    save(name, {"label": label, "rates": rates, "entry": entry, "vectors": vectors})


def save(name: str, record: dict) -> None:
    (FOLDER / f"{name}.json").write_text(json.dumps(record, separators=(",", ":")) + "\n")


if __name__ == "__main__":
    for number, (*rates, size, horizon) in PAPER.items():
        tree = mbt.MBT(*rates)
        lives = list(tree.simulate(size, horizon, seed=number))
        write(f"example{number}", f"Example {number} (simulated)", tree, lives, None)
    study = field_study(ROBIN, 433, 8, np.random.default_rng(4))
    write("robin-like", "Robin-like (simulated)", ROBIN, *study)
    write_seasonal(seed=9)  # of seeds 1 to 10, one with nearly 500 lives and a typical R0
    write_seasonal_years(seed=1)
