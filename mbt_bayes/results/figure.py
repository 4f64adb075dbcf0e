"""What the figure of one fit, or of several, shows."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, Protocol

import numpy as np
import pandas as pd

from mbt_bayes.backend.arrays import Array
from mbt_bayes.core.caveats import Caveat, labels, on_table
from mbt_bayes.core.life_cycle import FitInputs
from mbt_bayes.core.outputs import Limits, curve, curves_of, widths_at
from mbt_bayes.core.scenario import Scenario
from mbt_bayes.core.tables import Data
from mbt_bayes.core.trees import Trees
from mbt_bayes.data.rates import GlobalRates
from mbt_bayes.plots.curves import Panel, draw_curves
from mbt_bayes.results.extrapolation import seen_classes, spans_of
from mbt_bayes.results.support import steady_caveats
from mbt_bayes.results.wording import describe_covariates, is_apparent

_BEYOND = 0.15  # how far past the data the curves are drawn, as a share of the data's span
_POINTS = 161
_CERTAIN = 0.9995  # an extinction that cannot be told from 1 on the page
_GENERATIONS = 3  # about the length of a finite horizon
_HORIZON_TREES = 500  # of a large batch, since each needs its own solution through time


class Fit(Protocol):
    """What a figure needs of an estimate."""

    @property
    def data(self) -> Data: ...

    @property
    def trees(self) -> Trees: ...

    @property
    def inputs(self) -> FitInputs: ...

    @property
    def fixed_covariates(self) -> Mapping[str, Any]: ...

    @property
    def caveats(self) -> tuple[Caveat, ...]: ...

    def band(self, output: Callable[[Any], Any], level: float, limits: Limits) -> Any: ...


def draw_fits(
    fits: Mapping[str, Fit],
    level: float,
    axes: Sequence[Any] | None,
    groups: Mapping[str, GlobalRates | None] | None = None,
) -> Any:
    """Draw the fits over the first one's data, or over those of their ``groups``."""
    first = next(iter(fits.values()))
    rates = first.data.to_rates()
    ages = _ages(rates, stepped=any(fit.trees.step for fit in fits.values()))
    widths, limits = widths_at(rates, ages), curves_of(first.trees)
    seen = seen_classes(rates)
    at_site = first.fixed_covariates.get("animals", "source") != "source"
    monitored = first.inputs.monitoring if at_site else None
    observed = groups or {"": rates if monitored is None else monitored.to_rates()}

    def bands(output: Callable[[Trees], Array], limits: Limits) -> dict[str, pd.DataFrame]:
        return {
            name: pd.DataFrame({"age": ages, **fit.band(output, level, limits)._asdict()})
            for name, fit in fits.items()
        }

    titles = _titles(first, widths)
    # With births, detection is a fourth panel, for which a caller's three axes have no room.
    if all(fit.trees.has_detection for fit in fits.values()) and (
        axes is None or len(axes) > len(titles)
    ):
        titles["detection"] = ("Detection", "Probability that a living animal is seen")
    panels = []
    for name, (title, label) in titles.items():
        curves = bands(partial(curve, name, ages, widths), limits[name])
        if name == "extinction" and (horizon := _horizon(fits, curves)):
            curves = bands(partial(_extinction_within, horizon, ages), limits[name])
            title = f"Extinction within {horizon:g} {rates.time_unit}"
        severe, mild = _marks(fits, name, ages, one_fit=groups is not None)
        corrected = name == "mortality" and is_apparent(first.data)
        panels.append(
            Panel(
                title=title,
                across=f"Age{' of the founder' * (name == 'extinction')} ({rates.time_unit})",
                up=label,
                bands=curves,
                observed={group: _observed(table, name) for group, table in observed.items()},
                unseen=spans_of(rates, ~seen.get(name, seen["mortality"])),
                top=None if name in seen else 1.0,
                stamps=severe,
                notes=mild,
                counted="effective number at risk" if corrected else "number at risk",
            )
        )
    title = "; ".join(filter(None, [rates.label, _shared_covariates(fits)]))
    return draw_curves(panels, level, title, axes)


def _ages(rates: GlobalRates, stepped: bool) -> Array:
    """A fine grid; or the starts of classes, where only they have rates."""
    shown = np.isfinite(rates.widths)
    seen = np.flatnonzero(np.logical_or(*seen_classes(rates).values()))
    if len(seen):  # sightings have classes to the end of the study, long after the last is seen
        shown[seen[-1] + 1 :] = False
    starts, widths = rates.ages[shown], rates.widths[shown]
    end = starts[-1] + widths[-1]
    oldest = max(end * (1 + _BEYOND), end + widths[-1] / 2)
    if np.allclose(widths, widths[0]) and not stepped:
        return np.linspace(0, oldest, _POINTS)
    return np.append(starts, np.arange(end, oldest + widths[-1], widths[-1]))


def _titles(fit: Fit, widths: Array) -> dict[str, tuple[str, str]]:
    """The curve of each panel, with its title and the label of its axis."""
    unit, per = fit.data.time_unit, "the class"
    if np.allclose(widths, widths[0]):
        per = f"{widths[0]:g} {unit.removesuffix('s') if widths[0] == 1 else unit}"
    mortality = ("Mortality", f"Probability of dying in {per}")
    survival = ("Survival", "Share of newborns still alive")
    if is_apparent(fit.data):
        mortality = ("Apparent mortality", f"Probability of dying or leaving in {per}")
        survival = ("Apparent survival", "Share of newborns still alive and present")
    if fit.trees.has_fertility:
        return {
            "mortality": mortality,
            "fertility": ("Fertility", f"Offspring per female in {per}"),
            "extinction": ("Extinction", "Probability that the family dies out"),
        }
    return {"mortality": mortality, "survival": survival}


def _observed(rates: GlobalRates | None, name: str) -> pd.DataFrame:
    if rates is None or name not in ("mortality", "fertility"):
        return pd.DataFrame(columns=["age", "value", "at_risk"])
    at_risk = rates.at_risk if name == "mortality" else rates.fertility_at_risk
    table = pd.DataFrame({"age": rates.ages, "value": getattr(rates, name), "at_risk": at_risk})
    return table[np.isfinite(rates.widths)].dropna(subset="value")


def _horizon(fits: Mapping[str, Fit], ultimate: Mapping[str, pd.DataFrame]) -> float | None:
    """A round time of a few generations, if every family dies out in the end."""
    if not all((table.estimate > _CERTAIN).all() for table in ultimate.values()):
        return None
    if any(type(fit.trees).dynamics is Trees.dynamics for fit in fits.values()):
        return None  # this life cycle has no families through time
    first = next(iter(fits.values()))
    generation = np.median(first.trees[:_HORIZON_TREES].generation_time())
    if not 0 < generation < np.inf:
        return None
    step = max(fit.trees.step or 0 for fit in fits.values())
    length = _GENERATIONS * generation / (step or 1)
    choices = 10 ** np.floor(np.log10(length)) * np.array([1, 2, 5, 10])
    rounded = float(choices[np.argmin(abs(np.log(choices / length)))])
    return step * max(rounded, 1) if step else rounded


def _extinction_within(horizon: float, ages: Array, trees: Trees) -> Array:
    some = trees[:: -(-len(trees) // _HORIZON_TREES)]
    dynamics = some.dynamics(Scenario({0: 1}, horizon))
    return 1 - dynamics.persistence(ages, np.array([horizon])).chance[:, 0]


def _marks(
    fits: Mapping[str, Fit], curve_name: str, ages: Array, one_fit: bool
) -> tuple[list[str], list[str]]:
    """The labels of the severe caveats that bear on a panel, and those of the others."""
    severe, mild = [], []
    for name, fit in fits.items():
        whose = f"{name}: " if len(fits) > 1 and not one_fit else ""
        found = on_table(fit.caveats + steady_caveats(fit.trees), [curve_name] * len(ages), ages)
        severe += [whose + caveat.label for caveat in found if caveat.severe]
        if others := labels(caveat for caveat in found if not caveat.severe):
            mild.append(whose + others)
    return list(dict.fromkeys(severe)), list(dict.fromkeys(mild))


def _shared_covariates(fits: Mapping[str, Fit]) -> str:
    """The values of the covariates to which all the curves refer."""
    first, *rest = (fit.trees.covariate_values for fit in fits.values())
    shared = {k: v for k, v in first.items() if all(other.get(k, v) == v for other in rest)}
    return f"for {describe_covariates(shared)}" if shared else ""
