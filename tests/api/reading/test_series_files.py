"""One series, as statistics offices, finance sites and loggers write it."""

import numpy as np
import pandas as pd
import pytest
from support.written_files import handed_over

VALUES = np.round(50 + 30 * (np.arange(24) >= 14) + np.sin(np.arange(24)), 1)
WITH_GAP = np.where(np.arange(24) == 5, np.nan, VALUES)
YEARS = list(range(1990, 2014))
DAYS = pd.date_range("2021-03-01", periods=24)
MONTHS = pd.date_range("2019-01-01", periods=24, freq="MS")
HOURS = pd.date_range("2021-03-13 09:00", periods=24, freq="h")
QUARTERS = pd.period_range("2000", periods=24, freq="Q")


def lines(labels, form="{},{}", values=VALUES, order=range(24)):
    return "".join(form.format(labels[at], values[at]) + "\n" for at in order)


def with_cell(cell, at=5, values=VALUES):
    return [cell if row == at else value for row, value in enumerate(values)]


@pytest.fixture
def series(tmp_path):
    return lambda content, flags="": handed_over(
        f"change-points {flags}", tmp_path / "a.csv", content
    )


@pytest.mark.parametrize("order", [range(23, -1, -1), np.arange(24) * 7 % 24], ids=["back", "any"])
@pytest.mark.parametrize(
    ("heading", "labels"),
    [
        *(("Date", DAYS.strftime(form)) for form in ("%F", "%m/%d/%Y", "%d.%m.%y", "%Y%m%d")),
        *(("when", DAYS.strftime(form)) for form in ('"%b %d, %Y"', "%d-%b-%y", "%d %B %Y")),
        *(("x", MONTHS.strftime(form)) for form in ("%Y-%m", "%YM%m", "%Y %b", "%b-%y", "%m/%Y")),
        *(("period", QUARTERS.strftime(form)) for form in ("%YQ%q", "%Y-Q%q", "Q%q %Y")),
        *(("Time", HOURS.strftime(form)) for form in ("%m/%d/%y %I:%M:%S %p", "%FT%T+01:00")),
        *((heading, YEARS) for heading in ("Year", "", "TIME_PERIOD", "fiscal_year")),
        ("year", [f"{year}/{(year + 1) % 100:02}" for year in YEARS]),
        ("timestamp", 1_600_000_000 + 60 * np.arange(24)),
        ("day", range(1, 25)),
        ("census", range(1900, 2020, 5)),
        *(("month", MONTHS.strftime(form)) for form in ("%m/%y", "%y-%b", "%d%b%Y")),
        ("Time (s)", np.arange(24) / 2),
        ("year,month", MONTHS.strftime("%Y,%m")),
        ("Year,Month", MONTHS.strftime("%Y,%B")),
        ("year,quarter", QUARTERS.strftime("%Y,Q%q")),
        ("Date,Time", HOURS.strftime("%d/%m/%Y,%H:%M")),
        ("YY,MM,DD,hh,mm", HOURS.strftime("%Y,%m,%d,%H,%M")),
    ],
)
def test_rows_are_put_in_the_order_of_time(heading, labels, order, series):
    read = series(f"{heading},value\n" + lines(list(labels), order=order))
    np.testing.assert_array_equal(read.data, VALUES)
    assert "sorted by" in read.told


@pytest.mark.parametrize(
    ("heading", "labels"),
    [
        ("depth", np.arange(24, 0, -1) * 1.5),
        ("time", np.round(np.cos(np.arange(24)) + 2, 3)),
        ("month", np.arange(6, 30) % 12 + 1),
        ("year", np.arange(90, 114) % 100),
        ("time", pd.date_range("2020-01-01 23:50", periods=24, freq="min").strftime("%H:%M")),
        ("year,month", [f"{2000 + at // 12},{(at + 9) % 12 + 1}" for at in range(24)]),
        ("year,season", [f"{2000 + at // 2},{('wet', 'dry')[at % 2]}" for at in range(24)]),
    ],
)
def test_what_only_looks_out_of_order_stays(heading, labels, series):
    read = series(f"{heading},value\n" + lines(list(labels)), "--column value")
    np.testing.assert_array_equal(read.data, VALUES)


@pytest.mark.parametrize(
    ("dates", "form"),
    [
        *((MONTHS, form) for form in ("%m/%d/%Y", "%d/%m/%Y", "%-m/%-d/%y", "%m-%d-%Y")),
        (MONTHS[:12], "%m/%d/%Y"),
        (MONTHS.delete([4, 15]), "%m/%d/%Y"),
        (MONTHS[::3], "%m/%d/%Y"),
        (MONTHS[::-1], "%m/%d/%Y"),
        (DAYS[:9], "%m/%d/%Y"),
        *((pd.date_range("1955", periods=24, freq="YE"), f) for f in ("%d/%m/%y", "%d-%b-%y")),
        (pd.date_range("1960", periods=60, freq="YE"), "%m/%d/%y"),
        (pd.date_range("1930", periods=20, freq="YE"), "%d.%m.%y"),
        (pd.date_range("2021-03-01", periods=60), "%y-%m-%d"),
    ],
)
def test_dates_in_doubt_are_settled_by_their_spacing_and_the_doubt_is_told(dates, form, series):
    written = [day.strftime(form.replace("%-", "%")) for day in dates]
    if "%-" in form:
        written = ["/".join(part.lstrip("0") for part in day.split("/")) for day in written]
    read = series("when,value\n" + "".join(f"{day},1.5\n" for day in written))
    assert list(read.data.index) == sorted(dates)
    assert "to be sure" in read.warned


def test_a_flag_settles_day_and_month(series):
    read = series("when,value\n" + lines(MONTHS.strftime("%m/%d/%Y")), "--dates day-first")
    assert read.data.index[1] == pd.Timestamp("2019-01-02")
    assert not read.warned


@pytest.mark.parametrize(
    "mark",
    [
        *[
            ".",
            "..",
            "...",
            ":",
            "-",
            "--",
            "—",
            "*",
            "****",
            "?",
            "n.a.",
            "n/d",
            "x",
            "[x]",
            "(D)",
            "\\N",
            ".a",
            "#DIV/0!",
            "None",
            "NAN",
            "MM",
        ],
        ": c",
    ],
)
@pytest.mark.parametrize("at", [0, 5, 23])
def test_marks_for_a_gap(mark, at, series):
    read = series("DATE,RATE\n" + lines(DAYS.strftime("%F"), values=with_cell(mark, at)))
    np.testing.assert_array_equal(read.data, with_cell(np.nan, at))


@pytest.mark.parametrize(
    "code", ["-999", "-9999", "-99.99", "-999.9", "-99", "-9.99", "-32768", "-1e20"]
)
def test_a_code_for_a_gap_is_named(code, series):
    content = "year,value\n" + lines(YEARS, values=with_cell(code))
    read = series(content)
    np.testing.assert_array_equal(read.data, WITH_GAP)
    assert f"{float(code):.7g} in column 'value' is likely a mark" in read.warned
    assert series(content, "--na ''").data.iloc[5] == float(code)


@pytest.mark.parametrize(
    ("code", "values"),
    [(999, VALUES), (9999.9, VALUES), (32767, VALUES), (1e20, VALUES), (-999, VALUES - 60)],
)
def test_a_code_that_could_be_a_value_stays_one_and_is_named(code, values, series):
    cells = with_cell(code, values=values)
    read = series("year,value\n" + lines(YEARS, values=cells))
    np.testing.assert_array_equal(read.data, cells)
    assert f"read as a number. If it is one, pass --na={code:.7g}" in read.warned


def test_a_code_in_one_column_may_be_a_value_in_the_next(series):
    profits = with_cell(-999, values=VALUES * 20 - 1500)
    cells = [f"{a},{b}" for a, b in zip(with_cell(-999), profits, strict=True)]
    read = series("year,a,b\n" + lines(YEARS, values=cells), "--column a --column b")
    np.testing.assert_array_equal(read.data, np.transpose([WITH_GAP, profits]))


def test_a_number_among_its_like_is_no_code_unless_it_is_named(series):
    content = "year,value\n" + lines(YEARS, values=with_cell(-999, values=VALUES * 100 - 7000))
    assert series(content).data.iloc[5] == -999
    assert np.isnan(series(content, "--na=-999.0").data.iloc[5])
    worded = "year,value\n" + lines(YEARS, values=with_cell("ERR"))
    np.testing.assert_array_equal(series(worded, "--na ERR").data, WITH_GAP)


@pytest.mark.parametrize("flag", [" p", " ep", "p", "*", " (r)", "[e]", " E", "†", " [note 2]"])
@pytest.mark.parametrize("separator", "\t; ")
def test_a_flag_after_a_number_is_left_out(flag, separator, series):
    if separator == " " and "note" in flag:
        separator = ","
    cells = [f"{value}{flag * (at in (0, 22, 23))}" for at, value in enumerate(VALUES)]
    read = series(f"year{separator}value\n" + lines(YEARS, f"{{}}{separator}{{}}", cells))
    np.testing.assert_array_equal(read.data, VALUES)
    assert "flag" in read.told


DATED = lines(DAYS.strftime("%F"))
TWICE = lines(DAYS.strftime("%F"), "{},1.5,{}")


@pytest.mark.parametrize(
    ("above", "body", "column"),
    [
        ("# Means\n# of a year\n#\n# year  value\n", lines(YEARS, "{}  {}"), "value"),
        ("# year,value\n", lines(YEARS), "value"),
        ("% Columns: year value\n%-------\n", lines(YEARS, "{}\t{}"), "value"),
        ("// year   level (m)\n", lines(YEARS, "{} {}"), "level(m)"),
        ("#YY WSPD\n#yr m/s\n", lines(YEARS, "{} {}"), "wspd"),
        ("% Year, Unc., Anom.\n", TWICE.replace(",", " "), "anom."),
        ("! year value\n! made on 3 May\n", lines(YEARS, "{} {}"), "value"),
        (",Open,Close\n,ABC,ABC\n", TWICE, "Close"),
        ("date,depth\n,-\n", DATED, "depth"),
        ("agency,date,flow\n5s,20d,14n\n", lines(DAYS.strftime("%F"), "USGS,{},{}"), "flow"),
        ("#,level\n", lines(range(24)), "level"),
        ("Price,Close\nTicker,ABC\nDate,\n", DATED, "Close"),
        ("Ticker,ABC,ABC\nPrice,Open,Close\nDate,,\n", TWICE, "Close"),
        ("Price,Close,Close\nTicker,A,B\nDate,,\n", TWICE, "Close B"),
        (",2019,2020,2020\nDate,M,M,F\n", TWICE.replace(",1.5", ",0,1.5"), "2020 F"),
        ("Date,Temp,\n,min,max\n", TWICE, "max"),
        ("Date,Rain,Temp,\n,,min,max\n", TWICE.replace(",1.5", ",0,1.5"), "Temp max"),
        ("Time,depth\nLocal,Metres\n", DATED, "depth"),
        ("Interval,60\nsite,depth\n", lines([f"s{at}" for at in range(24)]), "depth"),
        ("date,rain,depth\n,mm,m\n", TWICE, "depth"),
        ("TOA5,CR1000,1,2,3\nTIMESTAMP,RECORD,AirT\nTS,RN,Deg C\n,,Avg\n", TWICE, "AirT"),
        ("latitude,elevation\n52.5,38\n\ntime,rain\n", DATED, "rain"),
        (
            "Title:  Rate\nSource:  Office\nUnits: Percent\n\nDATE VALUE\n",
            DATED.replace(",", " "),
            "value",
        ),
        (
            "Land and Ocean\nBase Period: 1901-2000\nMissing: -999\nYear,Value\n",
            lines(YEARS),
            "value",
        ),
        (
            '"Title","GDP"\n"CDID","ABMI"\n"PreUnit",""\n"Unit","m"\n"Release date","28-06-2024"\n'
            '"Important notes",\n' + "".join(f'"{year}","7"\n' for year in range(2000, 2006)),
            lines(QUARTERS.strftime("%Y Q%q"), '"{}","{}"'),
            "GDP",
        ),
    ],
)
def test_headers_in_comments_and_in_several_rows(above, body, column, series):
    np.testing.assert_array_equal(series(above + body, f"--column '{column}'").data, VALUES)


@pytest.mark.parametrize(
    "footer",
    [
        "Total,1512\n",
        "Mean,63\nMedian,51\nMax,81\nN,24\n",
        "\nAverage 1990-2013,63\n",
        "\nSource: the office, 2024, table 3\nNote: provisional\n",
        ",\nData from database: Indicators,\nLast Updated: 06/28/2024,\n",
        '"Downloaded on 3 May, for personal use"\n',
        "\n1. Provisional figure\n* Revised\n",
        "# end of the log\n",
        "\n" + "A long note on the methods of 2020, in many lines\n" * 40,
    ],
)
@pytest.mark.parametrize(
    "labels", [YEARS, range(24), DAYS.strftime("%F"), [f"site {at}" for at in range(24)]]
)
def test_footers_and_summaries_are_left_out_with_a_word(footer, labels, series):
    if "Average" in footer and labels[0] == "site 0":
        footer = "\nAverage (all),63\n"
    read = series("key,value\n" + lines(labels) + footer, "--column value")
    np.testing.assert_array_equal(read.data, VALUES)
    assert "left out the last" in read.told


@pytest.mark.parametrize("between", ["Subtotal,600", "# restarted, at noon", "year,value"])
def test_what_interrupts_the_rows_is_left_out_with_its_line(between, series):
    halves = [lines(YEARS, order=rows) for rows in (range(12), range(12, 24))]
    read = series("year,value\n" + f"{between}\n".join(halves))
    np.testing.assert_array_equal(read.data, VALUES)
    assert "left out line 14" in read.told


def test_a_summary_is_known_in_any_column_of_years(series):
    content = "geo,year,value\n" + lines(YEARS, "A,{},{}") + "A,Total,1512\n"
    np.testing.assert_array_equal(series(content).data, VALUES)


def test_empty_rows_are_counted(series):
    assert "left out 2 empty rows" in series("a,b\n1,5\n,\n7,2\n,\n3,4\n", "--column a").told


@pytest.mark.parametrize("last", ["Max,80.2", "South Sudan,", "#tag,80.2"])
def test_a_last_name_is_no_footer(last, series):
    assert len(series("name,value\nAda,1.5\nBo,2.5\nCy,3.5\n" + last).data) == 4


def across(labels, separator=","):
    return separator.join(map(str, labels))


@pytest.mark.parametrize(
    ("content", "row"),
    [
        (f"country,{across(YEARS)}\nA,{across(VALUES + 1)}\nB,{across(WITH_GAP)}\n", "b"),
        (
            f'"Data Source","WDI",\n\nName,Code,1989,{across(YEARS)},2014,\n'
            f"Aland,ALA,,{across(VALUES)},,\nBorduria,BOR,,{across(with_cell(''))},,\n",
            "BOR",
        ),
        (
            f"Name,Code,{across(f'{year} [YR{year}]' for year in YEARS)}\n"
            f"A,AA,{across(['..'] * 24)}\n"
            f"B,BB,{across(with_cell('..'))}\n{',' * 25}\nLast Updated: 06/28/2024{',' * 25}\n",
            "B",
        ),
        (
            "freq,unit,geo\\TIME_PERIOD\t"
            + across(QUARTERS[::-1].strftime("%Y-Q%q "), "\t")
            + "\nQ,PC,AT\t"
            + across(with_cell("80.0 p", 0), "\t")
            + "\nQ,PC,BE\t"
            + across(with_cell(": ")[::-1], "\t"),
            "BE",
        ),
        (f",{across(f'X{year}' for year in YEARS)}\nA,{across(VALUES)}\nB,{across(WITH_GAP)}", "B"),
        (f"site,{across(DAYS.strftime('%m/%d/%y'))}\nonly,{across(WITH_GAP)}\n", None),
        (
            f"Year,{across(MONTHS[:12].strftime('%b'))},J-D\n"
            f"2019,{across(with_cell('***')[:12])},1\n2020,{across(VALUES[12:])},2\n",
            None,
        ),
    ],
)
def test_periods_across_the_columns(content, row, series):
    np.testing.assert_array_equal(series(content, f"--column {row}" if row else "").data, WITH_GAP)


def test_each_row_of_years_can_be_analysed(series):
    content = f"country,{across(YEARS)}\nA,{across(VALUES)}\nB,{across(-VALUES)}\nC{',' * 24}\n"
    with pytest.raises(
        ValueError, match=r"rows 'A', 'B', 'C', or analyse each with --by 'country'"
    ):
        series(content)
    read = series(content, "--by country")
    assert list(read.data) == ["A", "B"]
    np.testing.assert_array_equal(read.data["B"], -VALUES)
    assert "'C', with fewer than two values" in read.told


@pytest.mark.parametrize("command", ["change-points", "isotonic"])
@pytest.mark.parametrize("interleaved", [False, True])
@pytest.mark.parametrize(
    ("heading", "form", "labels"),
    [
        ("geo,year,rate", "{group},{0},{1}", YEARS),
        ("date,geo,rate", "{0},{group},{1}", DAYS.strftime("%F")),
        ("geo,Periode,rate", "{group},{0},{1}", YEARS),
        ("geo,t,rate", "{group},{0},{1}", range(24)),
        ("geo,year,month,rate", "{group},{0},{1}", MONTHS.strftime("%Y,%m")),
        ("LAST UPDATE,geo,TIME_PERIOD,rate", "28/06/24 23:00:00,{group},{0},{1}", QUARTERS),
        ("LAST UPDATE,geo,TIME_PERIOD,rate", "28/06/24 23:00:00,{group},{0},{1}", YEARS),
    ],
)
def test_a_long_table_is_refused_or_split(heading, form, labels, interleaved, command, tmp_path):
    groups = {"7": VALUES, "8": -VALUES} if interleaved else {"AT": VALUES, "BE": -VALUES}
    blocks = [
        lines(labels, form.replace("{group}", name), values).splitlines()
        for name, values in groups.items()
    ]
    content = "\n".join([heading, *np.ravel(blocks, "F" if interleaved else "C")])
    with pytest.raises(ValueError, match=r"repeat for each 'geo'.*--by geo"):
        handed_over(f"{command} --column rate", tmp_path / "a.csv", content)
    read = handed_over(f"{command} --column rate --by GEO", tmp_path / "a.csv")
    assert {name: list(y) for name, y in read.data.items()} == {
        name: list(values) for name, values in groups.items()
    }
    assert len(handed_over(f"{command} --column rate --keep-order", tmp_path / "a.csv").data) == 48


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (with_cell(1994, values=YEARS), "repeat, as 1994 does"),
        (with_cell("", values=DAYS.strftime("%F")), "Row 6 of the data has nothing for its date"),
    ],
)
def test_a_date_that_repeats_or_is_absent_is_refused(labels, message, series):
    with pytest.raises(ValueError, match=message):
        series("date,value\n" + lines(labels), "--column value")


def test_dates_that_cannot_be_read_are_not_passed_over_in_silence(series):
    labels = [f"{day} März 2021" for day in range(24, 0, -1)]
    assert "could not all be read as dates" in series("Datum,Wert\n" + lines(labels)).warned


@pytest.mark.parametrize("written", ["Tempe\u0301rature", "Température"])
@pytest.mark.parametrize("typed", ["tempe\u0301rature", "Température"])
def test_accents_match_however_they_are_encoded(written, typed, series):
    read = series(f"date,x,{written}\n" + TWICE, f"--column {typed}")
    assert read.data.name == "Température"
