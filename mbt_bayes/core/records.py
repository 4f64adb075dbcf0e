"""Dataclasses as plain data for JSON, and back again by the types that their fields declare."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import fields, is_dataclass
from types import UnionType
from typing import Any, Union, get_args, get_origin, get_type_hints

import numpy as np


def plain(value: Any) -> Any:
    """The value in dicts, lists, numbers and text."""
    if is_dataclass(value):
        return {field.name: plain(getattr(value, field.name)) for field in fields(value)}
    if isinstance(value, Mapping):
        return {plain(key): plain(item) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [plain(item) for item in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def restored(kind: Any, value: Any) -> Any:
    """The inverse of ``plain``. A sequence is a tuple unless it is declared a list or an array."""
    origin, parts = get_origin(kind) or kind, get_args(kind)
    if origin in (Union, UnionType):
        kinds = [part for part in parts if part is not type(None)]
        return restored(kinds[0] if len(kinds) == 1 else Any, value)
    if isinstance(value, dict) and is_dataclass(origin):
        return _dataclass(origin, value)
    if isinstance(value, dict):
        keys, items = parts if len(parts) == 2 else (Any, Any)
        as_key = keys if keys in (int, float) else str  # JSON's keys are all text
        return {as_key(key): restored(items, item) for key, item in value.items()}
    if not isinstance(value, list):
        return value
    if origin is np.ndarray or getattr(origin, "__name__", "") == "NDArray":
        return np.array(value)
    each = (
        parts
        if len(parts) == len(value) and ... not in parts
        else (parts or [Any])[:1] * len(value)
    )
    return (list if origin is list else tuple)(map(restored, each, value))


def _dataclass(kind: Any, values: dict[str, Any]) -> Any:
    types = {field.name: field.type for field in fields(kind)}
    with suppress(NameError):  # a type that is named only for type checking
        types |= get_type_hints(kind)
    given = {name: restored(types[name], value) for name, value in values.items()}
    derived = {f.name: given.pop(f.name) for f in fields(kind) if not f.init and f.name in given}
    result = kind(**given)
    for name, value in derived.items():
        object.__setattr__(result, name, value)
    return result
