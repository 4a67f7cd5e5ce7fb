"""Checking and matching the dates that label a panel's rows."""

import datetime
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from jaxarch.data.files.dates import iso_dates, parse_time, parse_times
from jaxarch.data.labels import as_index, as_text
from jaxarch.data.notes import listing, show, warn
from jaxarch.errors import DataWarning, InputError


def is_dated(rows: pd.Index) -> bool:
    return isinstance(rows, pd.DatetimeIndex | pd.PeriodIndex)


def unwrapped(rows: pd.Index) -> pd.Index:
    """Labels that Arrow or a categorical holds, in pandas' ordinary types."""
    if isinstance(rows.dtype, pd.CategoricalDtype) and not rows.hasnans:
        return unwrapped(rows.categories).take(rows.codes).rename(rows.name)
    if isinstance(rows.dtype, pd.ArrowDtype):
        return pd.Index(pa.array(rows.array).to_pandas(date_as_object=False), name=rows.name)
    return rows


def as_dates(rows: pd.Index) -> pd.Index:
    """Date objects and unambiguous date text as dates; any other labels as they are."""
    if is_dated(rows := unwrapped(rows)) or not len(rows):
        return rows
    if rows.inferred_type in ("date", "datetime"):
        return pd.DatetimeIndex(rows)
    if rows.inferred_type != "string" or rows.hasnans:
        return rows
    if any(rows.str.fullmatch(rf"\d{{4}}{part}").all() for part in ("-?Q[1-4]", "-(?:0[1-9]|1[0-2])")):
        with suppress(InputError):
            return parse_times(rows.to_numpy(dtype=object), source="The index").rename(rows.name)
    return rows if (dates := iso_dates(rows)) is None else dates


def _readings(rows: pd.Index) -> list[pd.Index]:
    """Every ordering that the labels may stand for. Free text has none, and is taken in the order given."""
    dates = as_dates(rows)
    if is_dated(dates) or pd.api.types.is_numeric_dtype(dates) or dates.dtype.kind == "m":
        return [dates]
    readings = []
    if dates.inferred_type == "string" and dates.str.contains(r"\d{4}|\d+[/.-]\d+[/.-]\d+").all():
        for dayfirst in (False, True):
            with suppress(InputError):
                readings.append(parse_times(dates.to_numpy(dtype=object), source="", dayfirst=dayfirst))
    return list(filter(is_dated, readings))


def require_distinct(rows: pd.Index, owner: str) -> None:
    if isinstance(rows, pd.MultiIndex):
        raise InputError(f"The rows of {owner} have several index levels. Unstack them to time x unit.")
    if rows.hasnans:
        raise InputError(f"Row {rows.isna().argmax() + 1} of {owner} has no date. Give it one, or drop it.")
    if rows.has_duplicates:
        repeated = listing(rows[rows.duplicated()].unique())
        raise InputError(f"Duplicate dates in {owner}: {repeated}. Keep one row for each date.")


def require_ordered(rows: pd.Index, owner: str) -> None:
    require_distinct(rows, owner)
    readings = _readings(rows)
    if readings and not any(reading.is_monotonic_increasing for reading in readings):
        step = int(np.argmax(readings[0][1:] < readings[0][:-1]))
        raise InputError(
            f"The dates of {owner} are not in increasing order: {show(rows[step + 1])} follows "
            f"{show(rows[step])}. Sort them, oldest first (`sort_index()`), before taking returns."
        )


def comparable(rows: pd.Index, other: pd.Index) -> tuple[pd.Index, pd.Index]:
    """Two sets of row labels in one type, so that equal dates compare equal."""
    rows, other = as_dates(rows), as_dates(other)
    if not (is_dated(rows) and is_dated(other)):
        if pd.api.types.is_numeric_dtype(rows) and pd.api.types.is_numeric_dtype(other):
            return rows, other
        return as_index(map(as_text, rows)), as_index(map(as_text, other))
    if getattr(rows, "tz", None) is not None and getattr(other, "tz", None) is not None:
        return rows, other.tz_convert(rows.tz)
    rows, other = (side.tz_localize(None) if hasattr(side, "tz") else side for side in (rows, other))
    if isinstance(rows, pd.PeriodIndex):
        if not isinstance(other, pd.PeriodIndex):
            return rows, other.to_period(rows.freq)
        return rows, other.asfreq(rows.freq)
    return (rows.to_period(other.freq), other) if isinstance(other, pd.PeriodIndex) else (rows, other)


def as_span(time: Any, rows: pd.Index, option: str) -> pd.Period:
    """The stretch that a user's `time` names, on the clock of `rows`: from a year to an instant."""
    if isinstance(time, pd.Period):
        return time
    try:
        moment = time if isinstance(time, datetime.date | np.datetime64) else parse_time(str(time))
    except InputError:
        moment = None
    if pd.isna(moment):
        raise InputError(
            f'{option}={time!r} is not a date. Write it as "2022-01-31", "2022-01", "2022Q1" or "2022".'
        )
    if isinstance(moment, pd.Period):
        return moment
    stamp, zone = pd.Timestamp(moment), getattr(rows, "tz", None)
    stamp = (stamp.tz_convert(zone) if stamp.tz and zone else stamp).tz_localize(None)
    return stamp.to_period("D" if stamp == stamp.normalize() else "s")


def _typed(text: str) -> pd.Period | pd.Timestamp:
    """A date that could be read either way has the month first, as in pandas."""
    try:
        time = parse_time(text, dayfirst=False)
    except InputError:
        return parse_time(text, dayfirst=True)
    with suppress(InputError):
        if parse_time(text, dayfirst=True) != time:
            warn(f"{text!r} was read as {show(time)}.", "Write it as year-month-day.", DataWarning)
    return time


def rows_before(rows: pd.Index, label: Any, *, inclusive: bool = False) -> int:
    """How many of the rows come before a date, or a label of free text."""
    timeline = as_dates(rows)
    moment = as_moment(label, timeline)
    if not (is_dated(timeline) or pd.api.types.is_numeric_dtype(timeline)):
        return moment + inclusive
    return int(np.sum(timeline <= moment if inclusive else timeline < moment))


def as_moment(label: Any, rows: pd.Index) -> Any:
    """`label` in a form that can be ordered against `rows`; for free-text rows, its position among them."""
    try:
        if not is_dated(rows):
            if pd.api.types.is_numeric_dtype(rows):
                return float(label)
            return rows.get_loc(label)
        time = label if isinstance(label, datetime.date | np.datetime64 | pd.Period) else _typed(str(label))
        moment = time.start_time if isinstance(time, pd.Period) else pd.Timestamp(time)
        if moment is pd.NaT:
            raise ValueError(label)
        if isinstance(rows, pd.PeriodIndex):
            return moment.tz_localize(None).to_period(rows.freq)
        return moment.tz_convert(rows.tz) if moment.tz and rows.tz else moment.tz_localize(rows.tz)
    except (ValueError, TypeError, KeyError) as error:
        raise InputError(
            f"Weights that change over time are keyed by the date on which each comes into force, but "
            f"{show(label)} is not a date like those of the returns ({listing(rows, 2)})."
        ) from error
