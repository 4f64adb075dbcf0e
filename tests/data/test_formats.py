"""Workbooks old and new, and the formats that are only named."""

import datetime
import gzip
import io
import sqlite3
import struct
import zipfile
from contextlib import closing

import openpyxl
import pytest
import xlwt

from mbt_bayes import DataError, read_life_vectors, read_rates
from tests.data.samples import CASES, CLEAN, LIVES, ROWS


def old_workbook(path, rows, number_format="General"):
    book = xlwt.Workbook()
    book.add_sheet("About").write(0, 0, "Our birds")
    sheet, style = book.add_sheet("Data"), xlwt.easyxf(num_format_str=number_format)
    for r, row in enumerate(rows):
        for c, cell in enumerate(row):
            if str(cell).isdigit():
                sheet.write(r, c, int(cell))
            else:
                sheet.write(r, c, cell, style)
    book.save(path)
    return path


def test_an_old_workbook_gives_the_clean_result(tmp_path):
    assert read_life_vectors(old_workbook(tmp_path / "b.xls", ROWS)) == LIVES


def test_an_old_workbooks_dates_are_dates(tmp_path):
    life = ["A", "", "F", datetime.date(2000, 6, 1), datetime.date(2002, 5, 1)]
    rows = [["id", "mother", "sex", "birth", "death"], life]
    assert read_life_vectors(old_workbook(tmp_path / "b.xls", rows, "DD/MM/YY"))[0] == [0, 0, -1]


@pytest.mark.parametrize(
    ("number_format", "shown"),
    [('0.0"%"', 0.009), (r"0.0\%", 0.009), ('0.0" \u2030"', 0.0009), ("0%", 0.9), ("0.0_%", 0.9)],
)
def test_a_cell_is_read_as_its_format_shows_it(tmp_path, number_format, shown):
    path = old_workbook(tmp_path / "b.xls", [["age", "qx", "bx"], [0, 0.9, 1]], number_format)
    assert read_rates(path).mortality[0] == pytest.approx(shown)


def test_a_per_cent_sign_that_is_only_printed_does_not_multiply():
    assert read_rates(CASES / "literal_percent.xlsx").mortality[0] == pytest.approx(0.009)


def test_a_sheet_is_chosen_when_a_workbook_is_joined_to_a_text_file(tmp_path, file):
    book = openpyxl.Workbook()
    for name, mortality in (("Males", 0.5), ("Females", 0.25)):
        sheet = book.create_sheet(name)
        sheet.append(["age", "qx"])
        sheet.append([0, mortality])
    book.save(path := tmp_path / "q.xlsx")
    births = file("age,bx\n0,2\n")
    assert read_rates([births, path], sheet="Females").mortality[0] == 0.25
    with pytest.raises(DataError, match=r"no sheet 'Hens'.*'Males', 'Females'"):
        read_rates([path, births], sheet="Hens")
    with pytest.raises(DataError, match="no workbook"):
        read_rates(births, sheet="Females")


def zipped(member):
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        archive.writestr(member, CLEAN)
    return content.getvalue()


def database():
    with closing(sqlite3.connect(":memory:")) as connection:
        connection.execute("create table birds (id text)")
        return connection.serialize()


FOREIGN = {
    "SQLite": database(),
    "R data": gzip.compress(b"X\n" + struct.pack(">3i", 3, 0x40300, 0x30500)),
    "RData": b"RDX3\nX\n" + bytes(20),
    "dBase": struct.pack("<4BIHH20x", 3, 120, 5, 17, 40, 65, 11) + b"ID",
    "gzip": gzip.compress(CLEAN.encode()),
    "OpenDocument": zipped("content.xml"),
    "zip archive": zipped("birds.csv"),
    "web page": b"<html><table><tr><td>id</td></tr></table></html>",
}


@pytest.mark.parametrize("name", FOREIGN)
def test_a_format_that_is_not_read_is_named(file, name):
    with pytest.raises(DataError, match=f"{name}.*Save the table as CSV"):
        read_life_vectors(file(FOREIGN[name]))


def test_text_under_a_printed_per_cent_sign_is_in_per_cent_too(tmp_path):
    path = old_workbook(tmp_path / "b.xls", [["age", "qx", "bx"], [0, "0.9", 1]], '0.0"%"')
    assert read_rates(path).mortality[0] == pytest.approx(0.009)
