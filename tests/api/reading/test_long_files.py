"""The middle of a long file is split by Arrow, and must read as its ends do."""

import numpy as np
import pandas as pd
import pytest
from support.written_files import write

import slabwise as sw
from slabwise.reading import grid, text

N_ROWS, MIDDLE = 9000, 4500
TABLE = pd.DataFrame(
    {"a": np.random.default_rng(0).normal(size=N_ROWS), "n": np.arange(N_ROWS) % 7},
    pd.date_range("2020-01-01", periods=N_ROWS, freq="h", name="time", unit="us"),
)
LINES = TABLE.to_csv().splitlines()


def read(tmp_path, lines, encoding="utf-8"):
    return sw.read_table(write(tmp_path / "a.csv", "\n".join(lines).encode(encoding)))


def with_line(line):
    return [*LINES[:MIDDLE], line, *LINES[MIDDLE:]]


def assert_is(table, expected):
    options = {"check_index_type": False, "check_freq": False, "check_exact": True}
    pd.testing.assert_frame_equal(table, expected, **options)


@pytest.mark.parametrize(
    "options",
    [{}, {"sep": ";", "decimal": ","}, {"sep": "\t", "lineterminator": "\r\n"}, {"quoting": 1}],
)
@pytest.mark.parametrize("has_spare_column", [False, True])
def test_only_the_ends_are_split_in_python(options, has_spare_column, tmp_path, monkeypatch):
    split = []
    monkeypatch.setattr(grid, "split_lines", lambda *a: split.append(a) or text.split_lines(*a))
    table = TABLE.assign(**{"": ""}) if has_spare_column else TABLE
    content = f"A title\n\n{table.to_csv(**options)}\nSource: the office\n"
    assert_is(sw.read_table(write(tmp_path / "a.csv", content)), TABLE)
    assert len(split) == 1


@pytest.mark.parametrize("separator", [" , ", " ", "   ", " \t"])
def test_spaces_around_cells(separator, tmp_path):
    assert_is(read(tmp_path, [x.replace(" ", "T").replace(",", separator) for x in LINES]), TABLE)


@pytest.mark.parametrize(
    "line", ["# again", "# a,b,c", "time,a,n", "Subtotal,1,2", "Daily mean,1,2"]
)
def test_an_interruption_is_left_out_with_its_line(line, tmp_path):
    with pytest.warns(UserWarning, match=f"Left out line {MIDDLE + 1} "):
        assert_is(read(tmp_path, with_line(line)), TABLE)


@pytest.mark.parametrize("line", ["", ",,", "  "])
def test_an_empty_row_is_no_data(line, tmp_path):
    assert_is(read(tmp_path, with_line(line)), TABLE)


@pytest.mark.parametrize("line", ["2031-01-01,1", "2031-01-01,1,2,3"])
def test_a_row_of_another_width_is_refused_with_its_line(line, tmp_path):
    with pytest.raises(ValueError, match=f"line {MIDDLE + 1} has"):
        read(tmp_path, with_line(line))


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ("", np.nan),
        ("nA", np.nan),
        ("..", np.nan),
        ("2.5 p", 2.5),
        (' "1,200.5"', 1200.5),
        ("é", "é"),
    ],
)
def test_one_odd_cell(cell, value, tmp_path):
    table = read(tmp_path, with_line(f"2031-01-01,{cell},1"), "cp1252")
    np.testing.assert_equal(table.a.iloc[MIDDLE - 1], value)
    assert table.a.drop(pd.Timestamp("2031")).tolist() == TABLE.a.tolist()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("n_rows", range(400, 2000, 170))
def test_a_footer_is_found_wherever_the_blocks_end(n_rows, encoding, tmp_path):
    lines = [*LINES[: n_rows + 1], "", *["A note on the methods, in many lines"] * 100]
    assert_is(read(tmp_path, lines, encoding), TABLE[:n_rows])


def test_quoted_cells_of_several_lines_are_not_cut(tmp_path):
    table = TABLE.assign(note="one,\n1,2,3,4\n\nand two")
    assert read(tmp_path, [table.to_csv()]).to_numpy().tolist() == table.to_numpy().tolist()
