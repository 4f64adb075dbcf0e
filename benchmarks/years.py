"""Projections with good and bad years, and crowding: 5,000 runs of 100 years, on one core."""

import warnings
from dataclasses import replace

import numpy as np

import mbt_bayes as mbt
from benchmarks.timing import QUIET, timed
from mbt_bayes.birth_pulse.rates import DensityDependence
from mbt_bayes.birth_pulse.trees import PulseTrees
from mbt_bayes.simulation.life import by_effect
from mbt_bayes.simulation.years import YearVariation

DRAWS = 4000
TARGET = 10.0  # seconds


def simulated_draws() -> PulseTrees:
    """A growing, sheep-like animal with 30 age classes, so that few runs end early."""
    rng, ages = np.random.default_rng(0), np.arange(30)
    hazard = np.where(ages == 0, 0.6, 0.06 * np.exp(0.2 * ages))
    mortality = -np.expm1(-hazard * np.exp(0.1 * rng.standard_normal((DRAWS, 1))))
    breeding = np.where(ages == 0, 0.0, 0.8)
    return PulseTrees.from_probabilities(mortality, breeding, 1.2, early=0.1, daughter_share=0.5)


def measure() -> None:
    trees, release = simulated_draws(), mbt.Scenario({2: 30}, horizon=100)
    factor = np.diag(by_effect(first_year_mortality=0.7, later_mortality=0.6, breeding=0.4))
    varied = replace(trees.rates, years=YearVariation(np.tile(factor, (DRAWS, 1, 1))))
    slopes = by_effect(first_year_mortality=0.004, later_mortality=0.002, breeding=-0.002)
    crowding = DensityDependence(np.tile(slopes, (DRAWS, 1)), 200.0, (20.0, 600.0), 0.0)
    for label, rates in {
        "Good and bad years": varied,
        "  and crowding": replace(varied, density=crowding),
    }.items():
        fit = replace(trees, rates=rates)
        with warnings.catch_warnings(action="ignore", category=mbt.DataWarning):  # of the range
            mbt.project(fit[:2], release, replicates=100, **QUIET)  # compiles, or loads the cache
            seconds = timed(mbt.project, fit, release, replicates=5000, jobs=1, **QUIET)[1]
        print(f"{label:<24}{seconds:6.2f} s (target: under {TARGET:g})", flush=True)
