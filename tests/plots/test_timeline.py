import datetime

import pandas as pd
import pytest

from jaxarch import InputError
from jaxarch.plots.shared.timeline import Timeline

QUARTERS = pd.period_range("2000Q1", periods=12, freq="Q")
FRIDAYS = pd.date_range("2022-01-07", periods=12, freq="W-FRI")
HOURS = pd.date_range("2022-01-01 20:00", periods=12, freq="h", tz="Asia/Tokyo")


@pytest.mark.parametrize(
    ("rows", "first", "last", "expected"),
    [
        (QUARTERS, "2001", 2001, [4, 5, 6, 7]),
        (QUARTERS, "2000Q2", pd.Period("2000Q3"), [1, 2]),
        (QUARTERS, "2000-05-17", datetime.date(2000, 6, 30), [1]),
        (QUARTERS, "1990", "2000Q1", [0]),
        (QUARTERS.astype(str), "2002", "2002", [8, 9, 10, 11]),
        (FRIDAYS, "2022-02", "2022-02", [4, 5, 6, 7]),
        (FRIDAYS, FRIDAYS[2], FRIDAYS[2], [2]),
        (HOURS, "2022-01-01", "2022-01-01", [0, 1, 2, 3]),
        (HOURS, HOURS[5].tz_convert("UTC"), HOURS[5], [5]),
        (pd.Index([10, 20, 30]), 15, 30, [1, 2]),
        (pd.Index(["spring", "summer", "autumn"]), "summer", "autumn", [1, 2]),
    ],
)
def test_a_range_covers_whole_periods(rows, first, last, expected):
    assert list(Timeline(rows).covering(first, last)) == expected


@pytest.mark.parametrize(
    ("first", "last", "message"),
    [
        ("2022-01-13", "2022-01-13", "no row at '2022-01-13'. The nearest is 2022-01-14"),
        ("2022-03", "2022-01", "Give the start first"),
        ("soon", "2022", "'soon' is not a date"),
        (None, "2022", "None is not a date"),
    ],
)
def test_a_bad_range_is_refused(first, last, message):
    with pytest.raises(InputError, match=message):
        Timeline(FRIDAYS).covering(first, last)
