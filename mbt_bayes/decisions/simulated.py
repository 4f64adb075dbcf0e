"""Scenarios in which families are not independent, simulated across the trees."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mbt_bayes.backend.arrays import Array
from mbt_bayes.backend.parallel import parallel_map
from mbt_bayes.core.bands import resolve_seed
from mbt_bayes.core.caveats import Caveat
from mbt_bayes.core.dynamics import Animals, Runs
from mbt_bayes.decisions import animals as by_individuals
from mbt_bayes.decisions.model import PopulationModel
from mbt_bayes.errors import DataError, whole_number
from mbt_bayes.simulation.individuals.simulator import IndividualSimulator

REPLICATES = 5000
RUNS_PER_TREE = 20  # the fewest, so that the spread between trees can be told from luck
_BLOCK = 100  # runs that share a generator
_BYTES_A_SIZE, _BYTES_A_CENSUS, _MOST_MEMORY = 16, 80, 4e9  # with their summaries
_MARGIN = 0.1  # by which a census may pass the observed range before that is remarked on


class SimulationOptions(NamedTuple):
    """How a simulation is to be run."""

    replicates: int
    seed: int
    jobs: int
    progress: bool
    most_individuals: int | None = None  # at a site, if speed matters more than its genes

    @classmethod
    def of(cls, replicates: int, seed: int | None, jobs: int, progress: bool) -> SimulationOptions:
        """Check the options, and draw a seed if there is none."""
        count = whole_number("replicates", replicates, 5 * RUNS_PER_TREE, 10**6)
        return cls(count, resolve_seed(seed), jobs, progress)


@dataclass(frozen=True, eq=False)
class Sample:
    """Runs in the ``chosen`` of so many ``trees``: two arrays (chosen, runs, times).

    Where there are good and bad years, runs come in pairs that live through the same ones. If
    individuals were simulated, ``animals`` has the rest of each run, tree after tree.
    """

    trees: int
    chosen: NDArray[np.intp]
    log_sizes: NDArray[np.float32]
    lost: NDArray[np.bool_]
    paired: bool
    caveats: tuple[Caveat, ...]
    animals: Animals | None = None

    @property
    def drawn(self) -> dict[str, Array]:
        """Each number that was drawn afresh for each run, by its path: (chosen, runs)."""
        drawn = self.animals.drawn if self.animals else {}
        return {path: values.reshape(self.lost.shape[:2]) for path, values in drawn.items()}

    def at(self, site: int) -> Sample:
        """The same runs, at one of the scenario's sites."""
        assert self.animals is not None
        census = self.animals.census[..., [site]]
        with np.errstate(divide="ignore"):  # there may be no females
            log_sizes = np.log(census["females"]).astype(np.float32).reshape(self.lost.shape)
        lost = census["lost"].reshape(self.lost.shape)
        animals = self.animals._replace(census=census)
        return replace(self, log_sizes=log_sizes, lost=lost, animals=animals)

    @cached_property
    def risks(self) -> Array:
        """The share of runs that are lost, (chosen, times)."""
        return self.lost.mean(1)

    @cached_property
    def demographic_variance(self) -> Array:
        """The variance of a run's fate, given its tree and its years, (times,)."""
        if self.paired:
            return (self.lost[:, ::2] != self.lost[:, 1::2]).mean((0, 1)) / 2
        runs = self.lost.shape[1]
        return (self.risks * (1 - self.risks)).mean(0) * runs / (runs - 1)

    @cached_property
    def monte_carlo_variance(self) -> Array:
        """The variance that having few runs adds to one tree's risk, (times,)."""
        runs = self.lost.shape[1]
        if not self.paired:
            return self.demographic_variance / runs
        # Pairs are independent, and a pair's mean fate varies less than a run's, by half of that.
        between_pairs = (self.risks * (1 - self.risks)).mean(0) - self.demographic_variance / 2
        return np.maximum(between_pairs, 0) / (runs / 2 - 1)

    @property
    def standard_error(self) -> Array:
        """The Monte Carlo error of the risk, (times,).

        The part due to using only some trees comes from the differences between neighbours in the
        order in which they were picked. No loss at all in m runs does not mean no error, so the
        result is at least 1 / m.
        """
        used, runs = self.lost.shape[:2]
        noise = self.monte_carlo_variance
        between = (np.diff(self.risks, axis=0) ** 2).sum(0) / max(2 * (used - 1), 1) - noise
        variance = (noise + (1 - used / self.trees) * np.maximum(between, 0)) / used
        return np.maximum(np.sqrt(variance), 1 / (used * runs))


def _unseen_numbers(observed: tuple[float, float] | None, blocks: list[Runs]) -> tuple[Caveat, ...]:
    """A caveat if most runs take a crowded population outside the numbers that the data hold."""
    if observed is None:
        return ()
    ranges = np.concatenate([b.census_range for b in blocks if b.census_range is not None])
    least, greatest = np.median(ranges, axis=0)
    found = []
    for side, leaves, advice in (
        ("fewer", least < (1 - _MARGIN) * observed[0], "So few may do worse than it says"),
        ("more", greatest > (1 + _MARGIN) * observed[1], "A ceiling would bound them"),
    ):
        if leaves:
            text = (
                f"In most runs there are at some time {side} females than the data ever held "
                f"({observed[0]:,.0f} to {observed[1]:,.0f}), so the effect of crowding is "
                f"extrapolated. {advice}; compare a fit without density."
            )
            found.append(Caveat(text, f"{side} females than ever observed", {"projection"}))
    return tuple(found)


def simulate(
    model: PopulationModel,
    times: Array,
    options: SimulationOptions,
    chosen: NDArray[np.intp] | None = None,
) -> Sample:
    """About ``replicates`` histories, shared equally among trees: by default, representatives."""
    each = _BYTES_A_SIZE + _BYTES_A_CENSUS * (len(model.sites) + (len(model.sites) > 1))
    if (memory := options.replicates * len(times) * each) > _MOST_MEMORY:
        raise DataError(
            f"{options.replicates:,} replicates at {len(times):,} times would not fit in memory: "
            f"they need about {memory / 1e9:,.0f} GB. Ask for fewer of either."
        )
    if chosen is None:
        chosen = model.ensemble.representatives(options.replicates // RUNS_PER_TREE)
    simulator, runs = model.simulator_of(chosen), -(-options.replicates // len(chosen))
    if isinstance(simulator, IndividualSimulator):
        simulator.most_individuals = options.most_individuals
    if model.has_years:
        runs += runs % 2
    counts = model.trees.clock.last_count(times)
    tasks = [
        (place, counts, min(_BLOCK, runs - first), (options.seed, int(tree), first))
        for place, tree in enumerate(chosen)
        for first in range(0, runs, _BLOCK)
    ]
    label = "Simulating" if options.progress else None
    blocks = parallel_map(lambda task: simulator.simulate(*task), tasks, options.jobs, label)
    shape = (len(chosen), runs, len(times))
    caveats, animals = _unseen_numbers(model.dynamics.observed_numbers, blocks), None
    if parts := [block.animals for block in blocks if block.animals]:
        *arrays, drawn = zip(*parts, strict=True)
        joined = {path: np.concatenate([part[path] for part in drawn]) for path in drawn[0]}
        animals = Animals._make([*map(np.concatenate, arrays), joined])
        caveats += tuple(by_individuals.caveats(animals, model.scenario))
    return Sample(
        trees=len(model.trees),
        chosen=chosen,
        log_sizes=np.concatenate([block.log_sizes for block in blocks]).reshape(shape),
        lost=np.concatenate([block.lost for block in blocks]).reshape(shape),
        paired=model.has_years,
        caveats=caveats,
        animals=animals,
    )
