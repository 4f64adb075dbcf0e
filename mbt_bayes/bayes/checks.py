"""Posterior predictive checks, and what each kind of misfit does to the answers."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from mbt_bayes.bayes.replicates import Statistics, replicate_statistics
from mbt_bayes.estimate.tables import Data
from mbt_bayes.numerics.arrays import Array
from mbt_bayes.tree.trees import Trees

_SURPRISING = 3.0  # predictive standard deviations, for a statistic looked at alone
_SURPRISING_AMONG_MANY = 4.0
_FEW = 20  # females at risk


@dataclass(frozen=True, eq=False, repr=False)
class Check:
    """The data beside data sets drawn from the posterior.

    Attributes
    ----------
    table
        Columns statistic, at, observed, and the predictive median, lower and upper (95%).
        ``at`` is an age, or a number of offspring for the statistic "lifetime_offspring".
    flags
        Each misfit in plain words, with its effect on the answers; empty if none was found.
    """

    table: pd.DataFrame
    flags: tuple[str, ...]
    _data: Data

    def plot(self, *, axes: Sequence[Any] | None = None) -> Any:
        """One panel a statistic: four for life vectors, two for a table. Returns the axes."""
        from mbt_bayes.plots.checks import draw_checks

        return draw_checks(self.table, self._data.time_unit, self._data.label, axes)

    def __repr__(self) -> str:
        return "\n".join(self.flags) or "The predictive checks found no misfit."

    def _repr_html_(self) -> str:
        return "".join(f"<p>{escape(line)}</p>" for line in repr(self).splitlines())


def _surprise(observed: Array, replicated: Array) -> tuple[Array, Array]:
    """The predictive mean, and how many predictive deviations the observation is from it.

    That is 0 unless it lies outside the central 99% too, since rare events are far from normal.
    """
    frame = pd.DataFrame(replicated)
    mean, spread = frame.mean().to_numpy(), frame.std().to_numpy()
    low, high = frame.quantile([0.005, 0.995]).to_numpy()
    outside = ((observed < low) | (observed > high)) & (frame.count().to_numpy() > len(frame) / 2)
    return mean, np.where(outside, (observed - mean) / np.fmax(spread, 1e-12), 0.0)


def _dispersion_flags(observed: Statistics, replicated: Statistics) -> Iterator[str]:
    (expected,), (surprise,) = _surprise(observed["dispersion"], replicated["dispersion"])
    ratio = observed["dispersion"][0]
    figures = f"(variance over mean {ratio:.2f}, where the fit predicts {expected:.2f})"
    if surprise < -_SURPRISING and ratio < 1:
        yield (
            f"Offspring counts are less variable than Poisson {figures}, as when a female has at "
            "most one young a season. No number of phases can produce that. Mean curves and R0 "
            "are little affected, but fertility bands are too wide, and the luck of births is "
            "overstated, so extinction probabilities tend to be too high."
        )
    elif abs(surprise) > _SURPRISING:
        more, error = ("more", "low") if surprise > 0 else ("less", "high")
        yield (
            f"Offspring counts are {more} variable than the fit allows {figures}. Extinction "
            f"probabilities tend to be too {error}. More phases may help."
        )


def _age_flags(observed: Statistics, replicated: Statistics, ages: Array) -> Iterator[str]:
    for name in ("fertility", "mortality"):
        seen = observed[name]
        expected, surprise = _surprise(seen, replicated[name])
        onset = int(np.argmax(seen > 0))
        if name == "fertility" and np.any(seen[:onset] == 0):
            before = np.nansum(replicated[name][:, :onset], axis=1) > 0
            too_soon = before.mean() > 0.99 and np.nanmin(surprise[:onset]) < -_SURPRISING
            if too_soon or surprise[onset] > _SURPRISING:
                yield (
                    f"The age of first breeding is sharper than the phases can follow. No births "
                    f"are seen before age {ages[onset]:g}, where the fit gives up to "
                    f"{np.nanmax(expected[:onset]):.2g} a class; at that age it gives "
                    f"{expected[onset]:.3g} for {seen[onset]:.3g} observed. Fertility is smeared "
                    "around that age, which distorts the growth rate, the generation time and the "
                    "comparison of young founders. R0 and a newborn's extinction are much less "
                    "affected. More phases soften this."
                )
                surprise[: onset + 1] = 0
        if len(missed := np.flatnonzero(abs(surprise) > _SURPRISING_AMONG_MANY)):
            worst = np.argmax(abs(surprise))
            yield (
                f"The fit misses the observed {name} in {len(missed)} of {len(ages)} classes, most "
                f"clearly at age {ages[worst]:g} ({expected[worst]:.3g} for {seen[worst]:.3g}). "
                "Bands at those ages may not hold the truth. More phases may help."
            )


def _old_age_flags(observed: Statistics, replicated: Statistics, ages: Array) -> Iterator[str]:
    """The oldest classes are pooled, since each alone has too few females to show a misfit."""
    old = np.flatnonzero(observed["at_risk"] >= _FEW).max(initial=-1) + 1
    if not 0 < old < len(ages):
        return
    for name in ("fertility", "mortality"):
        seen = observed[f"later_{name}"]
        expected, surprise = _surprise(seen, replicated[f"later_{name}"])
        if abs(surprise[old]) > _SURPRISING:
            yield (
                f"The fit misses the {name} of the oldest females: from age {ages[old]:g} it gives "
                f"{expected[old]:.2g} a class, for {seen[old]:.2g} observed. Do not use its bands "
                "at those ages, or for old founders. More phases may help."
            )


def _lifetime_flags(observed: Statistics, replicated: Statistics) -> Iterator[str]:
    seen = observed["lifetime_offspring"]
    expected, surprise = _surprise(seen, replicated["lifetime_offspring"])
    if abs(surprise[0]) > _SURPRISING_AMONG_MANY:
        yield (
            f"{seen[0]:.0%} of the females left no recorded offspring, where the fit predicts "
            f"{expected[0]:.0%}. That share drives a newborn's extinction probability, which "
            f"tends to be too {'low' if surprise[0] > 0 else 'high'}."
        )


def check_fit(trees: Trees, data: Data, seed: int) -> Check:
    """Replicate the data from a batch of trees, and compare."""
    places, observed, replicated = replicate_statistics(trees, data, np.random.default_rng(seed))
    flags = list(_age_flags(observed, replicated, places["fertility"]))
    if "dispersion" in observed:
        flags = [
            *_dispersion_flags(observed, replicated),
            *flags,
            *_old_age_flags(observed, replicated, places["fertility"]),
            *_lifetime_flags(observed, replicated),
        ]
    parts = []
    for name, at in places.items():
        band = pd.DataFrame(replicated[name]).quantile([0.5, 0.025, 0.975]).to_numpy()
        columns = dict(zip(("median", "lower", "upper"), band, strict=True))
        parts.append(
            pd.DataFrame({"statistic": name, "at": at, "observed": observed[name]} | columns)
        )
    return Check(pd.concat(parts, ignore_index=True).dropna(subset="observed"), tuple(flags), data)
