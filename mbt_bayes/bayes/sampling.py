"""How ``fit`` explores a posterior with several modes.

1. Search for the modes, and set aside those whose mass is negligible.
2. Send a short scout chain into each of the others, unless an earlier scout has covered it.
3. Fit a Gaussian mixture to the scouts' draws, and run the real chains, each from a different
   scout's last draw, on the density in which its components are laid on top of one another.
   They then move between modes at almost every draw, in proportion to the modes' true masses.
4. If the diagnostics fail, refit the mixture and go on, within the budget of draws.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from mbt_bayes.bayes.diagnostics import MOST_DIVERGENT, Diagnostics
from mbt_bayes.bayes.mixture import Cover, fit_cover
from mbt_bayes.bayes.modes import Density, Mode
from mbt_bayes.bayes.nuts import Chain, Run, run_chains
from mbt_bayes.numerics.arrays import Array

_WORTH_SCOUTING = 9.0  # log-units of mass below the heaviest mode; Laplace's estimate is rough
_MOST_SCOUTS = 16
_SCOUTS_AT_ONCE = 2
_COVERED = 3.0  # standard deviations from the mean of an earlier scout
_ONLY_SHORT = 1.05  # below this R-hat, chains agree and want only more draws
_MOST_FITTED = 4000  # draws to which the mixture is refitted


@dataclass(frozen=True)
class Settings:
    """The arguments of ``fit`` that concern the sampler."""

    draws: int
    tune: int
    chains: int
    max_draws: int
    sampler: str
    jobs: int
    progress: bool


class Sampled(NamedTuple):
    """Draws of z (chains, draws, d), the sampler's statistics (chains, draws), and the verdict."""

    z: Array
    statistics: dict[str, Array]
    diagnostics: Diagnostics


def _first_accept(density: Density) -> float:
    """A table's tight totals bend its posterior, which needs the shorter steps."""
    return 0.9 if len(density.link.scale) else 0.8


def _around(modes: Sequence[Mode]) -> Cover:
    parts = [(mode.z, mode.covariance, mode.log_mass) for mode in modes]
    return Cover(*map(np.array, zip(*parts, strict=True)))


def _refit(density: Density, chains: Sequence[Chain], labels: Array) -> Cover:
    z = np.concatenate([chain.z for chain in chains])
    step = -(-len(z) // _MOST_FITTED)
    return fit_cover(density, z[::step], labels[::step])


def _scout(
    density: Density, modes: list[Mode], settings: Settings, rng: np.random.Generator
) -> tuple[list[Chain], list[int]]:
    """The scout chains, and the index of the mode from which each set out."""
    waiting = [i for i, m in enumerate(modes) if m.log_mass > modes[0].log_mass - _WORTH_SCOUTING]
    scouts: list[Chain] = []
    origins: list[int] = []
    draws = 150 + 3 * len(density.mean)
    while waiting and len(scouts) < _MOST_SCOUTS:
        batch = waiting[:_SCOUTS_AT_ONCE] if scouts or len(waiting) > 1 else waiting * 2
        runs = [
            Run(
                _around([modes[i]]),
                modes[i].z,
                int(rng.integers(2**31)),
                draws,
                100,
                _first_accept(density),
            )
            for i in batch
        ]
        label = f"Scouting {len(waiting)} modes" if settings.progress else None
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


def _spread_out(cover: Cover, scouts: list[Chain], count: int) -> list[Array]:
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


def sample(
    density: Density,
    modes: list[Mode],
    settings: Settings,
    seed: int,
    diagnose: Callable[[Array, Array], Diagnostics],
) -> Sampled:
    """Draw from the posterior. ``diagnose`` judges draws of z and their divergence flags."""
    rng = np.random.default_rng([seed, 1])
    scouts, origins = _scout(density, modes, settings, rng)
    cover = _refit(density, scouts, np.repeat(origins, len(scouts[0].z)))
    starts = _spread_out(cover, scouts, settings.chains)
    kept: list[list[Chain]] = []
    spent, draws, accept = 0, settings.draws, _first_accept(density)
    while True:
        runs = [
            Run(cover, z, int(rng.integers(2**31)), draws, settings.tune, accept) for z in starts
        ]
        label = ("Sampling further" if spent else "Sampling") if settings.progress else None
        chains = run_chains(density, runs, settings.sampler, settings.jobs, label)
        kept.append(chains)
        spent += draws
        z = np.hstack([[chain.z for chain in part] for part in kept])
        statistics = {
            name: np.hstack([[chain.statistics[name] for chain in part] for part in kept])
            for name in chains[0].statistics
        }
        verdict = diagnose(z, statistics["diverging"])
        draws = min(spent, settings.max_draws - spent)
        if verdict.converged or draws < settings.draws:
            return Sampled(z, statistics, replace(verdict, modes=_mode_table(modes, origins, z)))
        starts = [chain.z[-1] for chain in chains]
        if statistics["diverging"].mean() >= MOST_DIVERGENT:
            kept, accept = [], 1 - (1 - accept) / 4
        elif not verdict.max_r_hat < _ONLY_SHORT:
            # Each chain has seen its own part of the posterior, so each seeds a new component.
            own = len(modes) + np.repeat(range(len(chains)), len(chains[0].z))
            labels = np.concatenate([np.repeat(origins, len(scouts[0].z)), own])
            kept, cover = [], _refit(density, scouts + chains, labels)
