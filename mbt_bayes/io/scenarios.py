"""Scenario files, in TOML."""

import difflib
import os
import re
import tomllib
from collections.abc import Collection, Mapping
from dataclasses import MISSING, fields
from pathlib import Path
from typing import Any

from mbt_bayes.core.scenario import Scenario
from mbt_bayes.core.scenario_checks import Between
from mbt_bayes.core.scenario_conditions import Catastrophe, Change, Inbreeding
from mbt_bayes.core.scenario_sites import Dispersal, Release, Removal, Site
from mbt_bayes.errors import DataError, whole_number
from mbt_bayes.io.parentage import read_pedigree
from mbt_bayes.io.text import decoded

VERSION = 1  # new keys leave it as it is, since an older release refuses them by name
_BY_AGE = ("founders", "residents", "females", "males", "resident_males")
_LISTS = {"changes": Change, "catastrophes": Catastrophe, "dispersal": Dispersal}
_MOVES = {"release": Release, "removal": Removal}
_STRING_OR_COMMENT = re.compile(r""" "(?:\\.|[^"\\\n])*" | '[^'\n]*' | \#.* """, re.VERBOSE)
_DECIMAL_KEY = re.compile(r"(?:^|[{,])\s*(\d+\.\d+)\s*=", re.MULTILINE)


def _table(name: str, given: Any, known: Collection[str]) -> dict[str, Any]:
    if not isinstance(given, dict):
        raise DataError(f"{name} must be a table; got {given!r}.")
    for key in given:
        if key not in known:
            near = difflib.get_close_matches(key, known, 1)
            hint = f"Did you mean {near[0]!r}? " if near else ""
            raise DataError(f"Unknown key {key!r} in {name}. {hint}Keys: {', '.join(known)}.")
    return given


def _numbered(name: str, given: Any, nested: bool = False) -> dict[float, Any]:
    """A table whose keys, which TOML makes text, are ages or times."""
    if not isinstance(given, dict):
        example = "{ 5 = { 1 = 4 } }" if nested else "{ 1 = 10 }"
        raise DataError(f"{name} must be a table, as in {example}; got {given!r}.")
    result = {}
    for key, value in given.items():
        try:
            at = float(key)
        except ValueError:
            raise DataError(f"The keys of {name} must be numbers; got {key!r}.") from None
        if at in result:
            raise DataError(f"{name} gives {at:g} twice.")
        if isinstance(value, dict) and not nested:
            raise DataError(f'In {name}, a decimal age or time needs quotes, as in "1.5" = 10.')
        result[at] = _numbered(f"{name} at time {key}", value) if nested else value
    return result


def _with_ranges(given: Any) -> Any:
    """The same, with a ``Between`` for each table such as ``{ between = [0.1, 0.4] }``."""
    if isinstance(given, list):
        return [_with_ranges(item) for item in given]
    if not isinstance(given, dict):
        return given
    if given.keys() == {"between"}:
        if not isinstance(ends := given["between"], list) or len(ends) != 2:
            raise DataError(f"between takes two numbers, as in [0.1, 0.4]; got {ends!r}.")
        return Between(*ends)
    if given.keys() == {"low", "high"}:
        return Between(**given)
    return {key: _with_ranges(value) for key, value in given.items()}


def _deaths(name: str, given: Any) -> Any:
    """A probability, or a table of them by sex or by age."""
    if not isinstance(given, dict):
        return given
    if any(key[:1].isalpha() for key in given):
        return {sex: _deaths(name, value) for sex, value in given.items()}
    return _numbered(name, given)


def _move(given: Any) -> Release | Removal:
    table = dict(given) if isinstance(given, dict) else {}
    kind = str(table.pop("kind", "release" if "to" in table else "")).lower()
    if kind not in _MOVES:
        raise DataError(f'Each of moves needs kind = "release" or kind = "removal"; got {given!r}.')
    return _made(f"a {kind}", table, _MOVES[kind])


def _value(key: str, given: Any, owner: type) -> Any:
    """An argument of a scenario or of one of its parts, from the file's form of it."""
    items = given if isinstance(given, list) else [given]
    if key == "releases" or (key in _BY_AGE and owner in (Scenario, Site)):
        return _numbered(key, given, nested=key == "releases")
    if key in ("deaths", "release_deaths"):
        return _deaths(key, given)
    if key in _LISTS:
        made = [_made(key, item, _LISTS[key]) for item in items]
        return made if isinstance(given, list) else made[0]
    if key == "moves":
        return [_move(item) for item in items]
    if key == "sites" and isinstance(given, dict):
        return {name: _made(f"the site {name!r}", site, Site) for name, site in given.items()}
    if key == "inbreeding" and isinstance(given, dict):
        return _made(key, given, Inbreeding)
    return given


def _made(name: str, given: Any, kind: type) -> Any:
    table = _table(name, given, [field.name for field in fields(kind)])
    needed = [f.name for f in fields(kind) if f.default is f.default_factory is MISSING]
    if missing := [key for key in needed if key not in table]:
        raise DataError(f"Each of {name} needs {' and '.join(missing)}.")
    return kind(**{key: _value(key, value, kind) for key, value in table.items()})


def _scenario(given: Any, folder: Path, overrides: Mapping[str, Any]) -> Scenario:
    table = _with_ranges(given)
    if isinstance(table, dict):
        table |= overrides
        if "pedigree" in table:
            table["pedigree"] = read_pedigree(folder / str(table["pedigree"]))
    return _made("the scenario", table, Scenario)


def _content(path: str | os.PathLike[str]) -> tuple[dict[str, Any], str]:
    """The file's tables, and its text."""
    try:
        text = decoded(Path(path).read_bytes())
        content = tomllib.loads(text)
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}.") from error
    except DataError as error:
        raise DataError(f"{path} is cut short, or mixes encodings. Save it as UTF-8.") from error
    except tomllib.TOMLDecodeError as error:
        raise DataError(f"{path} is not a TOML file: {error}.") from error
    version = whole_number(f"version in {path}", content.get("version", VERSION))
    if version > VERSION:
        raise DataError(
            f"{path} is a scenario file of version {version}, and this release reads up to "
            f"version {VERSION}. Upgrade mbt_bayes to open it."
        )
    return _table(str(path), content, ("version", "scenarios", "rates")), text


def typed_rates(path: str | os.PathLike[str], known: Collection[str]) -> dict[str, Any]:
    """The file's table ``[rates]``, which may have the ``known`` keys."""
    rates = _table(f"the rates of {path}", _content(path)[0].get("rates", {}), known)
    if not {"mortality", "breeding"} <= rates.keys():
        raise DataError(
            f"With no saved fit, {path} needs a table [rates] with mortality and breeding by age, "
            "such as mortality = [0.5, 0.2] and breeding = [0, 0.6]."
        )
    return rates


def scenarios_in(path: str | os.PathLike[str], overrides: Mapping[str, Any]) -> dict[str, Scenario]:
    """``read_scenarios``, with some arguments of every scenario replaced."""
    content, text = _content(path)
    tables = content.get("scenarios")
    if not tables or not isinstance(tables, dict):
        raise DataError(f"{path} has no scenario. Start each with a line like [scenarios.small].")
    scenarios = {}
    for name, table in tables.items():
        try:
            scenarios[name] = _scenario(table, Path(path).parent, overrides)
        except DataError as error:
            raise DataError(f"{path}, scenario {name!r}: {error}") from None
    # TOML reads the key 2.5 as a table 2 that has a key 5, which only the text can tell apart.
    if key := _DECIMAL_KEY.search(_STRING_OR_COMMENT.sub("", text)):
        raise DataError(
            f'In {path}, the decimal time {key[1]} needs quotes, as in "{key[1]}" = {{ 1 = 4 }} '
            "for four females aged 1."
        )
    return scenarios


def read_scenarios(path: str | os.PathLike[str]) -> dict[str, Scenario]:
    """The scenarios in a TOML file, by name.

    Each is a table ``[scenarios.NAME]``, whose keys are the arguments of :class:`Scenario`. A range
    is written ``{ between = [0.1, 0.4] }``, each of ``moves`` has a ``kind``, "release" or
    "removal", and ``pedigree`` is a path from the file's folder. An optional ``version = 1`` at the
    top names the format. The text may be in UTF-8, in UTF-16 or in a Windows code page.
    """
    return scenarios_in(path, {})
