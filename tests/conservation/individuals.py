"""Birth pulse's populations simulated female by female, to check the package's counts by."""

import numpy as np
from scipy import special


def histories(animal, scenario, runs, year_factor=None, crowding=None):
    """The number alive at each count, and each year's census: two arrays (runs, horizon + 1).

    Females arrive resting, so they must be newborn, or the animal must have no memory.
    """
    rng = np.random.default_rng(7)
    run = age = np.zeros(0, int)
    bred, census = np.zeros(0, bool), None
    alive, censuses = np.zeros((2, runs, int(scenario.horizon) + 1))
    slopes, usual, counted_from = np.zeros(3), 0.0, 0
    if crowding is not None:
        slopes, usual, counted_from = crowding.slopes[0], crowding.usual, crowding.counted_from

    def factor(kind, ages):
        result = np.ones(len(ages))
        for change in scenario.changes:
            result[(ages >= change.ages[0]) & (ages < change.ages[1])] *= getattr(change, kind)
        return result

    for time in range(alive.shape[1]):
        released = scenario.releases.get(time, scenario.founders if time == 0 else {})
        groups = [(released, scenario.release_deaths), (scenario.residents if time == 0 else {}, 0)]
        for females, deaths in groups:
            for their_age, count in females.items():
                new = np.repeat(np.arange(runs), rng.binomial(count, 1 - deaths, runs))
                run, age = np.append(run, new), np.append(age, np.full(len(new), int(their_age)))
                bred = np.append(bred, np.zeros(len(new), bool))
        order = np.lexsort((rng.random(len(run)), run))
        place = np.arange(len(run)) - np.searchsorted(run[order], run[order])
        kept = order[place < (scenario.ceiling or np.inf)]
        run, age, bred = run[kept], age[kept], bred[kept]
        alive[:, time] = np.bincount(run, minlength=runs)

        year = np.zeros((runs, 3))
        if year_factor is not None:
            year = rng.standard_normal((runs, 3)) @ year_factor.T
        if counted_from or census is None:
            census = np.bincount(run, age >= counted_from, runs)
        keenness = year[:, 2] + slopes[2] * (census - usual)

        # The season. Nobody breeds in class 0, and with crowding nobody dies before the season.
        listed = np.minimum(age, 3)
        hazard = np.array(animal.hazard)[listed] * factor("mortality", age)
        shift = year[run, np.minimum(age, 1)]
        there = rng.random(len(run)) < np.exp(-animal.early * hazard * np.exp(shift))
        odds = np.array(animal.log_odds)[listed] + animal.memory * bred + keenness[run]
        breeds = there & (rng.random(len(run)) < special.expit(odds))
        young = np.zeros(len(run), int)
        for one in range(4):
            mothers = breeds & (listed == one)
            young[mothers] = 1 + rng.choice(80, mothers.sum(), p=animal.litter(one))
        born = np.repeat(run, rng.binomial(young, animal.share * factor("fertility", age)))
        bred = breeds | (bred & (rng.random(len(run)) > animal.rest))
        newborn = np.arange(there.sum() + len(born)) >= there.sum()
        run, age = np.append(run[there], born), np.append(age[there], 0 * born)
        bred = np.append(bred[there], np.zeros(len(born), bool))
        if not counted_from:
            census = alive[:, time] + np.bincount(born, minlength=runs)
        censuses[:, time] = census

        shift = (year + slopes * (census[:, None] - usual))[run, np.minimum(age, 1)]
        hazard = np.array(animal.hazard)[np.minimum(age, 3)] * factor("mortality", age)
        survival = np.exp(-np.where(newborn, 1, 1 - animal.early) * hazard * np.exp(shift))
        for kind in scenario.catastrophes:
            survival *= ((1 - kind.deaths) ** rng.poisson(kind.rate, runs))[run]
        survives = rng.random(len(run)) < survival
        run, age, bred = run[survives], age[survives] + 1, bred[survives]
    return alive, censuses


def assert_alike(first, second):
    """The means of two independent samples differ by less than 4.5 standard errors."""
    error = np.sqrt(sum(np.var(sample, axis=0) / len(sample) for sample in (first, second)))
    gap = np.abs(np.mean(first, axis=0) - np.mean(second, axis=0))
    np.testing.assert_array_less(gap, 4.5 * error + 1e-6)
