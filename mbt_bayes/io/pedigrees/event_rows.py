"""A row for each event, as zoo studbooks have it, gathered into a row for each animal."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from mbt_bayes.io.lives import records
from mbt_bayes.io.parentage import add_inbreeding
from mbt_bayes.io.pedigrees.read import read_studbook
from mbt_bayes.io.report import coding, naming
from mbt_bayes.io.study.events import Study
from mbt_bayes.io.tables import cells, dates, names
from mbt_bayes.io.tables.table import Table

_EVENTS = {  # in the order in which they are tried
    "bred": r"bred|breed(?!.*loan)|gave birth|calv|lambed|whelp|litter|brood|parturition|reproduc",
    "born": r"born|birth|hatch",
    "died": r"die(?!t)|dea[dt]|found dead|euthan|killed|cull",
    "seen": r"seen|sight|resight|observ|alive|census|recapt|weigh|return",
    "left": r"left|(go )?ltf|lost|release|escape|exit|depart|emigr|missing|disappear|censor|remov",
    "entered": r"enter|entry|(wild )?capt|caught|immigr|rescue",
    "arrived": r"arriv|acqui|import",
    "moved": r"trans|(breeding )?loan|move|sale|sold|ship|export|donat|trade|purchase",
}
# What is lost or removed here is not the animal.
_OF_A_MARK = re.compile(r"^(lost|missing|remov\w*) (ear ?)?(tag|ring|band|collar|implant|trans)")
_EVENT_COLUMNS = ("event", "eventtype", "transaction", "transactiontype", "type")
_DATE_COLUMNS = ("date", "eventdate", "transactiondate", "time", "when")
_DOUBT = re.compile(r"^[~<>]\s*|^ca?\.\s*|\s*(\+/-|\u00b1).*$")  # ~1990, or 1990 +/- 6 months
_BIRTH_WAS_WILD = ("location", "place", "site", "institution")


def _event(text: str) -> str | None:
    if _OF_A_MARK.search(cells.spelling(text)):
        return None
    return next((e for e, words in _EVENTS.items() if re.match(words, cells.spelling(text))), None)


def _columns(table: Table) -> dict[str, list[int]]:
    keys = list(map(names.key, table.header))
    found = {
        role: table.roles.get(role) or [c for c, key in enumerate(keys) if key in known][:1]
        for role, known in (("event", _EVENT_COLUMNS), ("occasion", _DATE_COLUMNS))
    }
    others = {"event": "fate", "occasion": "year"}
    return {role: columns or table.roles.get(others[role], []) for role, columns in found.items()}


def has_event_rows(table: Table) -> bool:
    """Whether a column names events, among them births, and another dates them."""
    found = _columns(table)
    if not (all(found.values()) and "id" in table) or "age" in table:
        return False
    texts = table.written_in(found["event"][0])
    kinds = set(map(_event, texts)) - {None}
    if "birth" in table:  # a long table or a pedigree may have a fate beside a year
        dated = table.has_any("death", "exit", "offspring", "daughters")
        return "event" in table.named or ({"died", "moved"} <= kinds and not dated)
    return "event" in table.named or ("born" in kinds and (len(kinds) > 1 or len(texts) == 1))


def read_event_rows(table: Table) -> Study:
    """The animals of a table of births, transfers, sightings, broods, losses and deaths."""
    table.check_row_lengths()
    found = {role: columns for role, columns in _columns(table).items() if columns}
    spoken_for = [columns[0] for columns in found.values()]
    rest = {r: [c for c in columns if c not in spoken_for] for r, columns in table.roles.items()}
    table.roles = {role: columns for role, columns in rest.items() if columns} | found
    ids = table.codes[:, table.column("id")]
    ids[:] = ids[np.maximum.accumulate(np.arange(len(table)) * (ids > 0))]  # written only once
    animal, names_of = records.animals(table)
    events = _in_order(table, animal)
    kinds = {kind: events[events["kind"] == kind].groupby("animal") for kind in _EVENTS}

    def first(kind: str) -> pd.Series:
        return kinds[kind]["date"].first().reindex(range(len(names_of)))

    def listed(role: str) -> pd.Series:
        """Each animal's last value in a column of the file's own."""
        texts = pd.Series(table.text(role) if role in table else "", index=range(len(table)))
        return texts.where(texts != "").groupby(animal).last()

    # An animal that was born elsewhere is watched from the first record after her birth.
    later = events[events["kind"] != "born"].groupby("animal")["date"].first()
    birth = first("born").fillna(listed("birth"))
    outsider = _born_outside(table, events, len(names_of)) | birth.isna()
    # For one who was born to a mother in the book, an arrival is only a transfer.
    from_within = ~outsider & listed("mother").isin(names_of)
    entry = first("entered").fillna(first("arrived").mask(from_within))
    entry = entry.fillna(later[later.index.isin(np.flatnonzero(outsider))])
    death, leaving = first("died"), first("left")
    if table.options.end is None and kinds["seen"].ngroups:
        last = events.groupby("animal")["date"].last()
        leaving = leaving.fillna(last[last.index.isin(np.flatnonzero(death.isna()))])
        table.report.note("An animal with no death is followed until her last record.")
    status = np.where(first("left").notna() & death.isna(), "lost", listed("fate").fillna(""))
    broods = _young(table, events[events["kind"] == "bred"])
    table.report.note("A transfer keeps an animal in the study; a loss or a release ends her life.")

    filled = pd.DataFrame(table.codes).where(table.codes > 0)
    table.codes = filled.groupby(animal).first().fillna(0).to_numpy(np.int32)
    rows = np.unique(animal, return_index=True)[1]
    table.lines, table.lengths = table.lines[rows], table.lengths[rows]
    for role in ("event", "occasion", "offspring", "fate", *("mother", "father") * bool(broods)):
        table.used |= dict.fromkeys(table.roles.pop(role, []), "")
    columns = {"birth": birth, "entry": entry, "exit": leaving, "death": death, "fate": status}
    for role, texts in columns.items():
        table.add_column(role, pd.Series(texts).fillna("").to_numpy(object), role)
    add_inbreeding(table)
    return read_studbook(table, _add_young(table, broods, names_of))


def _in_order(table: Table, animal: np.ndarray) -> pd.DataFrame:
    """The events that can be read, in the order of their dates."""
    column = table.column("occasion")
    texts = np.array([_DOUBT.sub("", text) for text in table.text("occasion")], dtype=object)
    if np.any(texts != table.text("occasion")):
        table.report.note("A date that is marked as approximate is taken as it stands.")
        table.rewrite(column, texts)
    dates.ungroup_years(table)
    order = dates.date_order(table, ["occasion"])
    unit = "days" if table.options.time_unit not in (None, "years", "months") else "years"
    times = table.parse("occasion", lambda text: dates.on_axis(dates.moment(text, order), unit))
    meanings = {text: _event(text) for text in set(table.text("event"))}
    kind = np.array([meanings[text] for text in table.text("event")], dtype=object)
    table.fault_cells("event", pd.isna(kind), "is not known")
    if strange := sorted(text for text, meaning in meanings.items() if not meaning)[:8]:
        table.report.advise(
            "Say whether each such event means born, entered, seen, bred, left or died, as in "
            f"{coding('event', dict.fromkeys(strange, 'seen'))}."
        )
    undated = table.blank("occasion") & np.isin(kind, ["died", "left", "bred"])
    table.fault_cells("event", undated, "has no date")
    events = pd.DataFrame(
        {"animal": animal, "kind": kind, "date": table.text("occasion"), "time": times}
    )
    events = events.dropna().sort_values("time", kind="stable")
    once = events[events["kind"].isin(["born", "died"])]
    twice = np.isin(np.arange(len(table)), once.index[once.duplicated(["animal", "kind"])])
    table.fault(twice, lambda i: f"{table.cell('id', i)} has a second {table.cell('event', i)}")
    death = events["animal"].map(events[events["kind"] == "died"].groupby("animal")["time"].first())
    after = (events["time"] > death) & (events["kind"] == "seen")
    table.fault(after.to_numpy(), lambda i: "she is seen after her death", events.index.to_numpy())
    return events


def _born_outside(table: Table, events: pd.DataFrame, size: int) -> np.ndarray:
    """Whether the mother, or the place of the birth, is given as the wild."""
    births = events[events["kind"] == "born"]
    places = [c for c, name in enumerate(table.header) if names.key(name) in _BIRTH_WAS_WILD]
    texts = table.words[table.codes[births.index][:, places + table.roles.get("mother", [])]]
    wild = [any(cells.OUTSIDE.fullmatch(cells.plain(text)) for text in row) for row in texts]
    return np.isin(np.arange(size), births["animal"][np.array(wild, dtype=bool)])


def _young(table: Table, broods: pd.DataFrame) -> list[tuple[int, int, str]]:
    """The line, the mother and the date of each young of the broods."""
    sizes = np.ones(len(broods))
    if "offspring" in table and len(broods):
        rows = broods.index.to_numpy()
        codes = table.codes[rows, table.column("offspring")]
        sizes, unread = table.convert(
            codes, table.count, lambda i: table.cell("offspring", rows[i]), rows
        )
        table.fault(np.isnan(sizes) & ~unread, lambda i: "the number of young is missing", rows)
    elif len(broods):
        table.report.note(
            f"Each brood is taken as one young, unless you use {naming('offspring')}."
        )
    each = broods.loc[broods.index.repeat(np.nan_to_num(sizes).astype(int))]
    return list(zip(table.lines[each.index], each["animal"], each["date"], strict=True))


def _add_young(table: Table, young: list[tuple[int, int, str]], ids: np.ndarray) -> list[str]:
    """Give each young of a brood a row, which names its mother and its birth; return their ids."""
    if not young:
        return []
    lines, mothers, births = map(np.array, zip(*young, strict=True))
    new_ids = [f"young {number} of {ids[mother]}" for number, mother in enumerate(mothers, 1)]
    table.add_column("mother", np.full(len(table), "", dtype=object), "mother")
    table.codes = np.pad(table.codes, ((0, len(young)), (0, 0)))
    table.lines = np.append(table.lines, lines)
    table.lengths = np.append(table.lengths, np.full(len(young), table.span))
    for role, texts in {"id": new_ids, "mother": ids[mothers], "birth": births}.items():
        whole = np.append(table.text(role)[: len(ids)], np.asarray(texts, dtype=object))
        table.rewrite(table.column(role), whole)
    return new_ids
