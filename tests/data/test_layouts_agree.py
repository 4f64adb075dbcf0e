"""A simulated population gives the same lives in every layout that can hold it."""

import io
import random
import warnings
from dataclasses import dataclass, field

import pytest

from mbt_bayes import DataError, DataWarning, LifeVectors, read_life_vectors
from tests.data.samples import joined
from tests.data.test_properties import SCRAPS

FIRST, LAST = 2001, 2008
YEARS = range(FIRST, LAST + 1)


@dataclass
class Animal:
    name: str
    sex: str
    born: int
    mother: str = ""
    father: str = ""
    died: int | None = None
    young: dict[int, int] = field(default_factory=dict)  # of both sexes, by year

    @property
    def years(self):
        return range(self.born, (self.died or LAST) + 1)

    @property
    def counts(self):
        return [self.young.get(year, 0) for year in self.years]

    @property
    def vector(self):
        return [*self.counts, -1 if self.died else -2]


def population(seed):
    """Births come before deaths in each year, and every animal is followed from birth."""
    chance = random.Random(seed)
    animals = [Animal(f"a{n}", "FM"[n % 2], FIRST) for n in range(8)]
    for year in YEARS:
        adults = [a for a in animals if not a.died and a.born < year]
        males = [a for a in adults if a.sex == "M"]
        for mother in [a for a in adults if a.sex == "F" and males]:
            father = chance.choice(males)
            for _ in range(chance.choice([0, 0, 1, 2, 3])):
                name, sex = f"a{len(animals)}", chance.choice("FM")
                animals.append(Animal(name, sex, year, mother.name, father.name))
                for parent in (mother, father):
                    parent.young[year] = parent.young.get(year, 0) + 1
        for animal in animals:
            if not animal.died and chance.random() < 0.25:
                animal.died = year
    return animals


def date(year, day):
    return f"{year}-{day}" if year else ""


def files_of_lives(animals):
    """For each layout, its rows and its options."""
    end = {"end": LAST}

    def fate(animal, year):
        return "died" if year == animal.died else "alive"

    def parents(a):
        return [a.name, a.sex, a.mother, a.father]

    def events(a):
        born = [*parents(a), "Birth", date(a.born, "01-01")]
        return [born, *[["", "", "", "", "Death", date(a.died, "09-15")]] * bool(a.died)]

    kin = ["id", "sex", "dam", "sire"]
    by_year = [(a, year, a.young.get(year, 0)) for a in animals for year in a.years]
    return {
        "long by age": (
            [["id", "sex", "age", "young", "fate"]]
            + [[a.name, a.sex, y - a.born, n, fate(a, y)] for a, y, n in by_year],
            {},
        ),
        "long by year": (
            [["id", "sex", "year", "birth", "death", "young"]]
            + [[a.name, a.sex, y, a.born, a.died or "", n] for a, y, n in by_year],
            {},
        ),
        "long by brood": (
            [["id", "sex", "age", "brood", "young", "fate"]]
            + [
                [a.name, a.sex, y - a.born, brood, size, fate(a, y)]
                for a, y, n in by_year
                for brood, size in enumerate([1, n - 1] if n > 1 else [n], 1)
            ],
            {},
        ),
        "wide by age": (
            [["id", "sex", "fate", *(f"age{n}" for n in range(len(YEARS)))]]
            + [[a.name, a.sex, fate(a, a.years[-1]), *a.counts] for a in animals],
            {},
        ),
        "wide by year": (
            [["id", "sex", "birth", "death", *YEARS]]
            + [
                [a.name, a.sex, a.born, a.died or "", *[""] * (a.born - FIRST), *a.counts]
                for a in animals
            ],
            {"layout": "wide"},
        ),
        "vectors": (
            [["id", "sex", "vector"]] + [[a.name, a.sex, f'"{a.vector}"'] for a in animals],
            {},
        ),
        "pedigree in years": (
            [[*kin, "birth", "death"]] + [[*parents(a), a.born, a.died or ""] for a in animals],
            end,
        ),
        "pedigree in dates": (
            [[*kin, "birth", "death"]]
            + [[*parents(a), date(a.born, "01-01"), date(a.died, "09-15")] for a in animals],
            end,
        ),
        "pedigree in life spans": (
            [[*kin, "birth", "lifespan"]]
            + [[*parents(a), a.born, a.died - a.born if a.died else ""] for a in animals],
            end,
        ),
        "pedigree with a status": (
            [[*kin, "birth", "death", "status"]]
            + [[*parents(a), a.born, a.died or LAST, fate(a, a.years[-1])] for a in animals],
            end,
        ),
        "events": ([[*kin, "event", "date"]] + [row for a in animals for row in events(a)], end),
        "known fates": (
            [["id", "sex", "ch", *(f"young{year}" for year in YEARS)]]
            + [
                [a.name, a.sex, "".join(f"{y in a.years:d}{y == a.died:d}" for y in YEARS)]
                + [a.young.get(y, 0) if y in a.years else "" for y in YEARS]
                for a in animals
            ],
            {"layout": "known-fate", "start": FIRST, "entry_age": 0},
        ),
    }


def sightings_of(animals, seed):
    """For each animal, whether she is seen in each year; all are seen as newborns."""
    chance = random.Random(seed)
    return [
        [y == a.born or (y in a.years and chance.random() < 0.7) for y in YEARS] for a in animals
    ]


def files_of_sightings(animals, seed):
    both = list(zip(animals, sightings_of(animals, seed), strict=True))
    strings = [(a, "".join(f"{s:d}" for s in seen)) for a, seen in both]
    options = {"layout": "sightings", "entry_age": 0}
    numbered = options | {"start": FIRST}
    captures = [(a, y) for a, seen in both for y, s in zip(YEARS, seen, strict=True) if s]
    return {
        "matrix": ([["id", "sex", *YEARS]] + [[a.name, a.sex, *h] for a, h in strings], options),
        "strings": ([["id", "sex", "ch"]] + [[a.name, a.sex, h] for a, h in strings], numbered),
        "captures": ([["id", "sex", "year"]] + [[a.name, a.sex, y] for a, y in captures], options),
        "winters": (
            [["id", "sex", "date"]]
            + [
                [a.name, a.sex, f"{y + 1}-01-20" if n % 2 else f"{y}-12-10"]
                for n, (a, y) in enumerate(captures)
            ],
            options,
        ),
        "MARK": (
            [[f"/* {a.name} */ {h} {a.sex == 'F':d} {a.sex == 'M':d};"] for a, h in strings],
            numbered | {"groups": ["female", "male"]},
        ),
        "E-SURGE": ([["H: S: $COV:sex"]] + [[f"{h} 1 {a.sex}"] for a, h in strings], numbered),
    }


def read(text, **options):
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        return read_life_vectors(io.StringIO(text), **options)


@pytest.mark.parametrize("seed", range(12))
def test_every_layout_of_lives_gives_the_simulated_ones(seed):
    animals = population(seed)
    births, sexes = (
        [a.born for a in animals],
        [{"F": "female", "M": "male"}[a.sex] for a in animals],
    )
    everyone = LifeVectors(
        [a.vector for a in animals],
        birth_years=births,
        daughter_share=0.5,
        sexes="both",
        covariates={"sex": sexes},
    )
    for layout, (rows, options) in files_of_lives(animals).items():
        text, options = joined(rows), options | {"daughter_share": 0.5}
        assert read(text, sexes="both", **options) == everyone, layout
        females = read(text, **options)
        assert (females, females.findings) == (everyone.females(), ()), layout


@pytest.mark.parametrize("seed", range(12))
def test_every_layout_of_sightings_gives_the_simulated_ones(seed):
    animals = population(seed)
    pairs = zip(animals, sightings_of(animals, seed), strict=True)
    seen = [seen[a.born - FIRST :] for a, seen in pairs if a.sex == "F"]
    births = [a.born for a in animals if a.sex == "F"]
    expected = LifeVectors([[-2] * len(s) for s in seen], birth_years=births, sightings=seen)
    for layout, (rows, options) in files_of_sightings(animals, seed).items():
        assert read(joined(rows), **options) == expected, layout


EXTRAS = [
    {},
    {"sexes": "both"},
    {"covariates": "inbreeding"},
    {"entry_age": "1+"},
    {"year_start": 7},
    {"width": 2},
    {"cohorts": (2001, 2002)},
    {"time_unit": "months"},
]
WORDS = [
    "unringed",
    "WILD",
    "Birth",
    "Death",
    "bred",
    "seen",
    "lost",
    "alive",
    "M",
    "a1",
    "1900",
    "0",
]
RELEASES = [
    ("stage,released,2002,2003,never\nchick,2001,2,1,7\nadult,2002,0,1,1\n", {}),
    ("id,ringed,recovered\nA,2001,2003\nB,2001,\nC,2002,2002\n", {}),
    (
        "id,event,year,young\nA,born,2000,\nA,bred,2001,2\nA,died,2002,\nB,born,2000,\nB,seen,2003,\n",
        {},
    ),
]


def mutated_files(seed, mutations):
    chance, animals = random.Random(seed), population(0)[:14]
    files = files_of_lives(animals) | files_of_sightings(animals, 0)
    texts = [(joined(rows), options) for rows, options in files.values()] + RELEASES
    for _ in range(mutations):
        text, options = chance.choice(texts)
        for _ in range(chance.randint(1, 3)):
            rows = [line.split(",") for line in text.splitlines()] or [[""]]
            row = chance.choice(rows)
            row[chance.randrange(len(row))] = chance.choice(SCRAPS + WORDS * 3)
            start = chance.randrange(len(text) + 1)
            cut = text[:start] + text[start + chance.choice([1, 9, 999]) :]
            text = chance.choice([joined(rows), joined(rows), cut])
        options = options | chance.choice(EXTRAS) | {"skip_faulty": chance.random() < 0.7}
        yield text, options


def test_a_mutated_file_gives_lives_or_a_data_error():
    outcomes = set()
    for text, options in mutated_files(1, 400):
        try:
            outcomes.add(type(read(text, **options)))
        except DataError:
            outcomes.add(DataError)
    assert outcomes == {LifeVectors, DataError}
