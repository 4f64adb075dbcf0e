"""Birth pulse's likelihood of lives, written once for both NumPy and PyTensor.

``xp`` is ``NUMPY`` or its counterpart in PyTensor. ``values`` holds one tree's parameters, by their
names in the model. With S = exp(-hazard), f the law of the count and T(k) the change of phase,

    P(k) = S f(k) T(k)        p(k) = (S^early - S) f(k) + (1 - S^early) [k = 0]

With sightings there is one more phase, "dead and not found", which is never seen and never left.
"""

from __future__ import annotations

from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from mbt_bayes.birth_pulse.design.layout import Layout
from mbt_bayes.birth_pulse.design.symbols import Mixture, Symbols


def _log_sum_exp(terms: np.ndarray, axis: int) -> np.ndarray:
    """SciPy's has more overhead than these small arrays have work."""
    return np.logaddexp.reduce(terms, axis=axis)


NUMPY = SimpleNamespace(
    exp=np.exp,
    expm1=np.expm1,
    sigmoid=special.expit,
    softplus=lambda x: np.logaddexp(0, x),
    log=np.log,
    maximum=np.maximum,
    gammaln=special.gammaln,
    logsumexp=_log_sum_exp,
    concatenate=np.concatenate,
    stack=np.stack,
    zeros_like=np.zeros_like,
)
Values = Mapping[str, Any]


class Linked(NamedTuple):
    """The rates of each symbol. Those that the layout lacks are None."""

    hazard: Any  # 0 in a class that she is known to have survived
    breeds: Any  # a list with the chance in each phase, if she lives to the season
    locations: Any  # of the litter, for each distinct row of its design matrix
    detection: Any
    found: Any  # the chance that a death is found


def _shifts(xp: Any, layout: Layout, symbols: Symbols, values: Values) -> Any:
    """What each year and its census add to the three shifted rates, flat, and then a 0."""
    parts = [values["year_effect"]] if layout.year_effects else []
    if layout.census is not None:
        parts.append(values["crowding"][:, None] * symbols.census)
    return xp.concatenate([sum(parts[1:], parts[0]).ravel(), np.zeros(1)]) if parts else None


def linked(xp: Any, layout: Layout, symbols: Symbols, values: Values) -> Linked:
    """From parameters to rates."""
    shifts = _shifts(xp, layout, symbols, values)

    def by_row(name: str) -> Any:
        own = values["coefficient"][symbols.place[name]]
        result = symbols.matrix[name] @ own
        if name not in symbols.beyond or name == "detection":
            return result
        # Past the oldest data a curve goes on only if that is for the worse, as in ``by_age.py``.
        worse = 1.0 if name == "mortality" else -1.0
        return result + worse * xp.maximum(worse * symbols.beyond[name] @ own, 0.0)

    def predicted(name: str) -> Any:
        result = by_row(name)[symbols.row[name]]
        if shifts is not None and name in symbols.shift:
            return result + shifts[symbols.shift[name]]
        return result

    breeds = locations = detection = None
    if "breeding" in layout.predictors:
        odds = predicted("breeding")
        if layout.declines:
            odds = odds - values["decline"] * symbols.past_last_birth
        by_phase = [odds, odds + values["memory"]] if layout.memory else [odds]
        breeds = [symbols.fertile * xp.sigmoid(own) for own in by_phase]
    if "litter" in layout.predictors:
        locations = by_row("litter")
    if "detection" in layout.predictors:
        detection = xp.sigmoid(predicted("detection"))
    found = symbols.recovery @ values["recovery"] if any(layout.found_dead) else 0.0
    log_hazard = predicted("mortality")
    if "mortality" in symbols.beyond:
        log_hazard = log_hazard + values["ageing"] * symbols.past_oldest
    hazard = symbols.mortal * xp.exp(log_hazard)
    return Linked(hazard, breeds, locations, detection, found)


def _litter_probability(xp: Any, law: str, symbols: Symbols, m: Any, values: Values) -> Any:
    """The chance of each symbol's count, given that she breeds; see ``litters.py``."""
    if law == "single":
        return symbols.has_litter + symbols.uncounted
    k, row, nu = symbols.litter, symbols.row["litter"], values["regularity"]
    if law == "narrow":
        totals = xp.logsumexp(nu * (symbols.sizes * m[:, None] - symbols.log_factorials), axis=1)
        log_chance = nu * (k * m[row] - symbols.log_factorial) - totals[row]
    else:
        log_ratio = m[row] - xp.log(nu)  # of the mean to the shape
        log_ways = xp.gammaln(k - 1 + nu) - xp.gammaln(nu) - symbols.log_factorial + xp.log(k)
        log_chance = log_ways + (k - 1) * log_ratio - (k - 1 + nu) * xp.softplus(log_ratio)
    return symbols.has_litter * xp.exp(log_chance) + symbols.uncounted


def kernels(xp: Any, layout: Layout, symbols: Symbols, values: Values) -> tuple[Any, Any, Any]:
    """alpha (n,), and by symbol the ``steps`` (symbols, n, n) and ``ends`` (symbols, n).

    Until the last line the phases are lists, of vectors over the symbols. That compiles to much
    faster loops than arrays with axes of two or three.
    """
    rates = linked(xp, layout, symbols, values)
    if rates.breeds is None:
        steps, ends = [[xp.exp(-rates.hazard)]], [-xp.expm1(-rates.hazard)]
    else:
        steps, ends = _with_births(xp, layout, symbols, rates, values)
    if rates.detection is not None:
        steps, ends = _with_surveys(xp, symbols, rates, steps, ends)
    n, entries = len(ends), xp.stack([entry for row in steps for entry in row])
    return np.eye(n)[0], entries.T.reshape((-1, n, n)), xp.stack(ends).T


def _with_births(
    xp: Any, layout: Layout, symbols: Symbols, rates: Linked, values: Values
) -> tuple[list, list]:
    """P(k) and p(k). The phases are "resting" and, with memory, "bred"."""
    litter = _litter_probability(xp, layout.law, symbols, rates.locations, values)
    with_young = [breeds * litter for breeds in rates.breeds]
    barren = [(1 - breeds) * symbols.may_be_barren for breeds in rates.breeds]
    before = values["early"] * rates.hazard
    dies_before = -xp.expm1(-before)
    dies_after = (1 - dies_before) * -xp.expm1(before - rates.hazard)
    ends = [
        dies_after * (young + none) + dies_before * symbols.may_be_barren
        for young, none in zip(with_young, barren, strict=True)
    ]
    if layout.memory:
        forgets = values["rest"] * barren[1]
        moves = [[barren[0], with_young[0]], [forgets, with_young[1] + barren[1] - forgets]]
    else:
        moves = [[with_young[0] + barren[0]]]
    survives = xp.exp(-rates.hazard)
    return [[survives * move for move in row] for row in moves], ends


def _with_surveys(
    xp: Any, symbols: Symbols, rates: Linked, steps: list, ends: list
) -> tuple[list, list]:
    """The survey at the start of the class, and a last phase for the dead who were not found."""
    if_alive = 1 + symbols.seen * (rates.detection - 1) - symbols.missed * rates.detection
    vanishes, never = (1 - rates.found) * symbols.entered, xp.zeros_like(symbols.seen)
    from_alive = [
        [if_alive * entry for entry in (*row, vanishes * end)]
        for row, end in zip(steps, ends, strict=True)
    ]
    from_dead = [*(never for _ in steps), 1 - symbols.seen]
    return [*from_alive, from_dead], [*(if_alive * rates.found * end for end in ends), never]


def life_terms(xp: Any, terms: Any, mixture: Mixture | None) -> Any:
    """The log-likelihood of each life, from the terms of the plan. Unknown ages are summed over."""
    if mixture is None:
        return terms
    histories = xp.logsumexp(terms[mixture.histories] + mixture.padding, axis=1)
    doubtful = histories - xp.logsumexp(terms[mixture.reaching] + mixture.padding, axis=1)
    return xp.concatenate([terms[mixture.certain], doubtful])[mixture.order]
