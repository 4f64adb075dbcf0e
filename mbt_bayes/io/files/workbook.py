"""Excel workbooks: xlsx, and the older xls."""

from __future__ import annotations

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

from mbt_bayes.data.limits import MAX_BYTES
from mbt_bayes.errors import DataError
from mbt_bayes.io.files.grid import Grid, HeaderFinder, Rows, cell_text, grid_of
from mbt_bayes.io.report import Report, option, some
from mbt_bayes.io.tables.cells import is_numeric

XLSX, XLS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"  # how the two kinds of workbook start
Sheets = dict[str, Callable[[], Rows]]  # a sheet is read only if it is wanted
# The parts of a number format that are printed as they stand, or are only padding.
_LITERAL = re.compile(r'"[^"]*"|\\.|\[[^\]]*\]')
_PADDING = re.compile(r"[_*].")


def workbook_grid(
    content: bytes, sheet: str | None, find_header: HeaderFinder, report: Report
) -> Grid:
    """The cells of the sheet that is named, or of the only one that holds data."""
    try:
        with warnings.catch_warnings():
            # These tell of styles and validation rules that would be lost on saving.
            warnings.filterwarnings("ignore", category=UserWarning, module="openpyxl")
            sheets = _xls_sheets(content) if content.startswith(XLS) else _xlsx_sheets(content)
            wanted = [str(sheet)] if str(sheet) in sheets else list(sheets)
            grids = {name: grid_of(sheets[name]()) for name in wanted}
    except DataError:
        raise
    except Exception as error:  # zip, XML, openpyxl and xlrd have no common class of errors
        raise DataError(
            "The file is damaged, has a password or is not an xlsx or old .xls workbook "
            f"({error}). Save it as xlsx or CSV."
        ) from error
    filled = [name for name, grid in grids.items() if len(grid.lines)]
    found = [name for name in filled if find_header(grids[name].head())[1] > 1] or filled
    if len(found) > 1:
        lacking = "" if sheet is None else f"There is no sheet {sheet!r}. "
        raise DataError(
            f"{lacking}The workbook has data on the sheets {some(map(repr, found))}. "
            f"Choose one, as in {option('sheet', found[0])}."
        )
    if len(filled) > 1:
        report.note(f"The sheet {found[0]!r} is read, of {some(map(repr, filled))}.")
    return replace(grids[found[0]] if found else grid_of([]), sheets=tuple(sheets))


def _xls_sheets(content: bytes) -> Sheets:
    import xlrd

    book = xlrd.open_workbook(file_contents=content, formatting_info=True, logfile=io.StringIO())

    def text(cell: Any) -> str:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return cell_text(xlrd.xldate_as_datetime(cell.value, book.datemode))
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return str(bool(cell.value))
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        style = book.format_map.get(book.xf_list[cell.xf_index].format_key)
        return _shown(cell.value, getattr(style, "format_str", None) or "")

    def rows(sheet: Any) -> Rows:
        for number, cells in enumerate(sheet.get_rows(), 1):
            yield number, _trimmed([text(cell) for cell in cells])

    return {sheet.name: partial(rows, sheet) for sheet in book.sheets()}


def _xlsx_sheets(content: bytes) -> Sheets:
    from openpyxl import load_workbook

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(member.file_size for member in archive.infolist()) > 2 * MAX_BYTES:
            raise DataError(f"Unpacked, the workbook is over the limit of {2 * MAX_BYTES:,} bytes.")
        has_formulas = any(
            re.search(rb"<(\w+:)?f[ >]", archive.read(name))
            for name in archive.namelist()
            if "worksheets/" in name
        )
    values = load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    formulas = load_workbook(io.BytesIO(content), read_only=True) if has_formulas else None
    return {
        sheet.title: partial(_xlsx_rows, sheet, formulas[sheet.title] if formulas else None)
        for sheet in values.worksheets
    }


def _xlsx_rows(values: Any, formulas: Any) -> Iterator[tuple[int, list[str]]]:
    for sheet in (values, formulas or values):
        sheet.reset_dimensions()  # some programs state a wrong size
    written = formulas.iter_rows(values_only=True) if formulas else None
    for number, cells in enumerate(values.iter_rows(), 1):
        texts = [_shown(cell.value, cell.number_format or "") for cell in cells]
        for column, formula in enumerate(next(written) if written else ()):
            # A formula that was never calculated must not pass for an empty cell.
            if formula is not None and not texts[column] and cells[column].data_type == "n":
                texts[column] = str(formula)
        yield number, _trimmed(texts)


def _trimmed(texts: list[str]) -> list[str]:
    while texts and not texts[-1]:
        texts.pop()
    return texts


def _shown(value: object, number_format: str) -> str:
    """A cell's value, with the leading zeros or the per cent sign that its format shows."""
    text = cell_text(value)
    if isinstance(value, int | float) and not isinstance(value, bool):
        if "%" in _PADDING.sub("", _LITERAL.sub("", number_format)):
            return f"{cell_text(value * 100.0)}%"
        if re.fullmatch("00+", number_format):
            return text.zfill(len(number_format))
    # A sign in quotation marks is only printed: the value is in per cent already, even as text.
    sign = _printed_sign(number_format)
    return text.strip() + sign if sign and is_numeric(text) else text


@lru_cache(maxsize=256)
def _printed_sign(number_format: str) -> str:
    sign = re.search("[%\u2030]", "".join(_LITERAL.findall(number_format)))
    return sign[0] if sign else ""
