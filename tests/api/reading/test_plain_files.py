import json

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import slabwise as sw
from slabwise.cli import main
from slabwise.reading import read_data, read_edges

CLEAN = pd.DataFrame(
    {"débit": [1120.5, 963.0, np.nan, -0.25, 12000.0], "rain": [1, 2, 3, 5, 8]},
    pd.Index(range(1871, 1876), name="year"),
)
TEXT = CLEAN.to_csv()
GERMAN = "year;débit;rain\n1871;1.120,5;1\n1872;963;2\n1873;;3\n1874;-0,25;5\n1875;12.000;8\n"


@pytest.fixture
def file_of(tmp_path):
    def write(content, name="data.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return write


@pytest.mark.parametrize(
    "content",
    [
        *(
            TEXT.encode(code)
            for code in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")
        ),
        *(TEXT.replace("\n", ending) for ending in ("\r\n", "\r", "\n\n", ",,\n", "\n,,\n")),
        *(CLEAN.to_csv(sep=separator, na_rep="NA") for separator in "\t; |"),
        *(CLEAN.to_csv(na_rep=word) for word in ("N/A", "NaN", "null")),
        CLEAN.to_csv(quoting=1),
        CLEAN.to_csv(decimal=","),
        CLEAN.to_csv(sep=" ", decimal=",", na_rep="NA"),
        CLEAN.reset_index().to_csv(),
        CLEAN.reset_index().to_csv(sep=" ", index_label=False, na_rep="NA"),
        CLEAN.reset_index().to_string(index=False),
        CLEAN.reset_index()[["débit", "year", "rain"]].to_csv(index=False),
        TEXT.replace(",", " , "),
        TEXT.replace("1120.5", '"1,120.5"'),
        "# gauged at Aswan\n# 1871, and on\n" + TEXT,
        "Flow of the Nile,,\n\n" + TEXT,
        "Flow of the Nile, in units\n" + TEXT,
        f"```csv\n{TEXT}```\n",
        TEXT.replace("1120.5", "１１２０．５").replace("-0.25", "－０．２５"),
        "sep=;\n" + GERMAN,
        ("Abfluss des Nils;;\n;;\n" + GERMAN).replace("\n", "\r\n").encode("cp1252"),
        "Débit du Nil\n" + GERMAN.replace(".", "\u202f"),
    ],
    ids=lambda content: repr(content[:24]),
)
def test_text_reads_as_the_clean_file_does(content, file_of):
    pd.testing.assert_frame_equal(
        sw.read_table(file_of(content)), CLEAN, check_index_type=False, check_column_type=False
    )


def test_excel_and_parquet_read_as_the_clean_file_does(tmp_path):
    CLEAN.to_excel(tmp_path / "a.xlsx", startrow=2, startcol=1)
    CLEAN.reset_index().to_parquet(tmp_path / "a.parquet")
    for path in tmp_path.iterdir():
        pd.testing.assert_frame_equal(
            sw.read_table(path), CLEAN, check_index_type=False, check_column_type=False
        )


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("1.5\n2\n3\n", [[1.5], [2], [3]]),
        ("flow\n1,5\n2,25\n3,5\n", [[1.5], [2.25], [3.5]]),
        ("1,5\n2\n3,5\n4\n", [[1.5], [2], [3.5], [4]]),
        ("1,5\n2,7\n3,5\n", [[1, 5], [2, 7], [3, 5]]),
        ('flow\n""\n2\nNA\n4\n', [[np.nan], [2], [np.nan], [4]]),
        ("NA\n2\n3\n", [[np.nan], [2], [3]]),
        ("A title\n1.5 2 7\n3 4 9\n", [[1.5, 2, 7], [3, 4, 9]]),
        (",0,1\n0,5,6\n1,7,8\n", [[5, 6], [7, 8]]),
        ("gene,a,b\nx,,\ny,1,2\nz,3,4\n", [[np.nan, np.nan], [1, 2], [3, 4]]),
        ("a,b\nTRUE,1e3\nfalse,2\n", [[1, 1000], [0, 2]]),
    ],
)
def test_shapes_that_are_easy_to_misread(content, expected, file_of):
    np.testing.assert_array_equal(sw.read_table(file_of(content)).to_numpy(float), expected)


@pytest.mark.parametrize(
    ("content", "message", "first_column"),
    [
        ("a;b\n1.120;1\n963;2\n1.210;4\n", "separates thousands", [1120, 963, 1210]),
        ("a;b\n1,120;1\n2,963;2\n", "is the decimal mark", [1.12, 2.963]),
        ('a,b\n1.234,"1,5"\n2.345,"2,5"\n', "is the decimal mark", [1.234, 2.345]),
        ("a,b\n[m],[kg]\n1,2\n3,4\n5,6\n", "left out as units", [1, 3, 5]),
        ("year,b\n1990,2\n1991,4\nTotal,6\n", "last row", [2, 4]),
        ("Река\n1\n2\n".encode("cp1251"), "Windows-1252", [1, 2]),
        ("a\n1\n\n2\n3\n", "Blank lines", [1, 2, 3]),
        ("0,1\n0.5,1.5\n2.5,3.5\n", "taken as the names", [0.5, 2.5]),
        ("90,70\n" + "1,2\n3,1\n" * 3, "far from the others", [90, 1, 3, 1, 3, 1, 3]),
        ("day,a\n01/02/2020,1\n01/03/2020,2\n", "could be swapped", [1, 2]),
    ],
)
def test_a_guess_is_told(content, message, first_column, file_of):
    with pytest.warns(UserWarning, match=message):
        assert sw.read_table(file_of(content)).iloc[:, 0].tolist() == first_column


def test_the_decimal_mark_can_be_given(file_of):
    assert sw.read_table(file_of("a;b\n1,120;1\n2,963;2\n"), decimal=".").a.tolist() == [1120, 2963]


@pytest.mark.parametrize(
    "layout", ["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%d/%m/%y", "%d %b %Y", "%Y/%m/%d %H:%M"]
)
def test_dates_label_the_rows(layout, file_of):
    days = pd.date_range("2020-01-10", periods=6)
    table = sw.read_table(
        file_of(pd.DataFrame({"x": range(6), "when": days.strftime(layout)}).to_csv(index=False))
    )
    assert list(table.index) == list(days)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.csv", "", "no data"),
        ("a.csv", "a,b\n1,2\n3\n4,5\n6,7\n", "line 3 has 1 fields"),
        ("a.csv", "a,b\n1,2\n3,4,5\n4,5\n6,7\n", "line 3 has 3 fields"),
        ("a.csv", "a,a\n1,2\n", "more than one column"),
        ("a.csv", bytes(range(256)) + b"\0" * 9, "not text"),
        ("a.pkl", "", "can run code"),
        ("a.npy", "not an array", "damaged"),
        ("a.png", "not an image", "not a whole PNG"),
        ("a.xlsx", "not a workbook", "Cannot read"),
        ("a.parquet", "not a table", "Cannot read"),
    ],
)
def test_bad_files_are_refused(name, content, message, file_of):
    with pytest.raises(ValueError, match=message):
        read_data(file_of(content, name))


def test_stray_text_reaches_the_model_with_its_place(file_of):
    table = sw.read_table(file_of("a,b\n1,oops\n2,3\n4,5\n6,7\n"))
    with pytest.raises(ValueError, match="'oops' at row 0, column 'b'"):
        sw.models.change_points(table)


def test_arrays_are_read_and_pickles_are_not(tmp_path):
    np.savez(tmp_path / "two.npz", a=np.eye(2), b=np.ones(3))
    np.save(tmp_path / "objects.npy", np.array([{}]))
    sparse.save_npz(tmp_path / "graph.npz", sparse.csr_array(np.eye(3)))
    assert read_data(f"{tmp_path}/two.npz:b").shape == (3,)
    assert read_edges(tmp_path / "graph.npz").nnz == 3
    with pytest.raises(ValueError, match=r"\['a', 'b'\]"):
        read_data(tmp_path / "two.npz")
    with pytest.raises(ValueError, match="never read"):
        read_data(tmp_path / "objects.npy")


def test_a_grey_png_is_one_channel_and_transparency_is_missing(tmp_path):
    image = np.full((2, 3, 4), [0.4, 0.4, 0.4, 1.0])
    image[0, 1, 3] = 0
    plt.imsave(tmp_path / "a.png", image)
    np.testing.assert_allclose(
        read_data(tmp_path / "a.png"), [[0.4, np.nan, 0.4], [0.4] * 3], atol=0.01
    )


@pytest.mark.parametrize(
    "content",
    [
        "source,target\na,b\nb,c\n",
        "a b\nb c\n",
        "# edges\na\tb\nb\tc\n",
        ",a,b,c\na,0,1,0\nb,1,0,1\nc,0,1,0\n",
    ],
)
def test_edge_lists_and_matrices_give_the_same_graph(content, file_of):
    edges = sw.models.distributions.SpikeSlabLaplacian.edges(read_edges(file_of(content)))
    assert edges == [("a", "b"), ("b", "c")]


@pytest.mark.parametrize("group", [".", "\u00a0"], ids=["German", "French"])
def test_a_spreadsheet_with_a_title_gives_the_clean_answer(group, nile, file_of, capsys):
    rows = "".join(f"{year};{flow:,.1f}\r\n" for year, flow in nile.items())
    saved = "Le Nil à Assouan;\r\nAnnée;Débit\r\n" + rows.translate(
        str.maketrans(",.", group + ",")
    )
    answers = []
    for source in ("example:nile", str(file_of(saved.encode("cp1252")))):
        assert main(["change-points", source, "--json"]) == 0
        answers.append(json.loads(capsys.readouterr().out))
    for key in ("labels", "fitted", "model_probabilities"):
        assert answers[0][key] == answers[1][key]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
@pytest.mark.parametrize("name", ["T °C", "é", "€", "\x1b[31mred\x1b[0m"])
def test_a_short_header_is_enough_to_tell_the_encoding(name, encoding, file_of):
    assert list(sw.read_table(file_of(f"{name},b\n1,2\n3,5\n".encode(encoding)))) == [name, "b"]
