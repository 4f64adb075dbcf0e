"""What the figure of one fit, or of several, shows."""

from collections.abc import Mapping, Sequence
from textwrap import fill
from typing import Any, Protocol

import numpy as np
import pandas as pd

from mbt_bayes.data.rates import GlobalRates
from mbt_bayes.estimate.caveats import Caveat, labels
from mbt_bayes.estimate.tables import Data
from mbt_bayes.plots.curves import draw_curves

_CAVEAT_WIDTH = 36  # characters that fit across a panel
_BEYOND = 0.15  # how far past the data the curves are drawn, as a share of the data's span


def _observed(rates: GlobalRates) -> pd.DataFrame:
    closed = np.isfinite(rates.widths)
    columns = {
        "mortality": (rates.mortality, rates.at_risk),
        "fertility": (rates.fertility, rates.fertility_at_risk),
    }
    parts = [
        pd.DataFrame({"curve": name, "age": rates.ages, "value": value, "at_risk": at_risk})[closed]
        for name, (value, at_risk) in columns.items()
    ]
    return pd.concat(parts).dropna(subset="value")


class Fit(Protocol):
    """What a figure needs of an estimate."""

    @property
    def data(self) -> Data: ...

    @property
    def caveats(self) -> tuple[Caveat, ...]: ...

    def bands(self, ages: Any, level: float, *, width: Any) -> pd.DataFrame: ...


def draw_fits(fits: Mapping[str, Fit], level: float, axes: Sequence[Any] | None) -> Any:
    """Draw the fits over the first one's data, and return the axes."""
    rates = next(iter(fits.values())).data.to_rates()
    closed = np.isfinite(rates.widths)
    starts, widths = rates.ages[closed], rates.widths[closed]
    end = starts[-1] + widths[-1]
    oldest = max(end * (1 + _BEYOND), end + widths[-1] / 2)
    equal = np.allclose(widths, widths[0])
    if equal:
        ages, widths = np.linspace(0, oldest, 161), widths[0]
    else:  # a class's rates are defined at its start only
        ages = np.append(starts, np.arange(end, oldest + widths[-1], widths[-1]))
        widths = np.append(widths, [widths[-1]] * (len(ages) - len(starts)))
    unit = rates.time_unit
    per = f"{widths:g} {unit.removesuffix('s') if widths == 1 else unit}" if equal else "the class"
    return draw_curves(
        {name: fit.bands(ages, level, width=widths) for name, fit in fits.items()},
        _observed(rates),
        data_end=end,
        unit=unit,
        per=per,
        level=level,
        title=rates.label,
        caveats=[
            fill(f"{name}: {labels(fit.caveats)}", _CAVEAT_WIDTH)
            for name, fit in fits.items()
            if fit.caveats
        ],
        axes=axes,
    )
