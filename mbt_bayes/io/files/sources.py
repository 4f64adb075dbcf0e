"""Paths, streams and DataFrames, each opened as a grid of cells."""

from __future__ import annotations

import os
import sys
from pathlib import Path
from typing import IO, Any, TypeAlias

import pandas as pd

from mbt_bayes.data.limits import MAX_BYTES
from mbt_bayes.errors import DataError
from mbt_bayes.io.files import inp
from mbt_bayes.io.files.delimited import text_grid
from mbt_bayes.io.files.formats import XLS, XLSX, foreign_format
from mbt_bayes.io.files.grid import Grid, HeaderFinder, frame_grid
from mbt_bayes.io.files.workbook import workbook_grid
from mbt_bayes.io.report import Options, Report
from mbt_bayes.io.text import decoded

Source: TypeAlias = str | os.PathLike[str] | IO[Any] | pd.DataFrame


def name_of(source: Source) -> str:
    """What messages call a source."""
    if isinstance(source, str | os.PathLike):
        return "standard input" if source == "-" else Path(source).name or str(source)
    return "the DataFrame" if isinstance(source, pd.DataFrame) else "the input"


def open_grid(source: Source, options: Options, find_header: HeaderFinder, report: Report) -> Grid:
    """The cells of a source. Its format is told from its content, not from its name."""
    if isinstance(source, pd.DataFrame):
        return frame_grid(source)
    content = _content(source)
    if isinstance(content, bytes):
        if kind := foreign_format(content):
            raise DataError(
                f"{name_of(source)} is {kind}, which is not read. Save the table as CSV or xlsx, "
                "or give it as a DataFrame."
            )
        if content.startswith((XLSX, XLS)):
            return workbook_grid(content, options.sheet, find_header, report)
        content = decoded(content, options.encoding, report)
    if inp.is_inp(content, options.layout):
        return inp.inp_grid(content, options, report)
    return text_grid(content, find_header)


def _content(source: Any) -> bytes | str:
    too_large = DataError(f"{name_of(source)} is over the limit of {MAX_BYTES:,} bytes.")
    is_path = isinstance(source, str | os.PathLike)
    if not (is_path or hasattr(source, "read")):
        raise DataError(
            f"Data are read from a path, an open file or a DataFrame; got {type(source).__name__}."
        )
    try:
        if not is_path:
            content = source.read(MAX_BYTES + 1)
        elif source == "-":
            content = getattr(sys.stdin, "buffer", sys.stdin).read(MAX_BYTES + 1)
        else:
            with open(os.path.expanduser(source), "rb") as file:
                size = os.fstat(file.fileno()).st_size
                content = None if size > MAX_BYTES else file.read(size or MAX_BYTES + 1)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise DataError(f"Cannot read {source if is_path else 'the input'}: {cause}.") from error
    if content is None or len(content) > MAX_BYTES:
        raise too_large
    return content
