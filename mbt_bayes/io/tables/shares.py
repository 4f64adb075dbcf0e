"""The share of daughters, where a table or its reader states one."""

from __future__ import annotations

from mbt_bayes.data.rates import share_of_daughters
from mbt_bayes.errors import DataError
from mbt_bayes.io.report import quoted
from mbt_bayes.io.tables import cells
from mbt_bayes.io.tables.table import Table

# A report knows this note by its beginning, in saved fits too, so the words must stay.
ASSUMED_DAUGHTERS = "All offspring are taken as daughters."


def stated_share(table: Table) -> float | None:
    """The share from the options, or else from a column of the table."""
    share = table.options.daughter_share
    if share is None:
        share = _constant(table, "daughter_share")
        share = share_of_daughters(share, None if share else _constant(table, "sex_ratio"))
    if share is not None and share < 1:
        table.report.note(f"Of the offspring counted, {share:.4g} are taken to be daughters.")
    return share


def _constant(table: Table, role: str) -> float | None:
    text = table.constant(role)
    try:
        return None if text is None else cells.number(text, "," if "," in text else ".")
    except ValueError as error:
        raise DataError(f"In {table.name}, {role} {quoted(text)} {error}.") from error
