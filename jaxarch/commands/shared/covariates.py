"""Covariates, as the `[[covariates]]` tables of a config describe them."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxarch.commands.shared import console
from jaxarch.config.schema import Config
from jaxarch.config.sources import Covariate, Data, Reading
from jaxarch.data.datasets import Dataset
from jaxarch.data.files.options import several
from jaxarch.data.files.wording import suggestion
from jaxarch.data.labels import locate
from jaxarch.data.notes import listing, show
from jaxarch.data.prepare import _resample, prepare
from jaxarch.data.read import read_panel
from jaxarch.errors import InputError

_TRANSFORMS: dict[str, Any] = {
    "log": np.log,
    "difference": pd.DataFrame.diff,
    "absolute": np.abs,
    "square": np.square,
    "log-square": lambda values: 2 * np.log(values.abs()),
}


def own_columns(config: Config, columns: pd.Index) -> list[str]:
    """The columns of the data that are covariates, and so not units."""
    tables = [table for table in config.covariates or () if _is_data_column(table, config.data)]
    taken = {str(name) for table in tables for name in several(table.column)}
    return [column for column in columns if column in taken]


def read_covariates(config: Config, returns: pd.DataFrame, dataset: Dataset | None) -> dict[str, Any]:
    """A Series for each common covariate and a DataFrame for each unit-specific one."""
    tables = config.covariates
    if tables is None:
        tables = [Covariate(column=dataset.exog.name)] if dataset and dataset.exog is not None else []
    covariates: dict[str, Any] = {}
    for number, table in enumerate(tables, start=1):
        with console.about(f"covariates.{number}"):
            frame = _choose(_read(table, config.data, dataset), table, returns.columns)
            frame, steps = _transform(frame, table, config.data)
            for name, values in _named(frame, table, config.data).items():
                if name in covariates:
                    raise InputError(f"Two covariates are called {name!r}. Give one another name.")
                covariates[name] = values
                scope = "common to all units" if values.ndim == 1 else "one series a unit"
                console.say(f"Covariate {name!r}: {scope}; {', '.join(steps) or 'as stored'}.")
    return covariates


def _is_data_column(table: Covariate, data: Data) -> bool:
    same_table = all(
        getattr(data, key) == value for key, value in table.options(Reading.model_fields).items()
    )
    return table.file in (None, data.file) and table.column is not None and same_table


def _read(table: Covariate, data: Data, dataset: Dataset | None) -> pd.DataFrame:
    options = table.options(Reading.model_fields)
    if table.file is None and dataset:
        if dataset.exog is None or options:
            raise InputError(f"The {data.dataset} data set has no such covariate. Give a file.")
        return dataset.exog.to_frame()
    if table.file in (None, data.file):
        inherited = data.options(Reading.model_fields)
        if isinstance(data.value, list):  # That lists the units, which the covariate need not be among.
            del inherited["value"]
        return read_panel(str(data.file), **inherited | options)
    frame = read_panel(str(table.file), **options)
    console.say(frame.attrs["description"])
    return frame


def _choose(frame: pd.DataFrame, table: Covariate, units: pd.Index) -> pd.DataFrame:
    if table.column is not None:
        names = [str(name) for name in several(table.column)]
        for name in names:
            if name not in frame.columns:
                raise InputError(
                    f"There is no series {name!r}. {suggestion(name, frame.columns)} "
                    "For another column of a long table, use value in place of column."
                )
        return frame[list(dict.fromkeys(names))]
    if frame.shape[1] == 1:
        return frame
    found = locate(units, frame.columns)
    if (found < 0).any():
        raise InputError(
            f"The covariate has several series ({listing(frame.columns, 4)}), but none for the units "
            f"{listing(units[found < 0], 4)}. Give one for each unit, or name the common ones with column."
        )
    return frame.iloc[:, found]


def _transform(frame: pd.DataFrame, table: Covariate, data: Data) -> tuple[pd.DataFrame, list[str]]:
    """The covariate over the returns' dates, and the steps taken, in words."""
    like_the_data = _is_data_column(table, data)
    prices = data.prices and like_the_data if table.prices is None else table.prices
    frame, steps = prepare(frame), list[str]()
    if rule := table.resample or data.resample:
        how = table.aggregate or ("last" if prices else "sum" if like_the_data else None)
        frame = _aggregate(frame, rule, how)
        steps += [f"resampled {rule} ({how})"] * bool(how)
    elif table.aggregate:
        raise InputError("aggregate needs a period. Set resample to that of the returns.")

    looks_back = table.lag or table.transform == "difference"
    if looks_back and data.start is not None:
        # Earlier rows are of no use, and may hold values that have no logarithm.
        first = frame.index.get_loc(prepare(frame, start=data.start).index[0])
        frame = frame.iloc[max(first - table.lag - 2, 0) :]
    frame = prepare(frame, prices=prices, start=None if looks_back else data.start, end=data.end)
    steps += ["log differences of prices"] * prices
    if table.transform:
        frame = _apply(table.transform, frame)
        steps.append(table.transform)
    if table.lag:
        frame = frame.shift(table.lag)
        steps.append(f"lagged by {table.lag}")
    frame = prepare(frame, start=data.start, demean=table.demean)
    return frame, steps + ["demeaned"] * table.demean


def _aggregate(frame: pd.DataFrame, rule: str, how: str | None) -> pd.DataFrame:
    if how == "sum":
        return prepare(frame, resample=rule)
    last = _resample(frame, rule, prices=True)
    if how is None and len(last) < len(frame):
        raise InputError(
            f"The covariate has several values in each {rule} period. Set prices = true for its log returns, "
            'or aggregate to "sum" (for returns and flows), "mean" or "last".'
        )
    if how != "mean":
        return last
    totals, counts = (
        _resample(part.cumsum(), rule, prices=True).ffill() for part in (frame.fillna(0), frame.notna() * 1.0)
    )
    return (totals - totals.shift(fill_value=0)) / (counts - counts.shift(fill_value=0))


def _apply(transform: str, frame: pd.DataFrame) -> pd.DataFrame:
    with np.errstate(all="ignore"):
        result = _TRANSFORMS[transform](frame)
    if transform.startswith("log") and (undefined := (frame.notna() & ~np.isfinite(result)).to_numpy()).any():
        row, column = np.argwhere(undefined)[0]
        raise InputError(
            f"The covariate {show(frame.columns[column])} is {frame.iat[row, column]:g} at "
            f"{show(frame.index[row])}, which has no {transform}. Choose another transform."
        )
    return result


def _named(frame: pd.DataFrame, table: Covariate, data: Data) -> dict[str, Any]:
    if table.column is not None or frame.shape[1] == 1:
        return {table.name or str(column): values for column, values in frame.items()}
    stem = Path(str(table.file or data.file)).name.partition(".")[0]
    return {table.name or (table.value if isinstance(table.value, str) else stem): frame}
