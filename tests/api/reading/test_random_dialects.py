"""Random tables in random dialects read back equal, or are refused with a cause."""

import csv
import gzip
import io
import warnings

import numpy as np
import pandas as pd
from support.written_files import write

import slabwise as sw

NAMES = ["x", "y", "flow", "Température", "Sea level", "rate (%)", "a_1", "M", "cost, net", "n"]
PLACES = ["Aland", "Côte Sud", "North, Upper", "St. Mary's", "Max", "B-52", "Zed", "No 7"]
GAPS = ["", "NA", "N/A", "NaN", "null", ".", "..", ":", "-", "***", "n.a.", "#N/A"]
DATES = ["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%d/%m/%y", "%d %b %Y", "%Y/%m/%d %H:%M", "%b %d, %Y"]
TITLES = [[], [], ["Table 3"], ["Flow of the river, by year", ""], ["# made in 2024", "#"]]
FOOTERS = [[], [], ["", "Source: the office, 2024"], ["Note: provisional"], ["# end"]]


def pick(rng, options):
    return options[rng.integers(len(options))]


def random_labels(rng, n_rows):
    """Return an index and its cells."""
    kind = pick(rng, ["none", "years", "dates", "names", "unnamed"])
    if kind == "none":
        return pd.RangeIndex(n_rows), None
    if kind == "dates":
        start = pd.Timestamp("1975-01-01") + pd.Timedelta(days=int(rng.integers(15_000)))
        days = pd.date_range(start, periods=n_rows, freq=pick(rng, ["D", "W", "MS"]), name="date")
        days = days[:: pick(rng, [1, -1])]
        return days, list(days.strftime(pick(rng, DATES)))
    index = {
        "years": pd.Index(1950 + np.arange(n_rows), name="year"),
        "names": pd.Index([f"{pick(rng, PLACES)} {at}x" for at in range(n_rows)], name="place"),
        "unnamed": pd.Index(np.arange(n_rows) + 1),
    }[kind]
    return index, list(map(str, index))


def random_column(rng, n_rows, decimal, gap):
    """Return numbers and their cells."""
    places = pick(rng, [0, 1, 2, 3, 5])
    scale = 10.0 ** rng.integers(0, 6)
    values = np.round(rng.normal(pick(rng, [0, 3]), 1, n_rows) * scale, places) + 0.0
    group = pick(rng, ["", "", "", {".": ",", ",": "."}[decimal], "\u00a0"])
    dress = pick(rng, ["{}"] * 5 + ["{}%", "${}", "{} €"])
    if group == "." and not places:
        group = ""  # Or the file would be, byte for byte, that of a table with three decimals.
    marks = str.maketrans({".": decimal, ",": group})
    cells = [dress.format(f"{value:,.{places}f}".translate(marks)) for value in values]
    for at in np.flatnonzero(rng.random(n_rows) < pick(rng, [0, 0, 0.1])):
        cells[at] += pick(rng, [" p", " e", "*"])
    for at in np.flatnonzero(rng.random(n_rows) < pick(rng, [0, 0.15]))[: n_rows // 3]:
        values[at], cells[at] = np.nan, gap
    return values, cells


def random_file(rng):
    n_rows, n_columns = pick(rng, [3, 5, 12, 40]), pick(rng, [1, 2, 3, 6])
    separator, decimal, gap = pick(rng, ",,;\t| "), pick(rng, "..,"), pick(rng, GAPS)
    if separator == " " or n_columns == 1:
        gap = gap or "NA"
    names = list(rng.permutation(NAMES)[:n_columns])
    index, labels = random_labels(rng, n_rows)
    values, cells = zip(*(random_column(rng, n_rows, decimal, gap) for _ in names), strict=True)
    rows = [names, *map(list, zip(*cells, strict=True))]
    if labels:
        rows = [[label, *row] for label, row in zip([index.name or "", *labels], rows, strict=True)]
        if index.name and rng.random() < 0.2:
            rows.append(["Total", *cells[0][:1] * n_columns])
    elif n_columns == 1:
        separator = ","  # Nothing else would show that its commas are no separators.
    text = io.StringIO()
    quoting = csv.QUOTE_ALL if separator == " " or rng.random() < 0.3 else csv.QUOTE_MINIMAL
    csv.writer(text, delimiter=separator, quoting=quoting, lineterminator="\n").writerows(rows)
    lines = [*pick(rng, TITLES), *text.getvalue().splitlines(), *pick(rng, FOOTERS), ""]
    content = pick(rng, ["\n", "\r\n", "\r"]).join(lines)
    encoded = content.encode(pick(rng, ["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    table = pd.DataFrame(dict(zip(names, values, strict=True)), index)
    if not (labels or gap):
        table = table.dropna(how="all").reset_index(drop=True)  # An empty row is no data.
    return table, content, gzip.compress(encoded) if rng.random() < 0.2 else encoded


def is_equal(read, table):
    return (
        list(read.columns) == list(table.columns)
        and list(read.index) == list(table.index)
        and np.array_equal(read.to_numpy(float), table.to_numpy(), equal_nan=True)
    )


def outcome_of(seed, path):
    """Return what became of one file. Only a doubt that names its flag excuses a difference."""
    table, content, encoded = random_file(np.random.default_rng(seed))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            read = sw.read_table(write(path, encoded))
        except ValueError as error:
            return ("refused" if len(str(error).partition(": ")[2]) > 10 else "no cause"), content
    if any(dtype.kind == "O" for dtype in read.dtypes):
        return "text, which a model refuses", content
    if is_equal(read, table):
        return "equal", content
    told = " ".join(str(each.message) for each in caught)
    is_told = any(flag in told for flag in ("decimal=", "day_first=", "na_values="))
    return ("in doubt, and told" if is_told else "silently different"), content


def test_no_table_is_silently_different(tmp_path):
    outcomes = [outcome_of(seed, tmp_path / "a.csv") for seed in range(800)]
    assert [each for each in outcomes if each[0] in ("silently different", "no cause")] == []
    assert sum(outcome == "equal" for outcome, _ in outcomes) > 0.95 * len(outcomes)
