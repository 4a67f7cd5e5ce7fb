"""Row labels of any kind as places on an axis."""

import datetime
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates, ticker
from matplotlib.axes import Axes

from jaxarch.data.labels import as_index, as_text
from jaxarch.data.notes import show
from jaxarch.data.row_labels import as_dates, is_dated
from jaxarch.errors import InputError
from jaxarch.plots.shared.canvas import ORANGE, SMALL
from jaxarch.plots.shared.text import literal

Shading = Mapping[str, tuple[Any, Any]] | Sequence[tuple[Any, Any]] | None


def row_name(label: Any) -> str:
    return show(label) if isinstance(label, pd.Timestamp) else as_text(label)


class Timeline:
    """Dates stand at matplotlib's day numbers, numbers at themselves, and free text at 0, 1, 2, ..."""

    def __init__(self, rows: pd.Index) -> None:
        self.rows = rows = as_dates(rows)
        self.dated, self.numbered = is_dated(rows), pd.api.types.is_numeric_dtype(rows)
        if isinstance(rows, pd.PeriodIndex):
            self.x, self._ends = dates.date2num(rows.start_time), _just_before(rows.end_time)
        elif self.dated:
            self.x = self._ends = dates.date2num(rows.tz_localize(None))
        else:
            self.x = self._ends = rows.to_numpy(float) if self.numbered else np.arange(float(len(rows)))
        self.step = float(np.median(np.diff(self.x))) if len(rows) > 1 else 1.0

    def label(self, ax: Axes, ticks: int = 9) -> None:
        ax.margins(x=0.01)
        if self.dated:
            ax.xaxis_date()
            locator = dates.AutoDateLocator(minticks=3, maxticks=max(ticks, 7))
            ax.xaxis.set_major_locator(locator)
            ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
            ax.xaxis.get_offset_text().set_fontsize(SMALL)
        elif self.numbered:
            ax.xaxis.set_major_locator(ticker.MaxNLocator(ticks, integer=True, steps=[1, 2, 5, 10]))
            ax.ticklabel_format(axis="x", style="plain", useOffset=False)
        else:
            shown = np.unique(np.linspace(0, len(self.rows) - 1, ticks - 3).round().astype(int))
            ax.set_xticks(shown, [literal(row_name(self.rows[row]), 14) for row in shown])

    def covering(self, first: Any, last: Any) -> np.ndarray:
        """The rows from `first` to `last`, both whole: "2009" runs to the end of that year."""
        start, end = self._extent(first)[0], self._extent(last)[1]
        if start > end:
            raise InputError(f"{show(first)} comes after {show(last)}. Give the start first.")
        found = np.flatnonzero((self.x <= end) & (self._ends >= start))
        if not len(found):
            asked = f"at {show(first)}" if first is last else f"from {show(first)} to {show(last)}"
            nearest = row_name(self.rows[np.abs(self.x - start).argmin()])
            raise InputError(f"There is no row {asked}. The nearest is {nearest}; {self._range()}.")
        return found

    def shade(self, ax: Axes, periods: Shading) -> None:
        """Tint each (first, last) pair; a mapping's keys are written over them."""
        if periods is None:
            return
        named = periods.items() if isinstance(periods, Mapping) else [("", pair) for pair in periods]
        for name, pair in named:
            if not pd.api.types.is_list_like(pair) or len(pair) != 2:
                raise InputError(f"`shade` lists pairs, such as [('2007', '2009')], but holds {pair!r}.")
            left, right = self.x[self.covering(*pair)[[0, -1]]] + np.array([-0.5, 0.5]) * self.step
            ax.axvspan(left, right, color=ORANGE, alpha=0.18, linewidth=0, zorder=0)
            middle, along = (left + right) / 2, ax.get_xaxis_transform()
            ax.text(middle, 0.99, literal(name, 40), ha="center", va="top", fontsize=SMALL, transform=along)

    def _extent(self, label: Any) -> tuple[float, float]:
        try:
            if self.numbered:
                return float(label), float(label)
            if not self.dated:
                return (self.x[as_index(map(as_text, self.rows)).get_loc(as_text(label))],) * 2
            if isinstance(label, datetime.datetime | np.datetime64):
                moment, zone = pd.Timestamp(label), getattr(self.rows, "tz", None)
                moment = moment.tz_convert(zone) if zone and moment.tz else moment
                return (dates.date2num(moment.tz_localize(None)),) * 2
            period = label if isinstance(label, pd.Period) else pd.Period(str(label))
            return dates.date2num(period.start_time), _just_before(period.end_time)
        except (ValueError, TypeError, KeyError, AttributeError) as error:
            raise InputError(f"{show(label)} is not a date like the panel's: {self._range()}.") from error

    def _range(self) -> str:
        return f"the rows run from {row_name(self.rows[0])} to {row_name(self.rows[-1])}"


def _just_before(ends: Any) -> Any:
    # A period's last nanosecond rounds, as a day number, to the start of the next period.
    return dates.date2num(ends - pd.Timedelta(milliseconds=1))
