"""From bytes to text, in whichever encoding they were saved."""

from __future__ import annotations

import codecs
import re

from mbt_bayes.errors import DataError
from mbt_bayes.io.report import Report, option

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = [f"cp{page}" for page in (*range(1250, 1259), 874, 932, 936, 949, 950)]


def decoded(content: bytes, encoding: str | None = None, report: Report | None = None) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or a Windows code page, without its mark.

    A code page can only be guessed; the guess is noted in ``report``, if there is one.
    """
    encoding = encoding or next((e for mark, e in _MARKS.items() if content.startswith(mark)), None)
    start = content[:4096]
    if encoding is None and start.count(0) > len(start) / 4:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        return content.decode(encoding or "utf-8")
    except LookupError as error:
        raise DataError(f"{option('encoding', encoding)} is not a text encoding.") from error
    except UnicodeError as error:
        if encoding:
            raise DataError(
                f"The file is cut short or is not {encoding} text ({error}). Save it as CSV or "
                f"xlsx, or name its encoding with {option('encoding')}."
            ) from error
    _refuse_mixed(content)
    encoding = _code_page(content)
    if report is not None:
        report.note(
            f"The file is not UTF-8 and is read as {encoding}, which matters only to accented "
            f"names; {option('encoding')} sets another."
        )
    return content.decode(encoding, errors="backslashreplace")


def _refuse_mixed(content: bytes) -> None:
    """In a mixture of encodings, one animal's name would be read in two ways."""
    text = content.decode("utf-8", errors="replace")
    broken = text.count("\ufffd")
    if len(text) - len(text.encode("ascii", errors="ignore")) > 2 * broken:
        line = text.count("\n", 0, text.index("\ufffd")) + 1
        raise DataError(
            f"The file is UTF-8, except on line {line}. Type the accented letters there again, "
            f"or name the file's encoding with {option('encoding')}."
        )


def _code_page(content: bytes) -> str:
    from charset_normalizer import from_bytes

    sample = b"\n".join(line for line in content[:1_000_000].splitlines() if not line.isascii())
    # A few accents among Latin letters tell no code page from another: take the commonest.
    if not re.search(rb"[\x80-\xff]{3}", sample):
        return "cp1252"
    best = from_bytes(sample[:20_000], cp_isolation=_CODE_PAGES).best()
    return "cp1252" if best is None else best.encoding
