"""How ``fit`` and ``sample`` explore a posterior with several modes.

1. Search for the modes, and set aside those whose mass is negligible.
2. Send a short scout chain into each of the others, unless an earlier scout has covered it.
3. Fit a Gaussian mixture to the scouts' draws, and run the real chains, each from a different
   scout's last draw, on the density in which its components are laid on top of one another.
   They then move between modes at almost every draw, in proportion to the modes' true masses.
4. If the diagnostics fail, refit the mixture and go on, within the budget of draws.
"""

import timeit
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from mbt_bayes.backend.arrays import Array
from mbt_bayes.backend.graph.target import Target
from mbt_bayes.core.life_cycle import SamplingPlan
from mbt_bayes.inference.bayes.costs import say_how_long
from mbt_bayes.inference.bayes.mixture import GaussianMixture, fit_cover
from mbt_bayes.inference.bayes.modes import Density, Mode, find_modes
from mbt_bayes.inference.bayes.nuts import Chain, Run, run_chains
from mbt_bayes.inference.bayes.settings import Settings
from mbt_bayes.results.diagnostics import MOST_DIVERGENT

_WORTH_SCOUTING = 9.0  # log-units of mass below the heaviest mode; Laplace's estimate is rough
_MOST_SCOUTS = 16
_SCOUTS_AT_ONCE = 2
_SCOUT_TUNE, _ROUGH_TUNE = 100, 500  # steps, with and without a peak's curvature to start from
_COVERED = 3.0  # standard deviations from the mean of an earlier scout
_ONLY_SHORT = 1.05  # below this R-hat, chains agree and want only more draws
_MOST_FITTED = 4000  # draws to which the mixture is refitted


class Verdict(Protocol):
    """What the sampler needs to know of a judgement on its draws."""

    @property
    def converged(self) -> bool: ...

    @property
    def max_r_hat(self) -> float: ...


Judged = TypeVar("Judged", bound=Verdict)


@dataclass(frozen=True)
class Sampled(Generic[Judged]):
    """Draws of x (chains, draws, d), the sampler's statistics (chains, draws), and the verdict."""

    x: Array
    statistics: dict[str, Array]
    verdict: Judged
    modes: pd.DataFrame


def _around(modes: Sequence[Mode]) -> GaussianMixture:
    parts = [(mode.z, mode.covariance, mode.log_mass) for mode in modes]
    return GaussianMixture(*map(np.array, zip(*parts, strict=True)))


def _refit(density: Density, chains: Sequence[Chain], labels: Array) -> GaussianMixture:
    z = np.concatenate([chain.z for chain in chains])
    step = -(-len(z) // _MOST_FITTED)
    return fit_cover(density, z[::step], labels[::step])


def _scout(
    density: Density, modes: list[Mode], accept: float, settings: Settings, rng: np.random.Generator
) -> tuple[list[Chain], list[int]]:
    """The scout chains, and the index of the mode from which each set out."""
    waiting = [i for i, m in enumerate(modes) if m.log_mass > modes[0].log_mass - _WORTH_SCOUTING]
    scouts: list[Chain] = []
    origins: list[int] = []
    draws = 150 + 3 * density.target.size
    while waiting and len(scouts) < _MOST_SCOUTS:
        batch = waiting[:_SCOUTS_AT_ONCE] if scouts or len(waiting) > 1 else waiting * 2
        runs = [
            Run(
                _around([modes[i]]),
                modes[i].z,
                int(rng.integers(2**31)),
                draws,
                _SCOUT_TUNE if modes[i].smooth else _ROUGH_TUNE,
                accept,
            )
            for i in batch
        ]
        label = settings.label(f"Scouting {len(waiting)} modes")
        for chain in run_chains(density, runs, settings.sampler, settings.jobs, label):
            reached = _refit(density, [chain], chain.labels)
            waiting = [
                i
                for i in waiting
                if i not in batch and reached.distances(modes[i].z[None]).min() > _COVERED**2
            ]
            scouts.append(chain)
        origins += batch
    return scouts, origins


def _spread_out(cover: GaussianMixture, scouts: list[Chain], count: int) -> list[Array]:
    """Scouts' draws in components that hold real mass, as far from one another as they can be."""
    pool = np.concatenate([chain.z[:: len(chain.z) // 10] for chain in scouts])
    heights = cover.log_heights(pool)
    nearness = cover.distances(pool)[heights.argmax(0), np.arange(len(pool))]
    pool = pool[nearness <= max(3 * pool.shape[1] + 10, nearness.min())]
    home = cover.log_heights(pool).argmax(0)
    chosen = [int(np.argmax(cover.log_weights[home]))]
    while len(chosen) < count:
        apart = np.linalg.norm(pool[:, None] - pool[chosen], axis=-1).min(1)
        elsewhere = ~np.isin(home, home[chosen])
        chosen.append(int(np.argmax(apart + elsewhere * (apart.max() + 1))))
    return list(pool[chosen])


def _mode_table(modes: list[Mode], origins: list[int], z: Array) -> pd.DataFrame:
    points = z.reshape(-1, z.shape[-1])[:: -(-z[..., 0].size // 1000)]
    nearest = _around(modes).log_heights(points).argmax(0)
    table = pd.DataFrame(modes)[["log_density", "log_mass"]]
    return (
        (table - table.max())
        .assign(
            scouted=np.isin(range(len(modes)), origins),
            share=np.bincount(nearest, minlength=len(modes)) / len(points),
        )
        .rename_axis("mode")
    )


def _forecast(
    density: Density, cover: GaussianMixture, scouts: list[Chain], steps: int, settings: Settings
) -> None:
    """Say how long the steps will take, if they are like the scouts' and the wait is long."""
    points = scouts[0].z[:5]
    seconds = min(timeit.repeat(lambda: density.evaluate(points), number=1, repeat=3)) / len(points)
    leaps = float(np.mean([chain.statistics["n_steps"] for chain in scouts]))
    say_how_long(settings, "Sampling will take about", steps * leaps * len(cover.means) * seconds)


def explore(
    target: Target,
    plan: SamplingPlan,
    settings: Settings,
    seed: int,
    judge: Callable[[Array, Array], Judged],
) -> Sampled[Judged]:
    """Draw from the plan's model. ``judge`` takes draws of x and their divergence flags."""
    # The matrices are small: BLAS threads would only fight the chains for the cores.
    with threadpool_limits(1, user_api="blas"):
        density, modes = find_modes(target, plan, seed, settings.jobs)
        return _sample(density, modes, plan.target_accept, settings, seed, judge)


def _sample(
    density: Density,
    modes: list[Mode],
    accept: float,
    settings: Settings,
    seed: int,
    judge: Callable[[Array, Array], Judged],
) -> Sampled[Judged]:
    rng = np.random.default_rng([seed, 1])
    scouts, origins = _scout(density, modes, accept, settings, rng)
    scout_labels = np.repeat(origins, len(scouts[0].z))
    cover = _refit(density, scouts, scout_labels)
    starts = _spread_out(cover, scouts, settings.chains)
    kept: list[list[Chain]] = []
    spent, draws = 0, settings.draws
    while True:
        runs = [
            Run(cover, z, int(rng.integers(2**31)), draws, settings.tune, accept) for z in starts
        ]
        _forecast(density, cover, scouts, len(runs) * (settings.tune + draws), settings)
        label = settings.label("Sampling further" if spent else "Sampling")
        chains = run_chains(density, runs, settings.sampler, settings.jobs, label)
        kept.append(chains)
        spent += draws
        z = np.hstack([[chain.z for chain in part] for part in kept])
        statistics = {
            name: np.hstack([[chain.statistics[name] for chain in part] for part in kept])
            for name in chains[0].statistics
        }
        x = z * density.scale
        verdict = judge(x, statistics["diverging"])
        draws = min(spent, settings.max_draws - spent)
        if verdict.converged or draws < settings.draws:
            return Sampled(x, statistics, verdict, _mode_table(modes, origins, z))
        starts = [chain.z[-1] for chain in chains]
        if statistics["diverging"].mean() >= MOST_DIVERGENT:
            kept, accept = [], 1 - (1 - accept) / 4
        elif not verdict.max_r_hat < _ONLY_SHORT:
            # Each chain has seen its own part of the posterior, so each seeds a new component.
            own = len(modes) + np.repeat(range(len(chains)), len(chains[0].z))
            kept, cover = [], _refit(density, scouts + chains, np.append(scout_labels, own))
