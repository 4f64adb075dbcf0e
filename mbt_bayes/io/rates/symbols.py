"""What names such as mx, Nx and survival mean in a table of rates, judged by their values."""

from __future__ import annotations

import re

import numpy as np

from mbt_bayes.data.arrays import Floats
from mbt_bayes.data.conventions import FERTILITY, MORTALITY, converted
from mbt_bayes.errors import DataError
from mbt_bayes.io.rates.rate_columns import DAUGHTERS, has_fertility, peek, title
from mbt_bayes.io.report import naming, quoted
from mbt_bayes.io.tables import names
from mbt_bayes.io.tables.table import Table

_MOST = 0.8  # of the classes
_LARGEST_COHORT = 10_000  # of animals that were counted; a greater number is on a radix
_MANY_YOUNG = 20  # too many for a fertility that is highest in the first class
_BETTER_THAN_LX = ("mortality", "survival", "death_rate")


def settle_names(table: Table, starts: Floats, widths: Floats, fertility_elsewhere: bool) -> None:
    """Give each column with an ambiguous name its role, or none, or refuse."""
    if "survivorship" in table and "survivorship" not in table.named:
        _settle_lx(table, starts, widths)
    if "alive" in table and "alive" not in table.named and np.any(peek(table, "alive") % 1 > 0):
        table.recast("alive", "survivorship")
    if "?survival" in table:
        table.recast("?survival", _survival(table, starts))
    if "?mortality_rate" in table:
        if "mortality" not in table and "death_rate" not in table:
            per_time = table.has_any("birth_rate", "daughter_rate", "exposure")
            if not (per_time or table.has_any(*MORTALITY)):
                raise _refusal(table, "?mortality_rate")
            if per_time:
                table.recast("?mortality_rate", "death_rate")
        table.roles.pop("?mortality_rate", None)
    if "?mx" in table:
        _settle_mx(table, starts, widths, fertility_elsewhere)
    if "alive" in table and "alive" not in table.named and _is_commutation(table, widths):
        reason = "it falls unlike the survivors, as an actuary's sum does"
        table.doubt("at_risk", table.roles.pop("alive")[0], reason)
        table.report.warn(table.doubts["at_risk"])
    if "?fertility_rate" in table and not table.has_any(*FERTILITY, *DAUGHTERS):
        if "death_rate" not in table and "exposure" not in table:
            raise _refusal(table, "?fertility_rate")
        table.recast("?fertility_rate", "birth_rate")


def _refusal(table: Table, role: str) -> DataError:
    name, meanings = table.address(table.column(role)), MORTALITY | FERTILITY
    first, second = names.MEANINGS[role]
    text = (
        f"The column {quoted(table.heading(role))} of {table.name} can mean two things, and the "
        f"other columns do not tell which. For {meanings[first]}, use {naming(first, name)}; for "
        f"{meanings[second]}, use {naming(second, name)}."
    )
    return DataError(" ".join([text, *table.doubts.values()]))


def _settle_lx(table: Table, starts: Floats, widths: Floats) -> None:
    """Demographers write Lx for the time lived in a class; some ecologists, for lx."""
    name, values = title(table, "survivorship"), peek(table, "survivorship")
    of_a_class = names.key(name) in ("nlx", "1lx", "5lx")
    first = np.fmax.reduce(values, initial=0)
    if not (of_a_class or names.capital_of(name) == "L") or "surviv" in name.casefold():
        return
    if first == 0 or np.isclose(np.log10(first), np.round(np.log10(first))):
        return
    # The time lived in the first class is over half of its width, times a radix such as 1000.
    over_half = np.log10(first / widths[0]) % 1 > np.log10(5) if np.isfinite(widths[0]) else False
    is_cohort = first < _LARGEST_COHORT and not np.any(values % 1 > 0)
    is_cohort &= values[-1] == 0 or not over_half
    is_share = starts[0] > 0 and first < 1
    difference = (
        "it does not start at a radix such as 1 or 1000: Lx with a capital is the time lived in a "
        "class, and lx the survivors to its start"
    )
    of_a_class |= "tx" in map(names.key, table.header) or bool(np.any(np.diff(values) > 0))
    if of_a_class or not (is_cohort or is_share):
        table.doubt("survivorship", table.roles.pop("survivorship")[0], difference)
    elif not table.has_any(*_BETTER_THAN_LX):
        table.report.warn(
            f"The column {quoted(name)} is taken for survivorship, though {difference}. If it is "
            f"lx, {naming('survivorship', table.address(table.roles['survivorship'][0]))} says so."
        )


def _survival(table: Table, starts: Floats) -> str:
    values = peek(table, "?survival")
    known = values[~np.isnan(values)]
    if not len(known) or np.any(np.diff(known) > 0) or (starts[0] == 0 and values[0] < 1):
        return "survival"
    if known[0] < 1:
        raise _refusal(table, "?survival")
    return "survivorship" if np.log10(known[0]) % 1 == 0 or np.any(known % 1) else "alive"


def _settle_mx(table: Table, starts: Floats, widths: Floats, fertility_elsewhere: bool) -> None:
    """Demographers write mx for the death rate, and ecologists for fertility."""
    mx, fertile = peek(table, "?mx"), has_fertility(table)
    counted = "at_risk" in table or "exposure" in table
    other = next((r for r in MORTALITY if r in table and (r != "deaths" or counted)), None)
    hazard = _hazard(table, other, widths)
    agreement = _agreement(mx, hazard)
    rated = "birth_rate" in table or "daughter_rate" in table
    only_candidate = np.isnan(agreement) if fertile else fertility_elsewhere
    if rated or only_candidate or agreement >= _MOST:
        return _recast_mx(table, "death_rate")
    if reason := _against_fertility(table, mx, hazard):
        return table.doubt("fertility", table.roles.pop("?mx")[0], reason)
    if other is None and not fertile and "survivorship" in table.doubts:
        rate = naming("death_rate", table.address(table.column("?mx")))
        raise DataError(
            f"{table.name} has no clear column of mortality. {table.doubts['survivorship']} "
            f"If {quoted(title(table, '?mx'))} is the death rate, use {rate}."
        )
    # Beside mx, ecologists write Fx for the offspring of the whole class.
    rival = "fertility" in table and names.key(title(table, "fertility")) != "fx"
    # The newborn seldom breed: if they seem to, it may be the deaths of another group.
    newborn = starts[0] == 0 and mx[0] > 0
    is_near = _agreement(mx, hazard, within=(1 / 3, 3)) >= _MOST
    if rival or (newborn and is_near and _follows(mx, hazard)) or not agreement <= 0.5:
        raise _refusal(table, "?mx")
    table.roles.pop("fertility", None)
    return _recast_mx(table, "fertility", doubtful=newborn and (is_near or _only_falls(mx)))


def _recast_mx(table: Table, role: str, doubtful: bool = False) -> None:
    """Give mx its role, and say how to overrule that."""
    if role not in table and role not in table.options.aside:
        column = table.column("?mx")
        overruling = naming(
            "death_rate" if role == "fertility" else "fertility", table.address(column)
        )
        doubt = ", though the newborn seldom breed" if doubtful else ""
        (table.report.warn if doubtful else table.report.note)(
            f"Judging by the other columns, {quoted(table.header[column])} is the "
            f"{role.replace('_', ' ')}{doubt}; {overruling} overrules that."
        )
        del table.used[column]
        if "?mx_se" in table:
            table.recast("?mx_se", "fertility_se" if role == "fertility" else "mortality_se")
    table.recast("?mx", role)


def _against_fertility(table: Table, mx: Floats, hazard: Floats) -> str | None:
    """What else a column mx plainly is, if it is not the death rate."""
    for scale in (100, 1000, 10_000, 100_000):
        if _agreement(mx / scale, hazard) >= _MOST and not np.any((mx == 0) & (hazard > 0.01)):
            return f"it matches the death rate per {scale:,}"
    capitals = set(map(names.capital_of, table.header))
    small = any(re.match(r"n?[lqdp][ _.(]?x", name) for name in table.header)
    if _only_falls(mx) and np.nanmax(mx) > _MANY_YOUNG:
        actuarial = "M" in capitals or {"nx", "dx"} <= set(map(names.key, table.header))
    else:
        actuarial = _only_falls(mx) and small and {"M", "D"} <= capitals
    if actuarial:
        return "it falls from the first age on, as an actuary's commutation column does"
    return None


def _follows(values: Floats, hazard: Floats) -> bool:
    """Whether the values rise and fall with a hazard."""
    telling = np.isfinite(hazard + values) & (hazard > 0) & (values > 0)
    if telling.sum() < 2:
        return False
    log_values, log_hazard = np.log(values[telling]), np.log(hazard[telling])
    return bool(np.ptp(log_values - log_hazard) < np.ptp(log_hazard) / 2)


def _is_commutation(table: Table, widths: Floats) -> bool:
    """Whether a capital Nx or Sx is an actuary's sum over the ages to come, and counts nobody."""
    other = next((role for role in (*_BETTER_THAN_LX, "survivorship") if role in table), None)
    counts, beside_mx = peek(table, "alive"), "commutation" in table.doubts.get("fertility", "")
    is_capital = other is not None and names.capital_of(title(table, "alive")) != ""
    if not (_only_falls(counts) and (beside_mx or is_capital)):
        return False
    hazard = _hazard(table, other, widths)
    for role in ("alive", "deaths"):
        if role in table and _agreement(_hazard(table, role, widths), hazard) >= _MOST:
            return False
    radix = peek(table, "survivorship")[0] if "survivorship" in table else np.nan
    in_company = beside_mx or "D" in map(names.capital_of, table.header)
    return in_company or counts[0] > radix >= 100


def _only_falls(values: Floats) -> bool:
    known = values[~np.isnan(values)]
    return len(known) > 2 and bool(np.all(np.diff(known) <= 0) and known[0] > known[-1])


def _hazard(table: Table, role: str | None, widths: Floats) -> Floats:
    """The hazard that a column of mortality gives."""
    if role is None:
        return np.full(len(widths), np.nan)
    columns = {role: peek(table, role)}
    if role == "deaths":
        base = next(r for r in ("exposure", "at_risk", "alive") if r in table)
        columns["at_risk" if base == "alive" else base] = peek(table, base)
    with np.errstate(all="ignore"):  # faulty values are reported later, with their lines
        return converted(columns, widths, [])["hazard"]


def _agreement(values: Floats, hazard: Floats, within: tuple[float, float] = (0.7, 1.3)) -> float:
    """The share of classes in which the values are within these multiples of a hazard."""
    telling = np.isfinite(hazard + values) & (hazard + values > 0)
    near = (values < within[1] * hazard + 1e-5) & (values > within[0] * hazard - 1e-5)
    return float(near[telling].mean()) if telling.any() else np.nan
