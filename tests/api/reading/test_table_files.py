"""Tables for regressions and clusters, and the containers that tables come in."""

import bz2
import gzip
import io
import lzma
import sys
import tarfile
import zipfile

import numpy as np
import openpyxl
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
        ("400,450,520,610\n" + ".1,.2,.4,.3\n.5,.1,.2,.2\n", 2),
        ("400.5;452.25;520\n" + "1;4;2\n5;1;2\n" * 3, 6),
        ("1043,1001\n" + ".1,.2\n.5,.1\n" * 3, 6),
        ("id,610,520,450\n" + "".join(f"s{at},{at},9,{at % 2}\n" for at in range(6)), 6),
        ("1,2,4,5,7,9,12,20,21,25\n" + "3,9,1,25,4,2,8,0,5,1\n0,1,9,2,30,7,8,3,2,40\n" * 3, 6),
        ("400,450,520,610\n[m],[m],[s],[s]\n" + "1.5%,2.5%,4.5%,3.5%\n" * 2, 2),
        ("World,700,800,900\n" + "".join(f"s{at},{at},7,9\n" for at in range(6)), 7),
        ("1,25,170,200\n2,31,165.5,150.5\n3,28,180.5,190.5\n", 3),
        ("0,0,0,0\n" + "5.1,5.2,5.4,5.3\n5.5,5.1,5.2,5.2\n" * 3, 7),
        ("90.5,70.1,80.3\n" + ".1,.2,.4\n.5,.1,.2\n" * 3, 7),
        ("2.000;2.005;2.010;2.015\n0,1;0,2;0,4;0,3\n0,5;0,1;0,2;0,2\n", 2),
        ("1.234,2.345,3.456,4.567\n" + "0.123,0.234,0.012,0.345\n2.123,3.234,1.012,0.345\n" * 3, 7),
        ('0,1\n"2,994","3,009"\n"2,981","3,007"\n', 2),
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


def workbook(path, *rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize(
    ("beside", "expected"),
    [(["1,5", "2,5", "3,25"], [1.5, 2.5, 3.25]), (["1.000,5", 2.125, ".."], [1000.5, 2.125, None])],
)
def test_a_workbooks_numbers_are_never_parsed_again(beside, expected, tmp_path):
    rates = [1.234, 2.345, 12]
    rows = zip("abc", rates, beside, strict=True)
    path = workbook(tmp_path / "a.xlsx", ["Rates"], [], ["site", "rate", "other"], *rows)
    for decimal in (None, ","):
        table = sw.read_table(path, decimal=decimal)
        np.testing.assert_array_equal(table, np.array([rates, expected], float).T)


def test_a_workbooks_dates_and_truth_values_keep_their_types(tmp_path):
    days = list(pd.date_range("2020-01-01", periods=3, freq="36h"))
    rows = zip(days, [days[2], None, days[0]], [True, False, True], [1e-7, 1e21, 0.1], strict=True)
    table = sw.read_table(workbook(tmp_path / "a.xlsx", ["day", "revised", "open", "x"], *rows))
    assert list(table.index) == days
    assert table.revised.tolist() == [days[2], pd.NaT, days[0]]
    assert table[["open", "x"]].to_numpy().tolist() == [[1, 1e-7], [0, 1e21], [1, 0.1]]


@pytest.mark.parametrize(
    ("values", "labels", "expected", "told"),
    [
        ([31, -9, 45, 52], {-9: "refused"}, [31, np.nan, 45, 52], "'-9: refused' .* missing"),
        ([31, 90, 45, 52], {90: "or older"}, [31, 90, 45, 52], "'90: or older' .* numbers"),
        ([-2, -1, 0, 2], {-2: "left", 2: "right"}, [-2, -1, 0, 2], "'2: right' .* numbers"),
    ],
)
def test_a_few_value_labels_make_no_categories(values, labels, expected, told, tmp_path):
    frame = pd.DataFrame({"x": values, "sex": [1, 2, 2, 1]})
    named = {"x": labels, "sex": {1: "male", 2: "female"}}
    frame.to_stata(tmp_path / "a.dta", value_labels=named, write_index=False)
    with pytest.warns(UserWarning, match=told):
        table = sw.read_table(tmp_path / "a.dta")
    np.testing.assert_array_equal(table.x, expected)
    assert table.sex.tolist() == ["male", "female", "female", "male"]


def test_an_empty_cell_of_a_sheets_only_column_is_missing(tmp_path):
    table = sw.read_table(workbook(tmp_path / "a.xlsx", ["flow"], [1.5], [None], [2.5], [4]))
    np.testing.assert_array_equal(table.flow, [1.5, np.nan, 2.5, 4])
