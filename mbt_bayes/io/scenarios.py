"""Scenario files, in TOML."""

import difflib
import os
import tomllib
from collections.abc import Collection
from dataclasses import fields
from pathlib import Path
from typing import Any

from mbt_bayes.core.scenario import Catastrophe, Change, Scenario
from mbt_bayes.errors import DataError, whole_number
from mbt_bayes.io.text import decoded

VERSION = 1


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


def _each(name: str, given: Any, kind: type) -> list:
    keys, made = [field.name for field in fields(kind)], []
    for item in given if isinstance(given, list) else [given]:
        table = _table(name, item, keys)
        if kind is Catastrophe and (missing := [key for key in keys if key not in table]):
            raise DataError(f"Each of {name} needs {' and '.join(missing)}.")
        made.append(kind(**table))
    return made


def _scenario(given: Any) -> Scenario:
    table = dict(_table("the scenario", given, [field.name for field in fields(Scenario)]))
    for key in table.keys() & {"founders", "residents", "releases"}:
        table[key] = _numbered(key, table[key], nested=key == "releases")
    for key, kind in (("changes", Change), ("catastrophes", Catastrophe)):
        table[key] = _each(key, table.get(key, []), kind)
    return Scenario(**table)


def read_scenarios(path: str | os.PathLike[str]) -> dict[str, Scenario]:
    """The scenarios in a TOML file, by name.

    Each is a table ``[scenarios.NAME]``, whose keys are the arguments of :class:`Scenario`. An
    optional ``version = 1`` at the top names the format; a file without it is version 1. The text
    may be in UTF-8, in UTF-16 or in a Windows code page.
    """
    try:
        content = tomllib.loads(decoded(Path(path).read_bytes()))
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
    tables = _table(str(path), content, ("version", "scenarios")).get("scenarios")
    if not tables or not isinstance(tables, dict):
        raise DataError(f"{path} has no scenario. Start each with a line like [scenarios.small].")
    scenarios = {}
    for name, table in tables.items():
        try:
            scenarios[name] = _scenario(table)
        except DataError as error:
            raise DataError(f"{path}, scenario {name!r}: {error}") from None
    return scenarios
