"""Choosing one population from a table that holds several countries, periods or years."""

from __future__ import annotations

import difflib
import re

import numpy as np
import pandas as pd

from mbt_bayes.errors import DataError
from mbt_bayes.io.lives import records
from mbt_bayes.io.report import option, quoted, some
from mbt_bayes.io.tables import cells, names
from mbt_bayes.io.tables.table import Table


def choose(table: Table, name: str, wanted: object, choices: list[str]) -> str:
    """The choice that the option ``name`` asks for, or the only one."""
    if wanted is None and len(choices) == 1:
        return choices[0]
    listed = some(map(quoted, choices))
    if wanted is None:
        raise DataError(
            f"{table.name} has more than one {name}: {listed}. Choose one, as in "
            f"{option(name, choices[0])}."
        )
    by_key = {names.key(choice.removesuffix(".0")): choice for choice in choices}
    key = names.key(str(wanted))
    if key not in by_key:
        close = [k for k in by_key if key in k] or difflib.get_close_matches(key, by_key)
        hint = f"the nearest are {some(quoted(by_key[k]) for k in close)}" if close else listed
        raise DataError(
            f"{table.name} has no {name} {quoted(wanted)}; {'it has ' * (not close)}{hint}."
        )
    return by_key[key]


def sex_of(text: str) -> str:
    """Whether a word or an agency's code says "female", "male" or "both"; empty if none."""
    key = names.key(text.partition(":")[0]).removeprefix("sex")
    if re.fullmatch("both(sexes)?|total|t|btsx|all|persons", key):
        return "both"
    sex = cells.SEXES.get({"fmle": "f", "mle": "m"}.get(key, key))
    return "female" if sex == cells.FEMALE else "male" if sex == cells.MALE else ""


def keep_one_population(table: Table) -> list[str]:
    """Keep the females of one country and time, and return what these are called."""
    options, chosen = table.options, []
    by_code = "country_code" in table and ("country" not in table or str(options.country).isdigit())
    wanted = {
        "country_code" if by_code else "country": options.country,
        "period": options.period,
        "year": options.year,
    }
    for role, value in wanted.items():
        spellings = table.distinct(role) if role in table else []
        choices = list({names.key(text): text for text in spellings[::-1]}.values())[::-1]
        # A cohort's table has another year at each age, and is one population all the same.
        if not choices or (value is None and 1 < len(choices) == len(table) and "age" in table):
            continue
        choice = choose(table, role.removesuffix("_code"), value, choices)
        if len(choices) > 1:
            same = [text for text in spellings if names.key(text) == names.key(choice)]
            table.keep(pd.Series(table.text(role)).isin(same).to_numpy())
        chosen.append(table.text("country")[0] if by_code and "country" in table else choice)
    if "country_code" in table and len(codes := table.distinct("country_code")) > 1:
        choose(table, "country", None, codes)
    if "sex" in table:
        sexes = np.array([sex_of(text) or text for text in table.text("sex")], dtype=object)
        table.rewrite(table.column("sex"), sexes)
        both = sexes == "both"
        if both.any() and not both.all():
            table.report.warn(f"Rows for both sexes together are left out: {table.where(both)}.")
            table.keep(~both)
    records.keep_females(table)
    if chosen:
        table.report.note(f"The rows of {table.name} for {', '.join(chosen)} are used.")
    return chosen
