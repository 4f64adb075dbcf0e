"""Years and dates, as points on one axis of time."""

from __future__ import annotations

import datetime
import re
from collections.abc import Collection
from functools import lru_cache

import numpy as np
import pandas as pd
from dateutil import parser

from mbt_bayes.data.histories import DAYS_IN
from mbt_bayes.errors import DataError
from mbt_bayes.io.files.grid import cell_text
from mbt_bayes.io.report import option
from mbt_bayes.io.tables import cells, classes, names
from mbt_bayes.io.tables.table import Table

_AFTER = r"(?:,?[ t]+\d\d?[:h]\d\d.*)?"
_YEAR_FIRST = re.compile(rf"(\d{{4}})[-/.](\d\d?)[-/.](\d\d?){_AFTER}|(\d{{4}})(\d\d)(\d\d)")
_YEAR_LAST = re.compile(rf"(\d\d?)[-/. ]+(\d\d?)[-/. ]+(\d{{4}}){_AFTER}")
_CLOCK = re.compile(r"[ t](\d\d?)[:h](\d\d)(?::(\d\d)(?:\.\d+)?)? ?(?:([ap])\.?m)?")
_SHORT_DATE = re.compile(r"((\d\d?)[-/. ](?:\d\d?|[A-Za-z]{3,9})[-/. ])(\d\d)")
_LONGEST_PAUSE = 30  # years; a longer gap with few rows beyond it is a slip of the hand
_SEASON = re.compile(r"(\d{4})[-/](\d\d|\d{4})")  # 2019/20
_GROUPED_YEAR = re.compile(r"(1[.,' \u00a0\u202f]9|2[.,' \u00a0\u202f]0)\d\d")
_SERIALS = (20_000, 60_000)  # a spreadsheet's numbers for the days from 1954 to 2064
_ORIGIN = datetime.date(2000, 1, 1)  # near the data, so that a second is not lost in rounding
_MONTHS = {"years": 12, "months": 1}
_LAST_YEAR = 3000
_ORDERS = ("dmy", "mdy")


def date_order(table: Table, roles: list[str]) -> str | None:
    """Whether days or months come first, from all the dates in these columns and the header."""
    if table.options.date_order:
        return table.options.date_order
    proof: dict[str | None, str] = {}
    for role in roles:
        for text in table.distinct(role):
            if (order := _order_shown(text)) not in proof:
                row = int((table.text(role) == text).argmax())
                proof[order] = f"{table.cell(role, row)} on {table.where(row)}"
    for text in names.date_columns(table.header).values():
        proof.setdefault(_order_shown(text), f"the column {text!r}")
    proof.pop(None, None)
    doubtful = proof.pop("", None)
    choice = " or ".join(option("date_order", order) for order in _ORDERS)
    if len(proof) > 1:
        raise DataError(
            f"The dates are in two orders: {proof['dmy']} has the day first, and {proof['mdy']} "
            f"the month. Correct them, or say which is meant with {choice}."
        )
    if doubtful and not proof:
        raise DataError(
            f"No date shows whether the day or the month comes first, as in {doubtful}. Say "
            f"which with {choice}."
        )
    for order, example in proof.items():
        table.report.note(f"Dates are in the order {order}, as {example} shows.")
    return next(iter(proof), None)


def _order_shown(text: str) -> str | None:
    """The order that a date proves; empty if it needs one and proves none."""
    if match := _YEAR_LAST.fullmatch(cells.plain(text)):
        first, second = int(match[1]), int(match[2])
        if first != second and min(first, second) <= 12 and max(first, second) <= 31:
            return "dmy" if first > 12 else "mdy" if second > 12 else ""
    return None


@lru_cache(maxsize=65536)
def moment(text: str, order: str | None) -> datetime.date | float:
    """A date, with its time of day if it has one; or a plain number such as a year."""
    text = cells.plain(text)
    day, clock = _day(text, order), _CLOCK.search(text)
    if not (clock and isinstance(day, datetime.date)):
        return day
    hours, minutes, seconds = (int(part or 0) for part in clock.groups()[:3])
    if hours > (12 if clock[4] else 24) or max(minutes, seconds) > 59 or day == day.max:
        raise ValueError("has no time of the day")
    if clock[4]:
        hours = hours % 12 + 12 * (clock[4] == "p")
    elapsed = datetime.timedelta(hours=hours, minutes=minutes, seconds=seconds)
    return datetime.datetime.combine(day, datetime.time()) + elapsed


def _day(text: str, order: str | None) -> datetime.date | float:
    if cells.is_missing(text):
        return cells.NAN
    if match := _YEAR_FIRST.fullmatch(text):
        year, month, day = (int(part) for part in match.groups() if part)
    elif cells.is_numeric(text):
        return cells.number(text.replace(",", "."))
    elif match := _YEAR_LAST.fullmatch(text):
        day, month, year = map(int, match.groups())
        if order is None and day != month and max(day, month) <= 12:
            raise ValueError("could have the day or the month first; write it as 2001-12-31")
        if order == "mdy" or (order is None and month > 12):
            day, month = month, day
    else:
        return _spelled_out(text)
    try:
        return datetime.date(year, month, day)
    except ValueError:
        raise ValueError("is not a day of the calendar") from None


def _spelled_out(text: str) -> datetime.date:
    refusal = ValueError("is not a year, or a full date with a year of four digits")
    if len(text) > 40 or not (re.search(r"\d{4}", text) and re.search("[a-z]{3}", text)):
        raise refusal
    try:
        # Two defaults give two answers if the text leaves out the day or the month.
        first, second = (
            parser.parse(text, default=datetime.datetime(2000 + n, n, n), ignoretz=True).date()
            for n in (1, 3)
        )
    except (ValueError, ArithmeticError):
        raise refusal from None
    if first != second:
        raise refusal
    return first


def on_axis(when: datetime.date | float, unit: str) -> float:
    """A moment as a number of units, such that every birthday is a whole number of years."""
    if not isinstance(when, datetime.date):
        if unit == "years" and abs(when) > _LAST_YEAR:
            raise ValueError("is not a year; if it is a spreadsheet's date, format it as a date")
        return when
    if unit in DAYS_IN:
        days = float(when.toordinal() - _ORIGIN.toordinal())
        if isinstance(when, datetime.datetime):
            days += (3600 * when.hour + 60 * when.minute + when.second) / 86400
        return days / DAYS_IN[unit]
    if unit not in _MONTHS:
        units = ", ".join([*_MONTHS, *DAYS_IN])
        raise DataError(f"With dates, {option('time_unit')} is one of {units}.")
    return (12 * when.year + when.month - 1 + (when.day - 1) / 31) / _MONTHS[unit]


def year_of(when: datetime.date | float, first_month: int | None = None) -> float:
    """The year of a moment. One that starts in a later month has the number of its start."""
    if isinstance(when, datetime.date):
        return when.year - (when.month < (first_month or 1))
    return on_axis(when, "years") // 1


def years(table: Table, role: str) -> np.ndarray:
    """The years in a column of years or dates, whose order matters only to a breeding year."""
    month = table.options.year_start
    order = date_order(table, [role]) if month else None

    def year(text: str) -> float:
        match = None if month else _YEAR_LAST.fullmatch(cells.plain(text))
        return float(match[3]) if match else year_of(moment(text, order), month)

    return table.parse(role, year)


def ungroup_years(table: Table) -> None:
    """Write years in full: 2,003 without its mark of thousands, and 3/5/98 with its century."""
    roles = ("year", "occasion", "birth", "death", "entry", "exit", "marked", "recovered")
    columns = sorted({column for role in roles for column in table.roles.get(role, [])})
    texts = table.words[pd.unique(table.codes[:, columns].ravel())]
    known = [text for text in texts if not cells.is_missing(text)]
    full = {text: text[0] + text[2:] for text in known if _GROUPED_YEAR.fullmatch(text)}
    if full and all(text in full or re.fullmatch(r"(19|20)\d\d", text) for text in known):
        table.report.note(f"{next(iter(full))!r} and its like are years.")
    elif full := _with_centuries(known):
        short, long = max(full.items(), key=lambda pair: pair[1][-4:])
        table.report.warn(
            f"Years of two digits are taken as the latest that have come, so {short!r} is {long}. "
            "If any is a century older, write the years in full."
        )
    for column in columns if full else ():
        written = table.words[table.codes[:, column]]
        table.rewrite(column, np.array([full.get(text, text) for text in written], dtype=object))


def _with_centuries(texts: list[str]) -> dict[str, str]:
    """Dates that end in a year of two digits, and bare years that run on from 99 to 00."""
    matches = [match for match in map(_SHORT_DATE.fullmatch, texts) if match]
    if any(int(match[2]) > 31 for match in matches):
        return {}  # the year comes first
    parts = {match[0]: (match[1], int(match[3])) for match in matches}
    if texts and all(re.fullmatch(r"\d\d?", text) for text in texts):
        numbers = sorted(map(int, texts))
        if numbers[-1] > 90 and numbers[0] < 10 and np.diff(numbers).max() > 40:
            parts = {text: ("", int(text)) for text in texts}
    now = datetime.date.today().year
    return {text: f"{day}{now - (now - year) % 100}" for text, (day, year) in parts.items()}


def far_years(table: Table, role: str, times: np.ndarray) -> np.ndarray:
    """Fault years far from all the others, such as 201 or 2091, which would stretch the study."""
    distinct = np.unique(times[~np.isnan(times)])
    breaks = distinct[1:][np.diff(distinct) > _LONGEST_PAUSE]
    stretch = np.searchsorted(breaks, np.nan_to_num(times), side="right")
    sizes = np.bincount(stretch[~np.isnan(times)], minlength=len(breaks) + 1)
    stray = (sizes[stretch] < max(3, len(times) / 100)) & (sizes[stretch] < sizes.max())
    stray &= ~np.isnan(times)
    table.fault_cells(role, stray, "is far from the rest of the study")
    return stray


def times(table: Table, role: str) -> np.ndarray:
    """A column's calendar years; or, if ages are in a shorter unit, its dates in that unit."""
    unit = classes.time_unit(table)
    if unit == "years" or (unit not in DAYS_IN and unit not in _MONTHS):
        return years(table, role)
    order = date_order(table, [r for r in ("birth", "death", "entry", "year") if r in table])
    return table.parse(role, lambda text: on_axis(moment(text, order), unit))


def calendar_year(
    text: str, order: str | None = None, fraction: bool = False, first_month: int | None = None
) -> float:
    """The year of a cell, and the part of it that had passed if that is wanted and is known."""
    text = cells.plain(text)
    if (match := _SEASON.fullmatch(text)) and str(int(match[1]) + 1).endswith(match[2]):
        return float(match[1])
    if order is None and not first_month and _order_shown(text) == "":
        return float(re.findall(r"\d{4}", text)[0])
    when = moment(text, order)
    return (fractional_year if fraction else year_of)(when, first_month)


def fractional_year(when: datetime.date | float, first_month: int | None = None) -> float:
    """A moment as a year and the part of it that has passed."""
    if not isinstance(when, datetime.date):
        return on_axis(when, "years")
    if first_month:
        months = (when.month - first_month) % 12 + (when.day - 1) / 31
        return year_of(when, first_month) + months / 12
    # Counted from the nearer New Year, a life of hours or days crosses it at the right moment.
    year = min(when.year + (when.month > 6), datetime.MAXYEAR)
    return year + (on_axis(when, "days") - on_axis(datetime.date(year, 1, 1), "days")) / 365.25


def query_times(table: Table, moments: Collection[datetime.date | float], unit: str) -> None:
    """Doubt dates that have become numbers, or that lack the time of day that others have."""
    serials = [not isinstance(m, datetime.date) and _SERIALS[0] < m < _SERIALS[1] for m in moments]
    if unit != "days" and serials and all(serials):
        table.report.warn(
            f"The times are plain numbers, and are taken as {unit}. If they are a spreadsheet's "
            "dates, format them as dates."
        )
    timed = {isinstance(m, datetime.datetime) for m in moments if isinstance(m, datetime.date)}
    if unit in DAYS_IN and len(timed) > 1:
        table.report.warn("Some dates have a time of day. Those with none are taken as midnight.")
    elif unit in ("hours", "minutes") and timed == {False}:
        table.report.warn(
            f"Ages are in {unit}, but no date has a time of day, so all are taken as midnight. "
            "Write a time in the same cell as its date, as in 2020-01-31 18:00."
        )


def study_limit(table: Table, name: str, order: str | None, dated: bool) -> float:
    """The study's start, or the instant after its end. Beside dates, a number is a year."""
    after, value, unit = name == "end", getattr(table.options, name), classes.time_unit(table)
    if value is None:
        return np.inf if after else -np.inf
    try:
        when = moment(cell_text(value), order)
        if isinstance(when, datetime.datetime) and unit in DAYS_IN:
            return on_axis(when, unit)
        if isinstance(when, datetime.date):
            return on_axis(when + datetime.timedelta(days=after), unit)
        if np.isnan(when):
            raise ValueError("is not a year or a date")
        if when % 1:
            return on_axis(when, unit)
        month = table.options.year_start or 1
        return on_axis(datetime.date(int(when) + after, month, 1) if dated else when + after, unit)
    except (ValueError, OverflowError) as error:
        raise DataError(f"{option(name, value)} {error}.") from error
