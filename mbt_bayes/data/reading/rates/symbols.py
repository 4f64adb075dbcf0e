"""What names such as mx, Nx and survival mean in a table of rates, judged by their values."""

from __future__ import annotations

import re

import numpy as np

from mbt_bayes.data.conventions import FERTILITY, MORTALITY, Floats, converted
from mbt_bayes.data.reading.rates.rate_columns import DAUGHTERS, has_fertility, peek, title
from mbt_bayes.data.reading.report import naming, quoted
from mbt_bayes.data.reading.tables import names
from mbt_bayes.data.reading.tables.table import Table
from mbt_bayes.errors import DataError

_MOST = 0.8  # of the classes


def settle_names(table: Table, starts: Floats, widths: Floats, fertility_elsewhere: bool) -> None:
    """Give each column with an ambiguous name its role, or none, or refuse."""
    if "alive" in table and "alive" not in table.named and np.any(peek(table, "alive") % 1 > 0):
        table.recast("alive", "survivorship")
    if "?survival" in table:
        table.recast("?survival", _survival(table, starts))
    if "?mortality_rate" in table:
        if "mortality" not in table and "death_rate" not in table:
            per_time = any(role in table for role in ("birth_rate", "daughter_rate", "exposure"))
            if not (per_time or any(role in table for role in MORTALITY)):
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
    if "?fertility_rate" in table and not any(role in table for role in (*FERTILITY, *DAUGHTERS)):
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
        role = "death_rate"
    elif reason := _against_fertility(table, mx, hazard):
        table.doubt("fertility", table.roles.pop("?mx")[0], reason)
        return
    else:
        # Beside mx, ecologists write Fx for the offspring of the whole class.
        rival = "fertility" in table and names.key(title(table, "fertility")) != "fx"
        # The newborn seldom breed: if they seem to, it may be the deaths of another group.
        deadly = starts[0] == 0 and mx[0] > 0
        deadly &= _only_falls(mx) or _agreement(mx, hazard, within=(1 / 3, 3)) >= _MOST
        if rival or deadly or not agreement <= 0.5:
            raise _refusal(table, "?mx")
        table.roles.pop("fertility", None)
        role = "fertility"
    if role not in table and role not in table.options.aside:
        column = table.column("?mx")
        overruling = naming(
            "death_rate" if role == "fertility" else "fertility", table.address(column)
        )
        table.report.note(
            f"Judging by the other columns, {quoted(table.header[column])} is the "
            f"{role.replace('_', ' ')}; {overruling} overrules that."
        )
        del table.used[column]
        if "?mx_se" in table:
            table.recast("?mx_se", "fertility_se" if role == "fertility" else "mortality_se")
    table.recast("?mx", role)


def _against_fertility(table: Table, mx: Floats, hazard: Floats) -> str | None:
    """What else a column mx plainly is, if it is not the death rate."""
    for scale in (100, 1000, 10_000, 100_000):
        if _agreement(mx / scale, hazard) >= _MOST:
            return f"it matches the death rate per {scale:,}"
    has_small_symbols = any(re.match(r"n?[lqdp][ _.(]?x", name) for name in table.header)
    if names.capital_of(title(table, "?mx")) and has_small_symbols and _only_falls(mx):
        return "it falls from the first age on, as an actuary's commutation column does"
    return None


def _is_commutation(table: Table, widths: Floats) -> bool:
    """Whether a capital Nx or Sx is an actuary's sum over the ages to come, and counts nobody."""
    better = ("mortality", "survival", "death_rate", "survivorship")
    other = next((role for role in better if role in table), None)
    counts = peek(table, "alive")
    if not (other and names.capital_of(title(table, "alive")) and _only_falls(counts)):
        return False
    hazard = _hazard(table, other, widths)
    for role in ("alive", "deaths"):
        if role in table and _agreement(_hazard(table, role, widths), hazard) >= _MOST:
            return False
    radix = peek(table, "survivorship")[0] if "survivorship" in table else np.nan
    in_company = "fertility" in table.doubts or "D" in map(names.capital_of, table.header)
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
