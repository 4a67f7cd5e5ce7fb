"""Dates, numbers, and tables without a time axis."""

import numpy as np
import pandas as pd
import pytest

from jaxarch.data.files.numbers import parse_numbers
from jaxarch.data.files.table import read_table
from jaxarch.data.files.text import read_text
from jaxarch.data.read import read_panel
from jaxarch.errors import FileWarning, InputError

pytestmark = pytest.mark.filterwarnings("error::jaxarch.errors.FileWarning")

DAYS = pd.date_range("1999-12-28", periods=8)
MONTHS = pd.period_range("1999-08", periods=14, freq="M")
QUARTERS = pd.period_range("1999Q2", periods=7, freq="Q")


@pytest.fixture
def times(tmp_path):
    def read(cells, header="date", **options):
        path = tmp_path / "data.tsv"
        rows = [f"{header}\tA", *(f"{cell}\t{n}.5" for n, cell in enumerate(cells))]
        path.write_text("\n".join(rows), encoding="utf-8")
        return read_panel(path, **options).index

    return read


@pytest.mark.parametrize(
    "pattern",
    [
        "%Y/%m/%d",
        "%Y%m%d",
        "%d/%m/%Y",
        "%m/%d/%Y",
        "%m/%d/%y",
        "%d.%m.%y",
        "%d-%b-%y",
        "%d%b%Y",
        "%b %d, %Y",
        "%A, %d %B %Y",
        "%Y年%m月%d日",
        "X%Y.%m.%d",
        "%Y-%m-%d 00:00:00-05:00",
        "%Y-%m-%dT00:00:00.000Z",
        "%m/%d/%Y 12:00 AM",
    ],
)
def test_days(times, pattern):
    assert list(times(DAYS.strftime(pattern))) == list(DAYS)


@pytest.mark.parametrize(
    "pattern",
    ["%Y-%m", "%Y%m", "%YM%m", "%Y:%m", "%Y.%m", "%m/%Y", "%m.%Y", "%b-%y", "%B %Y", "%Y %b", "%Y年%m月"],
)
def test_months(times, pattern):
    assert times(MONTHS.strftime(pattern)).equals(MONTHS)


@pytest.mark.parametrize(
    "pattern",
    [
        "%YQ%q",
        "%Y-q%q",
        "Q%q %Y",
        "Q%q-%y",
        "%qQ%y",
        "%Y:%q",
        "%Y-%q",
        "%Y.%q",
        "%Y%q",
        "%Y0%q",
        "T%q %Y",
        "%q. Quartal %Y",
    ],
)
def test_quarters(times, pattern):
    assert times(QUARTERS.strftime(pattern)).equals(QUARTERS)


@pytest.mark.parametrize(
    "cells",
    [
        ["dic-99", "ene-00", "feb-00"],
        ["déc. 1999", "janv. 2000", "février 2000"],
        ["Dez 99", "Jän 00", "Feb 00"],
        ["декабрь 1999", "январь 2000", "февраль 2000"],
        ["1999.917", "2000", "2000.083"],
    ],
)
def test_other_months(times, cells):
    assert times(cells).equals(pd.period_range("1999-12", periods=3, freq="M"))


def test_years_weeks_and_unix_times(times):
    assert times([2001, 2002], header="").equals(pd.period_range("2001", periods=2, freq="Y"))
    assert times(["2020-W53", "2021-W01"]).equals(pd.period_range("2021-01-03", periods=2, freq="W"))
    assert list(times([1704067200, 1704153600])) == list(pd.date_range("2024-01-01", periods=2))


def test_two_digit_years_keep_a_long_series_in_one_piece(times):
    months = pd.period_range("1926-07", "2021-04", freq="M")
    assert times(months.strftime("%b-%y")).equals(months)


def test_an_hour_repeated_by_daylight_saving_stays_two_hours(times):
    index = times(["2023-11-05 01:00-04:00", "2023-11-05 01:00-05:00"])
    assert list(index.hour) == [5, 6]


def test_day_or_month_first(times):
    cells = ["01/02/2024", "01/03/2024"]
    with pytest.raises(InputError, match=r"line 2: '01/02/2024'.*Set dayfirst"):
        times(cells)
    assert times(cells, dayfirst=True)[0] == pd.Timestamp("2024-02-01")
    assert times(cells, dayfirst=False)[0] == pd.Timestamp("2024-01-02")


@pytest.mark.parametrize(
    ("cells", "options", "message"),
    [
        (["13/01/2024", "01/14/2024"], {}, "cannot both"),
        (["12/01/2024", "13/01/2024"], {"dayfirst": False}, "line 3"),
        (["24/01/15", "24/01/16", "24/01/17"], {}, "year first"),
        (["20/11/01", "20/12/01", "21/01/01"], {}, "year first"),
        (["Jan-02", "Jan-03", "Jan-04"], {}, "without its year"),
        (["2024-11-01", "2024-12-01", "15/01/2024"], {}, "swapped"),
        (["2024-01", "2024-02", "2024Q1"], {}, "quarter among months"),
        (["202411", "202412", "202413"], {}, "not in the calendar"),
        (["202411", "202412", "2024"], {}, "line 4"),
        (["21915", "21916"], {}, "Stata"),
    ],
)
def test_dates_that_cannot_be_trusted(times, cells, options, message):
    with pytest.raises(InputError, match=message):
        times(cells, **options)


@pytest.mark.parametrize(("pattern", "order"), [("%d/%m/%Y", "day"), ("%m/%d/%Y", "month")])
def test_years_of_month_starts_show_their_order(times, pattern, order):
    starts = pd.date_range("2020-01-01", periods=30, freq="MS")
    with pytest.warns(FileWarning, match=f"{order} first"):
        assert list(times(starts.strftime(pattern))) == list(starts)
    with pytest.raises(InputError, match="Set dayfirst"):
        times(starts[:12].strftime(pattern))


def numbers(cells, delimiter=",", **options):
    frame = pd.DataFrame({"A": cells})
    frame.attrs["delimiter"] = delimiter
    return parse_numbers(frame, source="file", **options)["A"].tolist()


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1,234.5", "1,234", "12,34,567"], [1234.5, 1234, 1234567]),
        (["1.234,5", "1.234", "1,5E-2"], [1234.5, 1234, 0.015]),
        (["1\xa0234,5", "1\u202f234", "1'234"], [1234.5, 1234, 1234]),
        (["−1.5", "(1.5)", "1.5-", "-$1.5", "($1.5)", "+.5", "１２"], [-1.5] * 5 + [0.5, 12]),
        (["1.1%", "-2 %", "0"], [0.011, -0.02, 0]),
        (["0,123", "1,234"], [0.123, 1.234]),
        (["1.234", "101.250"], [1.234, 101.25]),
        (["1,5 €", "2 €"], [1.5, 2]),
    ],
)
def test_numbers(cells, expected):
    assert numbers(cells) == expected


def test_semicolons_imply_decimal_commas():
    assert numbers(["1,234", "101,250"], ";") == [1.234, 101.25]


def test_marks_for_missing():
    assert np.isnan(
        numbers(["", ".", "..", "-", ":", "NA", "n/a", "NaN", "null", "#N/A", "(NA)", "ND"])
    ).all()


@pytest.mark.parametrize(
    ("cells", "delimiter"), [(["1,234", "987"], ","), (["1.234", "2.345"], ";"), (["1.023", "987"], "\t")]
)
def test_thousands_or_decimals(cells, delimiter):
    with pytest.raises(InputError, match="Set decimal"):
        numbers(cells, delimiter)
    low, high = sorted(numbers(cells, delimiter, decimal=mark)[0] for mark in ".,")
    assert high == pytest.approx(1000 * low)


@pytest.mark.parametrize(
    "cells",
    [["1.5", "2,5"], ["1.5%", "2.5"], ["1.2.3"], ["1 2"], ["--1"], ["1_000"], ["1e999"], ["1.5M"], ["<5"]],
)
def test_numbers_refused(cells):
    with pytest.raises(InputError, match=r"file.*column 'A'"):
        numbers(cells)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Borders of 2020\n\nfrom;to\n01 ;NA\n\nSource: an atlas\n", [["from", "to"], ["01", "NA"]]),
        ("# made today\na,b,\nc,d,\n,,\n", [["a", "b"], ["c", "d"]]),
        ("AK,\nAL,FL\nFL,AL\nNew York,\n", [["AK", ""], ["AL", "FL"], ["FL", "AL"], ["New York", ""]]),
        ("New York,\nAL,FL\nFL,AL\n", [["New York", ""], ["AL", "FL"], ["FL", "AL"]]),
        ("a,b\nc,d\n\nHI,\n", [["a", "b"], ["c", "d"], ["HI", ""]]),
        ("#1,b\nc,d\n", [["#1", "b"], ["c", "d"]]),
        ('"a" "b"\n"a" 0 1\n"b" 1 0\n', [["", "a", "b"], ["a", "0", "1"], ["b", "1", "0"]]),
        ("0.0  1.0\n 1.0 0.0\n", [["0.0", "1.0"], ["1.0", "0.0"]]),
    ],
)
def test_table_without_times(tmp_path, text, expected):
    (tmp_path / "table.csv").write_text(text)
    assert read_table(tmp_path / "table.csv").to_numpy().tolist() == expected


def test_table_says_that_it_dropped_a_total(tmp_path):
    (tmp_path / "table.csv").write_text(",a,b\na,0,1\nb,1,0\nTotal,1,1\n")
    with pytest.warns(FileWarning, match="Total"):
        assert len(read_table(tmp_path / "table.csv")) == 3


def test_text(tmp_path):
    path = tmp_path / "config.toml"
    path.write_bytes("é = 1\r\nb = 2\r".encode("utf-16"))
    assert read_text(path) == "é = 1\nb = 2\n"
    path.write_bytes("é é\n".encode() + b"\xe9")
    with pytest.raises(InputError, match="line 2"):
        read_text(path)
