"""Paths, streams and DataFrames, each opened as a grid of cells or refused by its format."""

from __future__ import annotations

import io
import os
import re
import sys
import zipfile
import zlib
from pathlib import Path
from typing import IO, Any, TypeAlias

import pandas as pd

from mbt_bayes.data.limits import MAX_BYTES
from mbt_bayes.errors import DataError
from mbt_bayes.io.files import inp
from mbt_bayes.io.files.delimited import text_grid
from mbt_bayes.io.files.grid import Grid, HeaderFinder, frame_grid
from mbt_bayes.io.files.workbook import XLS, XLSX, workbook_grid
from mbt_bayes.io.report import Options, Report
from mbt_bayes.io.text import decoded

Source: TypeAlias = str | os.PathLike[str] | IO[Any] | pd.DataFrame

_GZIP = b"\x1f\x8b"
_R_DATA = rb"RD[ABX][23]\n|[BX]\n\x00\x00\x00[\x02\x03]|A\n[23]\n\d{6}\n"
_STARTS = {
    rb"SQLite format 3\x00": "an SQLite database",
    _R_DATA: "R data (.rds or .RData)",
    # A version, the day of the last change, and a count of records.
    rb"[\x02-\x05\x30-\x32\x83\x8b\xf5].[\x01-\x0c][\x01-\x1f]...\x00": "a dBase table (.dbf)",
    rb"....Standard (Jet|ACE) DB": "an Access database",
    rb"\$FL[23]": "an SPSS file",
    rb"<stata_dta>|[\x71-\x73][\x01\x02]\x01\x00": "a Stata file",
    rb"\x00{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}": "a SAS file",
    rb"MATLAB \d\.\d MAT-file": "a MATLAB file",
    rb"PAR1\x15": "a Parquet file",
    rb"ARROW1\x00": "an Arrow or Feather file",
    rb"\x89HDF|CDF[\x01\x02]": "a netCDF file, such as a saved fit",
    rb"%PDF": "a PDF",
    rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype html|html|table|\?xml)": "a web page or XML",
    rb"BZh\d1AY|\xfd7zXZ\x00": "compressed by bzip2 or xz, as R data often are",
}
_MEMBERS = {
    "content.xml": "an OpenDocument file, such as .ods",
    "xl/workbook.bin": "a binary workbook (.xlsb)",
    "word/document.xml": "a Word document",
    "Index/Document.iwa": "a Numbers file",
}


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
        if kind := _foreign_format(content):
            raise DataError(
                f"{name_of(source)} is {kind}, which is not read. Save the table as CSV or xlsx, "
                "or give it as a DataFrame."
            )
        if content.startswith((XLSX, XLS)):
            return workbook_grid(content, options.sheet, find_header, report)
        content = decoded(content, options.encoding, report)
    content = content.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    if inp.is_inp(content, options.layout):
        return inp.inp_grid(content, options, report)
    return text_grid(content, find_header)


def _content(source: Any) -> bytes | str:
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
        raise DataError(f"{name_of(source)} is over the limit of {MAX_BYTES:,} bytes.")
    return content


def _foreign_format(content: bytes) -> str | None:
    """What a file is, if it is known to be neither text nor an Excel workbook."""
    if content.startswith(XLSX):
        return _archive(content)
    if content.startswith(_GZIP):
        try:
            inside = zlib.decompressobj(wbits=31).decompress(content[:4096], 64)
        except zlib.error:
            inside = b""
        return _STARTS[_R_DATA] if re.match(_R_DATA, inside) else "compressed by gzip"
    return next((k for start, k in _STARTS.items() if re.match(start, content[:256], re.S)), None)


def _archive(content: bytes) -> str | None:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            members = set(archive.namelist())
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        return None  # a damaged workbook, of which its reader tells
    known = next((kind for member, kind in _MEMBERS.items() if member in members), None)
    return known or (None if "[Content_Types].xml" in members else "a zip archive")
