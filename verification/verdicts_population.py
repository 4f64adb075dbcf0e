"""Whole populations of both sexes, animal by animal. Nothing here comes from the package.

In a year, females breed, then animals die or leave, and then the rest grow a year older.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.random import Generator

Array = np.ndarray
SIZES = np.array([-1.4, -0.5, 0.0, 0.5, 1.4])  # lifelong body sizes, equally likely at birth
LETHAL_EQUIVALENTS = 6.29  # diploid, on first-year survival; the studied population is outbred
_LOCI = 24  # at which inbreeding is measured, as the share that are identical by descent
_ROOM = 600  # animals, at which a released population is thinned so that it stays quick
_NOBODY = -1


@dataclass(frozen=True)
class Species:
    """Rates by age in an ordinary year, for both sexes. Nobody outlives the last age."""

    hazard: Array
    breeding: Array
    litter_sizes: tuple[float, ...]  # the chances of 1, 2, ... young, of which half are sons
    frailty: float  # scales lasting changes of the hazard, so that they matter alike to both

    @property
    def maturity(self) -> int:
        return int(np.argmax(self.breeding > 0))


def _short_lived() -> Species:
    age = np.arange(13)
    hazard = np.where(age == 0, 0.95, 0.42 * np.exp(0.08 * age))
    breeding = np.select([age == 0, age == 1], [0, 0.7], 0.85)
    return Species(hazard, breeding, (0.1, 0.2, 0.3, 0.4), frailty=0.4)


def _long_lived() -> Species:
    age = np.arange(46)
    hazard = np.where(age == 0, 0.4, 0.12 * np.exp(-0.5 * age) + 0.04 + 0.002 * np.exp(0.15 * age))
    breeding = np.select([age < 4, age == 4, age < 30], [0, 0.3, 0.55], 0.3)
    return Species(hazard, breeding, (1.0,), frailty=1.6)


SPECIES = {"short": _short_lived(), "long": _long_lived()}


@dataclass(frozen=True)
class World:
    """A species, and what moves its rates. Effects are on the log hazard, unless said otherwise."""

    species: Species
    harshness: float = 0.0
    weather: float = 0.0  # of a standard normal winter, which all animals share
    spells: float = 0.0  # the correlation of one winter with the next
    size: float = 0.0  # of body size
    trend: float = 0.0  # from the study's start to its end, where it then stays
    capacity: float = np.inf  # females, near which breeding falls away
    leaving: float = 0.0  # the yearly chance of leaving the study area; as many arrive

    def survival(self, age: Array, size: Array, winter: Array, progress: float = 1.0) -> Array:
        lasting = self.species.frailty * (self.harshness + self.trend * progress)
        shift = lasting + self.weather * winter - self.size * size
        last = len(self.species.hazard) - 1
        return np.exp(-self.species.hazard[age] * np.exp(shift)) * (age < last)

    def breeding(self, age: Array, females: Array) -> Array:
        return self.species.breeding[age] / (1 + (females / self.capacity) ** 8)

    def next_winter(self, winter: Array, rng: Generator) -> Array:
        fresh = rng.standard_normal(np.shape(winter))
        return self.spells * winter + np.sqrt(1 - self.spells**2) * fresh

    def expected(self, winters: Array, progress: float = 1.0) -> tuple[float, Array]:
        """Mean log growth through the later half of these winters, and the last age structure.

        It is that of a closed population too small to be crowded.
        """
        ages, chances = np.arange(len(self.species.hazard)), self.species.litter_sizes
        daughters = self.species.breeding * np.dot(chances, np.arange(1, len(chances) + 1)) / 2
        shares, steps = np.ones((len(SIZES), len(ages))), []
        for winter in winters:
            shares[:, 0] = (shares @ daughters).mean()
            shares = np.roll(shares * self.survival(ages, SIZES[:, None], winter, progress), 1, 1)
            steps.append(np.log(shares.sum()))
            shares /= shares.sum()
        return float(np.mean(steps[len(steps) // 2 :])), shares.sum(0)

    def growth_rate(self) -> float:
        """The long-run growth of a release: closed, uncrowded, and as things are at the end."""
        rng, winters = np.random.default_rng(0), [0.0]
        for _ in range(20_000 if self.weather else 600):
            winters.append(self.next_winter(winters[-1], rng))
        later = np.array(winters[len(winters) // 2 :])
        return self.expected(np.array(winters) - later.mean())[0]


def _litters(world: World, age: Array, females: Array, rng: Generator) -> Array:
    chances = world.species.litter_sizes
    breeds = rng.random(len(age)) < world.breeding(age, females)
    return breeds * (1 + rng.choice(len(chances), len(age), p=chances))


def history(world: World, females: int, years: int, rng: Generator) -> pd.DataFrame:
    """A row for each animal and year, from about so many females and as many males.

    The columns are id, mother, female, age, size, arrived, year, winter, daughters, and fate:
    alive, died or left.
    """
    structure, issued = world.expected(np.zeros(200), progress=0)[1], 0

    def new(age: Array, mother: Array | int = _NOBODY, arrived: bool = False) -> pd.DataFrame:
        nonlocal issued
        count, issued = len(age), issued + len(age)
        return pd.DataFrame(
            {
                "id": np.arange(issued - count, issued),
                "mother": np.broadcast_to(mother, count),
                "female": rng.random(count) < 0.5,
                "age": age,
                "size": rng.choice(SIZES, count),
                "arrived": np.full(count, arrived),
            }
        )

    alive = new(rng.choice(len(structure), 2 * females, p=structure))
    winter, rows = rng.standard_normal(), []
    for year in range(years):
        litters = _litters(world, alive.age, alive.female.sum(), rng) * alive.female
        young = new(np.zeros(litters.sum(), int), np.repeat(alive.id.to_numpy(), litters))
        alive = pd.concat([alive, young], ignore_index=True)
        chance = world.survival(alive.age.to_numpy(), alive["size"], winter, year / (years - 1))
        dies, leaves = rng.random(len(alive)) > chance, rng.random(len(alive)) < world.leaving
        fate = np.select([dies, leaves], ["died", "left"], "alive")
        daughters = alive.id.map(young[young.female].mother.value_counts()).fillna(0).astype(int)
        rows.append(alive.assign(year=year, winter=winter, daughters=daughters, fate=fate))
        arrivals = new(alive.age[fate == "left"].to_numpy(), arrived=True)
        alive = pd.concat([alive[fate == "alive"], arrivals], ignore_index=True)
        alive["age"] += 1
        winter = world.next_winter(winter, rng)
    return pd.concat(rows, ignore_index=True)


def share_lost(
    world: World, age: int, females: int, males: int, years: int, runs: int, rng: Generator
) -> float:
    """The share of releases of unrelated animals in which a sex is gone after so many years.

    Any adult male may father a litter, and inbred young die more often in their first year.
    """
    founders = females + males
    run = np.repeat(np.arange(runs), founders)
    female = np.tile(np.arange(founders) < females, runs)
    ages, size = np.full(len(run), age), rng.choice(SIZES, len(run))
    alleles = np.tile(np.arange(2 * founders, dtype=np.int16), runs).reshape(-1, 2, 1)
    genes, winter = np.repeat(alleles, _LOCI, 2), rng.standard_normal(runs)

    def gametes(parents: Array) -> Array:
        first = rng.integers(2, size=(len(parents), _LOCI), dtype=bool)
        return np.where(first, genes[parents, 0], genes[parents, 1])

    for _ in range(years):
        sires = np.flatnonzero(~female & (ages >= world.species.maturity))
        sires = sires[np.argsort(run[sires], kind="stable")]
        choice = np.bincount(run[sires], minlength=runs)
        dams = np.flatnonzero(female & (choice[run] > 0))
        home, crowd = run[dams], np.bincount(run[female], minlength=runs)
        mates = sires[(np.cumsum(choice) - choice)[home] + rng.integers(choice[home])]
        litters = _litters(world, ages[dams], crowd[home], rng)
        mothers, fathers = np.repeat(dams, litters), np.repeat(mates, litters)
        young = np.stack([gametes(mothers), gametes(fathers)], axis=1)
        inbreeding = np.append(np.zeros(len(run)), (young[:, 0] == young[:, 1]).mean(1))
        run, genes = np.append(run, run[mothers]), np.concatenate([genes, young])
        female = np.append(female, rng.random(len(young)) < 0.5)
        ages = np.append(ages, np.zeros(len(young), int))
        size = np.append(size, rng.choice(SIZES, len(young)))
        chance = world.survival(ages, size, winter[run])
        chance *= np.exp(-LETHAL_EQUIVALENTS / 2 * inbreeding)
        expected = np.bincount(run, chance, runs)
        chance *= (_ROOM / np.maximum(expected, _ROOM))[run]
        lives = rng.random(len(run)) < chance
        run, female, size, genes = run[lives], female[lives], size[lives], genes[lives]
        ages, winter = ages[lives] + 1, world.next_winter(winter, rng)
    has_both = np.isin(range(runs), run[female]) & np.isin(range(runs), run[~female])
    return float(1 - has_both.mean())
