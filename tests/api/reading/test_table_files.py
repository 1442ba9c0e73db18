"""Tables for regressions and clusters, and the containers that tables come in."""

import bz2
import gzip
import io
import lzma
import sys
import tarfile
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from support.written_files import handed_over, write

import slabwise as sw

TABLE = pd.DataFrame({"flow": [1.5, 2.5, np.nan, 4.0]}, pd.Index(range(1990, 1994), name="year"))
TEXT = TABLE.to_csv().encode()
NUMBERS = np.array([1250, 75, 2000, 425, 12, 3300, 18, 640, 905, 31, 77, 5100])
Y = np.arange(12) / 4


def assert_is_the_table(table):
    pd.testing.assert_frame_equal(table, TABLE, check_index_type=False, check_column_type=False)


@pytest.mark.parametrize(
    ("name", "cells", "expected"),
    [
        *((name, range(1980, 1992), None) for name in ("year", "Jahr", "built")),
        *((name, np.arange(12) * 2.5, None) for name in ("time", "t", "Day", "index")),
        *(
            ("x", [form.format(each) for each in NUMBERS], NUMBERS)
            for form in ("{}%", "{:.1f} %", "${:,}", "£{:,.2f}", "{} €", "USD {}", "{:.1f} kg")
        ),
        *(("x", [form.format(each) for each in NUMBERS], -NUMBERS) for form in ("-${}", "(${:,})")),
        ("date", [f"{year}-01-01" for year in range(2000, 2012)], np.arange(2000, 2012)),
        ("x", [f"{each} kr" for each in range(12)], np.arange(12)),
        ("q", pd.period_range("2000", periods=12, freq="Q"), 2000 + Y),
    ],
)
def test_a_first_column_that_looks_like_labels_is_a_predictor(name, cells, expected, tmp_path):
    content = pd.DataFrame({name: cells, "a": Y**2, "y": Y}).to_csv(index=False)
    X = handed_over("sparse-regression", tmp_path / "a.csv", content).data
    assert list(X.columns) == [name, "a"]
    np.testing.assert_allclose(X[name], cells if expected is None else expected)


@pytest.mark.parametrize(
    ("name", "cells"),
    [("", range(1980, 1992)), ("index", range(12)), ("who", list("abcdefghijkl"))],
)
def test_names_and_a_count_of_the_rows_are_no_predictor(name, cells, tmp_path):
    content = pd.DataFrame({name: cells, "a": Y**2, "y": Y}).to_csv(index=False)
    assert list(handed_over("sparse-regression", tmp_path / "a.csv", content).data) == ["a"]


@pytest.mark.parametrize(
    "cells",
    [
        ["$5", "€7", "$9", "€2"],
        ["40%", "0.3", "25%", "10%"],
        ["1.2k", "3.4M", "5.6k", "7.8k"],
        ["5 kg", "7 g", "9 kg", "2 g"],
        ["10mg", "20mg", "10mg", "20mg"],
        ["M", "F", "M", "M"],
        ["-", "+", "-", "+"],
        ["1e", "2e", "1r", "2r"],
    ],
)
def test_mixed_units_and_codes_stay_text(cells, tmp_path):
    content = pd.DataFrame({"y": Y[:4], "x": cells}).to_csv(index=False)
    assert sw.read_table(write(tmp_path / "a.csv", content)).x.tolist() == cells


@pytest.mark.parametrize("form", ["{:.2f}", "{:.0f}"])
@pytest.mark.parametrize("label", ["", "site"])
@pytest.mark.parametrize(
    "header", [(2000, 2005, 2010, 2015), (2010, 2000, 1990), (1991, 2001, 2012), (2019, 2020)]
)
def test_years_are_a_header(header, label, form, tmp_path, rng):
    rows = [[form.format(x) for x in row] for row in rng.normal(50, 9, (8, len(header)))]
    table = pd.DataFrame(rows, pd.Index(list("abcdefgh"), name=label), header)
    read = handed_over("clustering", tmp_path / "a.csv", table.to_csv(index=bool(label)))
    assert list(read.data.columns) == list(map(str, header))
    np.testing.assert_array_equal(read.data, table.astype(float))


@pytest.mark.parametrize(
    ("content", "n_rows"),
    [
        ("400,410,420,430\n.1,.2,.4,.3\n.5,.1,.2,.2\n", 2),
        ("2.5%,50%,97.5%\n1,2,3\n4,5,7\n", 2),
        ("1990,1995,2003\n1987,1999,1950\n2001,1980,2011\n", 3),
        ("0,10,20,30\n5,15,25,35\n9,19,29,39\n", 3),
    ],
)
def test_a_row_of_numbers_is_a_header_only_if_it_is_unlike_the_rest(content, n_rows, tmp_path):
    assert len(handed_over("clustering", tmp_path / "a.csv", content).data) == n_rows


def zipped(**members):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(f"{name}.csv", content)
    return packed.getvalue()


def tarred(content):
    packed, member = io.BytesIO(), tarfile.TarInfo("a.csv")
    member.size = len(content)
    with tarfile.open(fileobj=packed, mode="w:gz") as archive:
        archive.addfile(member, io.BytesIO(content))
    return packed.getvalue()


def saved(method, **options):
    stream = io.BytesIO()
    getattr(TABLE.reset_index(), method)(stream, **options)
    return stream.getvalue()


CONTAINERS = {
    "a.csv": lambda: TEXT,
    "a.csv.gz": lambda: gzip.compress(TEXT),
    "a.tsv.bz2": lambda: bz2.compress(TEXT.replace(b",", b"\t")),
    "A.CSV.XZ": lambda: lzma.compress(TEXT.decode().encode("utf-16")),
    "a.csv.zst": lambda: pa.compress(TEXT, "zstd", asbytes=True),
    "a.zip": lambda: zipped(API_flow=TEXT, Metadata_Country="code,region\nA,north\n"),
    "a.tar.gz": lambda: tarred(TEXT),
    "a.parquet": lambda: saved("to_parquet"),
    "a.xlsx": lambda: saved("to_excel", index=False),
    "old.dta": lambda: saved("to_stata"),
    "new.dta.gz": lambda: gzip.compress(saved("to_stata", version=118, write_index=False)),
}


@pytest.mark.parametrize("name", CONTAINERS)
def test_each_container_is_read_from_a_file_and_from_standard_input(name, tmp_path, monkeypatch):
    content = CONTAINERS[name]()
    assert_is_the_table(sw.read_table(write(tmp_path / name, content)))
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(content)))
    assert_is_the_table(sw.read_table("-"))


@pytest.mark.parametrize("name", list(CONTAINERS)[1:])
def test_a_container_that_is_cut_short_is_refused(name, tmp_path):
    content = CONTAINERS[name]()
    with pytest.raises(ValueError, match=f"Cannot read '{name}': ."):
        sw.read_table(write(tmp_path / name, content[: len(content) * 2 // 3]))


def test_one_file_of_an_archive_can_be_named(tmp_path):
    path = write(tmp_path / "a.zip", zipped(one="x\n1\n2\n", two=TEXT))
    with pytest.raises(ValueError, match=r"'one\.csv', 'two\.csv', as in FILE:NAME"):
        sw.read_table(path)
    assert_is_the_table(sw.read_table(f"{path}:two.csv"))


@pytest.mark.parametrize(
    ("title", "notes"),
    [
        ("Sheet1", [["Flow at the gauge"], ["Source: the office"]]),
        ("Start", [["Published", 2024], ["Contact", "the office"]]),
        ("Table of contents", [[number, "A table"] for number in range(1, 6)]),
    ],
)
def test_a_sheet_of_notes_is_passed_over(title, notes, tmp_path):
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        pd.DataFrame(notes).to_excel(book, sheet_name=title, header=False, index=False)
        TABLE.to_excel(book, sheet_name="Flow")
    assert_is_the_table(sw.read_table(tmp_path / "a.xlsx"))


def test_one_sheet_of_several_can_be_named(tmp_path):
    path = tmp_path / "a.xlsx"
    with pd.ExcelWriter(path) as book:
        (2 * TABLE).to_excel(book, sheet_name="Rain")
        TABLE.to_excel(book, sheet_name="Flow")
    with pytest.raises(ValueError, match="sheets 'Rain', 'Flow'"):
        sw.read_table(path)
    with pytest.raises(ValueError, match="no sheet 'Snow'"):
        sw.read_table(path, sheet="Snow")
    assert_is_the_table(sw.read_table(f"{path}:Flow"))
    np.testing.assert_array_equal(handed_over("change-points --sheet flow", path).data, TABLE.flow)


def test_an_open_quotation_mark_does_not_swallow_the_rest(tmp_path):
    with pytest.raises(ValueError, match="line 4 is never closed"):
        sw.read_table(write(tmp_path / "a.csv", 'x,note\n1,a\n2,b\n3,"c\n4,d\n5,e\n'))
