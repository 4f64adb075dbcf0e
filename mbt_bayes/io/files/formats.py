"""Telling the format of a file that is not read, so that a refusal can name it."""

from __future__ import annotations

import io
import re
import zipfile
import zlib

XLSX, XLS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"  # how the two kinds of workbook start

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


def foreign_format(content: bytes) -> str | None:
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
