"""Each way in which a fit can miss its data, and what that does to the answers."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from mbt_bayes.backend.arrays import Array
from mbt_bayes.core.caveats import ALL_AGES, TOTALS, Caveat
from mbt_bayes.core.life_cycle import LifeCycle
from mbt_bayes.core.tables import Data, observed_survival
from mbt_bayes.data.lives import LifeVectors
from mbt_bayes.results.ranks import (
    LEVEL,
    Distribution,
    Judge,
    Run,
    Tally,
    pooled_residuals,
    standardised,
    widened,
)

_FEW = 20  # females at risk, below which the oldest classes are pooled
_GLARING, _BAND_TAIL = 4.0, 0.025  # a pooled residual, and the level at which it is then judged
_MOST_RUNS = 2  # of one curve that are named one by one
_MATERIAL = 0.05  # a share of all deaths or births: a miss of this size reaches the totals
_PULSE = 'Birth pulse can follow this: use life_cycle="birth-pulse" (--life-cycle birth-pulse).'

# For each statistic by age: what it is called, the curve that it tests, and its distribution.
_BY_AGE: dict[str, tuple[str, str, Distribution]] = {
    "fertility": ("fertility", "fertility", "poisson"),
    "mortality": ("mortality", "mortality", "binomial"),
    "never_seen_again": ("share never seen again", "mortality", "binomial"),
    "missed": ("share missed while alive", "detection", "binomial"),
}


@dataclass
class Misfits:
    """Finds the misfits in the ``tallies`` of real data and replicates, by classes with ``edges``.

    ``continuous`` is whether births flow, so that birth pulse is another life cycle to try.
    """

    tallies: dict[str, Tally]
    edges: Array
    data: Data
    life_cycle: LifeCycle
    continuous: bool
    judge: Judge = field(default_factory=Judge)

    def all(self) -> tuple[Caveat, ...]:
        """Every misfit, in words."""
        by_age = [flag for name in _BY_AGE if name in self.tallies for flag in self._by_age(name)]
        return (*self._dispersion(), *by_age, *self._childless(), *self._years())

    @property
    def _pulse_would_help(self) -> bool:
        widths = np.diff(self.edges)
        return self.continuous and bool(np.allclose(widths, widths[0]))

    @property
    def _advice(self) -> str:
        return _PULSE if self._pulse_would_help else self.life_cycle.remedy()

    def _flag(
        self, text: str, label: str, touches: Iterable[str], ages: tuple[float, float] = ALL_AGES
    ) -> Caveat:
        if isinstance(self.data, LifeVectors) and not self.data.ages_known and ages != ALL_AGES:
            text = f"{text.strip()} Animals of unknown age count here at their least age."
            ages = (ages[0], np.inf)
        return Caveat(text.strip(), label, touches, ages, kind="misfit")

    def _dispersion(self) -> Iterator[Caveat]:
        if "dispersion" not in self.tallies:
            return
        ratio = self.tallies["dispersion"].rate[:, 0]
        if not (side := self.judge.side(ratio)):
            return
        usual = np.nanmedian(ratio[1:])
        figures = f"(variance over mean {ratio[0]:.2f}, where the fit predicts {usual:.2f})"
        if side < 0 and ratio[0] < 1 and self.continuous:
            text = (
                f"Offspring counts are less variable than Poisson {figures}, as when a female has "
                "at most one young a season. No number of phases can produce that. Mean curves and "
                "R0 are little affected, but fertility bands are too wide, and chance in births "
                "is overstated, so extinction probabilities tend to be too high. "
            ) + _PULSE * self._pulse_would_help
        else:
            more, error = ("more", "low") if side > 0 else ("less", "high")
            text = (
                f"Offspring counts are {more} variable than the fit allows {figures}. Extinction "
                f"probabilities tend to be too {error}. {self._advice}"
            )
        label = f"counts {'more' if side > 0 else 'less'} variable than fitted"
        yield self._flag(text, label, {"extinction", "projection"})

    def _runs(self, name: str) -> list[Run]:
        """The runs of ages that the fit misses, the clearest first."""
        tally, distribution = self.tallies[name], _BY_AGE[name][2]
        females, least_spread = tally.trials[0], 1.0
        if not isinstance(self.data, LifeVectors):
            distribution, females = "normal", self.data.at_risk[: len(females)]
        elif name == "fertility":  # counts that vary less than Poisson's show a smaller miss
            dispersion = np.nan_to_num(self.tallies["dispersion"].rate[1:], nan=1)
            least_spread = np.clip(np.median(dispersion), 0.1, 1) ** 0.5
        runs = self.judge.runs(tally, distribution, least_spread)

        # The oldest classes are few females, whose misfit a search of all runs would drown.
        classes = len(self.edges) - 1
        old = int(np.flatnonzero(females >= _FEW).max(initial=-1)) + 1
        if not 0 < old < classes or name == "missed":
            return runs
        residuals = pooled_residuals(tally, distribution, np.array([old]), np.array([classes]))[
            :, 0
        ]
        runs = [
            run._replace(stop=classes) if run.stop >= old and run.sign * residuals[0] > 0 else run
            for run in runs
        ]
        # A few draws that follow the oldest can spread the replicates over a glaring miss. A right
        # model almost never misses by so much, so the milder level adds few false alarms.
        level = _BAND_TAIL if abs(residuals[0]) > _GLARING else LEVEL
        oldest = Run(old, classes, self.judge.side(residuals, level))
        if oldest.sign:
            runs.append(widened(oldest, tally, distribution))
        earliest = min((run for run in runs if run.stop == classes), default=None)
        return [run for run in runs if run.stop < classes or run is earliest]

    def _by_age(self, name: str) -> Iterator[Caveat]:
        runs = self._runs(name)
        if name == "fertility" and self.continuous:
            tally = self.tallies[name]
            onset = int(np.argmax(tally.events[0] > 0))
            too_soon = [run for run in runs if run.sign < 0 and run.stop <= onset]
            too_slow = [run for run in runs if run.sign > 0 and run.start == onset]
            if tally.trials[0, :onset].any() and (too_soon or too_slow):
                yield self._sharp_onset(onset, max(run.stop for run in too_soon + too_slow))
                runs = [run for run in runs if run not in too_soon + too_slow]
        if len(runs) > _MOST_RUNS:
            yield self._missed_ages(name, runs)
        else:
            yield from (self._missed_ages(name, [run]) for run in sorted(runs))

    def _rates(self, name: str, classes: slice) -> tuple[float, float]:
        """The fitted and the observed rate, pooled over some classes."""
        tally = self.tallies[name]
        fitted, seen, trials = (part[0, classes] for part in (tally.expected, *tally))
        if isinstance(self.data, LifeVectors):
            return fitted.sum() / trials.sum(), seen.sum() / trials.sum()
        held = trials > 0  # a table's trials are precisions, so its classes count alike
        return (fitted[held] / trials[held]).mean(), (seen[held] / trials[held]).mean()

    def _sharp_onset(self, onset: int, stop: int) -> Caveat:
        before, _ = self._rates("fertility", slice(onset))
        fitted, seen = self._rates("fertility", slice(onset, onset + 1))
        text = (
            "The age of first breeding is sharper than the phases can follow. No births are seen "
            f"before age {self.edges[onset]:g}, where the fit gives {before:.2g} a class; at that "
            f"age it gives {fitted:.3g} for {seen:.3g} observed. Fertility is smeared around that "
            "age, which distorts the growth rate, the generation time, projections and the "
            "comparison of young founders. R0 and a newborn's extinction are much less affected. "
            f"{self._advice}"
        )
        touches = {"fertility", "growth_rate", "generation_time", "projection"}
        ages = (0.0, self.edges[max(stop, onset + 1)])
        return self._flag(text, "first breeding blurred", touches, ages)

    def _missed_ages(self, name: str, runs: list[Run]) -> Caveat:
        """One flag for these runs, of which the first is the clearest."""
        words, curve, _ = _BY_AGE[name]
        classes = len(self.edges) - 1
        start, stop = min(run.start for run in runs), max(run.stop for run in runs)
        fitted, seen = self._rates(name, runs[0].classes)
        figures = f"it gives {fitted:.3g} a class, for {seen:.3g} observed"
        if len(runs) > 1:
            missed = sum(run.stop - run.start for run in runs)
            what = (
                f"the observed {words} in {missed} of {classes} classes, most clearly "
                f"{self._span(runs[0].start, runs[0].stop)}, where {figures}"
            )
        elif start > 0 and stop == classes:
            what = f"the {words} of the oldest females: {self._span(start, stop)} {figures}"
        else:
            what = f"the observed {words} {self._span(start, stop)}, where {figures}"
        touches, effect = (
            {curve},
            "Do not use its bands, or its answers for founders, at those ages.",
        )
        if curve == "detection":
            touches.add("mortality")
            effect = "Detection varies in a way that the fit lacks, which biases apparent survival."
        elif self._is_material(name, runs):
            touches |= TOTALS | {"projection"}
            if curve == "mortality":
                touches.add("life_expectancy")
            effect += " The miss is large enough to bias whole-life answers and projections."
        advice = "Give detection a formula." if curve == "detection" else self._advice
        ages = (self.edges[start], np.inf if stop == classes else self.edges[stop])
        label = f"{curve} misfit {self._span(start, stop)}"
        return self._flag(f"The fit misses {what}. {effect} {advice}", label, touches, ages)

    def _is_material(self, name: str, runs: list[Run]) -> bool:
        """Whether the events that the fit misplaces in these runs are a sizeable share of all."""
        tally = self.tallies[name]
        seen, fitted = tally.events[0], tally.expected[0]
        if not isinstance(self.data, LifeVectors):  # a table's trials are not females
            alive = observed_survival(self.data)[: len(seen)]
            per_trial = alive / np.where(tally.trials[0] > 0, tally.trials[0], np.inf)
            seen, fitted = seen * per_trial, fitted * per_trial
        missed = sum(abs(np.sum((seen - fitted)[run.classes])) for run in runs)
        return bool(missed >= _MATERIAL * seen.sum())

    def _span(self, start: int, stop: int) -> str:
        first, last = self.edges[start], self.edges[stop - 1]
        if stop < len(self.edges) - 1:
            return f"at age {first:g}" if first == last else f"at ages {first:g} to {last:g}"
        return f"from age {first:g}"

    def _childless(self) -> Iterator[Caveat]:
        if "lifetime_offspring" not in self.tallies:
            return
        share = self.tallies["lifetime_offspring"].rate[:, 0]
        if side := self.judge.side(share):
            text = (
                f"{share[0]:.0%} of the females left no recorded offspring, where the fit predicts "
                f"{np.median(share[1:]):.0%}. That share drives a newborn's extinction "
                f"probability, which tends to be too {'low' if side > 0 else 'high'}. "
                f"{self._advice}"
            )
            yield self._flag(text, "share with no offspring missed", {"extinction", "projection"})

    def _years(self) -> Iterator[Caveat]:
        if self.life_cycle.has_year_effects:
            return
        varying, touches = [], {*TOTALS, "projection"}
        for name, (words, curve, distribution) in _BY_AGE.items():
            if (tally := self.tallies.get(f"yearly_{name}")) is not None:
                cells = np.arange(tally.events.shape[1])
                scores = standardised(pooled_residuals(tally, distribution, cells, cells + 1))
                if self.judge.too_high(np.sum(scores**2, axis=1)):
                    varying.append(words if name == words else f"the {words}")
                    touches |= {curve, "life_expectancy"} if curve == "mortality" else {curve}
        if varying:
            text = (
                f"There are good and bad years: {' and '.join(varying)} "
                f"{'vary' if len(varying) > 1 else 'varies'} between years more than chance "
                "allows, and the fit takes all years as alike. Its bands are too narrow, and its "
                "risks of extinction too low, perhaps several times over. Fit "
                "life_cycle=BirthPulse(years=True) (--years)."
            )
            yield self._flag(text, "good and bad years left out", touches)
