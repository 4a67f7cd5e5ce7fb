"""The aligned factors and their loadings."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from jaxarch.errors import InputError
from jaxarch.plots.shared import canvas
from jaxarch.plots.shared.choices import positions, require
from jaxarch.plots.shared.text import literal
from jaxarch.plots.shared.timeline import Shading, Timeline
from jaxarch.results.fit import Fit
from jaxarch.results.volatility import USUAL

MOST_FACTORS = 8
_MOST_NAMES = 60


def factors(
    fit: Fit,
    names: Any = None,
    *,
    rotate: bool | None = None,
    shade: Shading = None,
    into: canvas.Target = None,
) -> Figure:
    """Each factor's posterior median through time, with its 95% interval.

    Args:
        names: Columns of `fit.factors()`. By default all, or the eight strongest.
        rotate: As in `Fit.factors`.
        shade: As in `log_volatility`.
    """
    shares = _chosen(fit, names, rotate)
    median, lower, upper = (fit.factors(quantile, rotate=rotate) for quantile in USUAL)
    time = Timeline(median.index)
    axes = canvas.panels(into, len(shares), size=(canvas.WIDTH, 0.8 + 1.5 * len(shares)))
    for ax, (name, row) in zip(axes, shares.iterrows(), strict=True):
        ax.fill_between(
            time.x, lower[name], upper[name], color=canvas.SKY, alpha=0.5, lw=0, label="95% interval"
        )
        ax.plot(time.x, median[name], color=canvas.BLUE, linewidth=1, label="Posterior median")
        canvas.zero_line(ax)
        time.shade(ax, shade)
        time.label(ax)
        strength = f"{row['share']:.0%} of the factors' variance" + ", not clear of noise" * (
            not row["active"]
        )
        canvas.title(ax, f"{literal(name)}: {strength}")
    canvas.legend_above(axes[0])
    return canvas.finished(axes)


def loadings(
    fit: Fit, names: Any = None, *, rotate: bool | None = None, into: canvas.Target = None
) -> Figure:
    """Each unit's loading with its 95% interval. Past 60 units, a curve of the sorted loadings.

    The arguments are those of `factors`. A cluster's factor shows its own units only.
    """
    chosen = _chosen(fit, names, rotate).index
    tables = [fit.loadings(quantile, rotate=rotate) for quantile in USUAL]
    units, named = tables[0].index, len(tables[0]) <= _MOST_NAMES
    columns = 4 if named else 2
    height = (0.9 + 0.135 * len(units) if named else 2.6) * canvas.rows_for(len(chosen), columns)
    size = min(canvas.WIDTH, 3.5 + 2.75 * len(chosen)), height
    axes = canvas.panels(into, len(chosen), columns=columns, size=size)
    order = np.argsort(-tables[0][chosen[0]].to_numpy(), kind="stable")
    for position, (ax, name) in enumerate(zip(axes, chosen, strict=True)):
        bands = np.column_stack([table[name] for table in tables])
        bands[~fit.model._loading_mask[:, list(fit.model.factor_names).index(name)]] = np.nan
        canvas.zero_line(ax, vertical=named)
        canvas.title(ax, literal(name, 22))
        if named:
            canvas.intervals(ax, bands[order], markersize=3)
            labels = [literal(unit, 22) * (position % columns == 0) for unit in units[order]]
            ax.set_yticks(range(len(units)), labels, fontsize=7.5)
            ax.grid(axis="y", color=canvas.GREY, alpha=0.15, linewidth=0.5)
            ax.set_xlabel("Loading, 95% interval")
        else:
            median, lower, upper = bands[np.argsort(-bands[:, 0])[: np.isfinite(bands[:, 0]).sum()]].T
            ranks = np.arange(1, len(median) + 1)
            ax.fill_between(ranks, lower, upper, color=canvas.SKY, alpha=0.5, linewidth=0)
            ax.plot(ranks, median, color=canvas.BLUE)
            ax.set(xlabel="Units, from the highest loading down", ylabel="Loading, 95% interval")
    return canvas.finished(axes)


def _chosen(fit: Fit, names: Any, rotate: bool | None) -> pd.DataFrame:
    """The rows of `factor_shares` to draw."""
    if not require(fit, Fit).model.factor_names:
        raise InputError("This model has no factors to draw. Fit it with factors=1 or more.")
    shares = fit.factor_shares(rotate=rotate)
    if names is None:
        return shares.iloc[np.sort(np.argsort(-shares["variance"].to_numpy())[:MOST_FACTORS])]
    return shares.iloc[positions(names, shares.index, "factor")]
