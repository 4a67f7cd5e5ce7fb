"""Each unit's effect on each other, in the layout of Diebold and Yilmaz (2012)."""

from collections.abc import Iterator
from itertools import chain, repeat
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from jaxarch.data import typeset
from jaxarch.data.labels import as_index
from jaxarch.data.notes import count, listing
from jaxarch.dynamics.moments import has_died_out
from jaxarch.errors import InputError
from jaxarch.model.forward import Past, long_run_sums, propagate
from jaxarch.model.network import Multiplier
from jaxarch.model.operators import dense_matrices
from jaxarch.model.spec import Model
from jaxarch.posterior.bands import band
from jaxarch.posterior.draws import Draws
from jaxarch.posterior.summary import Flagged, kind_of_intervals

FROM, TO, NET = "from", "to", "net"
# Draws x units x units: a large panel takes fewer draws, and the most units leave it 100.
_MOST_CELLS, _MOST_UNITS = 36_000_000, 600
_CELLS_A_BLOCK = 500_000
# Spans are linearised by finite differences, which fail for responses far beyond the first. A few draws may,
# as they move no quantile, but none so far as to overflow.
_LARGEST_EFFECT, _MOST_TOO_LARGE, _OVERFLOWING = 1e4, 0.01, 1e8


class SpilloverTable(Flagged):
    """A DataFrame of effects on log Y², receiver x sender, from `Spillovers.table`.

    Each cell is a posterior median. "from" is a row's sum off the diagonal, "to" is a column's, and "net"
    is "to" less "from". Where "to" meets "from" is the sum of all cells off the diagonal. Nothing is divided.

    Attributes:
        lower: The lower bounds, in the same layout. A sum's bounds are those of the sum within each draw.
        upper: The upper bounds.

    Examples:
        >>> table = fit.spillovers().table(10)
        >>> bool(table.lower.loc["to", "E"] < table.loc["to", "E"] < table.upper.loc["to", "E"])
        True
    """

    lower: pd.DataFrame
    upper: pd.DataFrame
    _metadata: ClassVar[list[str]] = ["lower", "upper"]

    def to_latex(self, buf: Any = None, *, intervals: bool = True, digits: int = 3) -> str:
        """Format the table in LaTeX. For pandas' own options, use `copy().to_latex`.

        Args:
            buf: A path or an open file to write the text to as well.
            intervals: Whether each row has its intervals beneath it.
            digits: The number of decimals.

        Returns:
            The text of a booktabs `tabular`, with its note beneath.

        Examples:
            >>> "toprule" in fit.spillovers().table().to_latex(intervals=False)
            True
        """
        labels, cells, shown = [], [], f"{{:z.{digits}f}}".format
        for label, *bands in zip(self.index, self.values, self.lower.values, self.upper.values, strict=True):
            rows = [[shown(value) for value in bands[0]]]
            rows += [[f"({shown(a)}, {shown(b)})" for a, b in zip(*bands[1:], strict=True)]] * intervals
            labels += [label, ""][: len(rows)]
            cells += np.where(np.isnan(bands[0]), "", rows).tolist()
        kind = "robust" if self.attrs["intervals"] == "robust" else "credible"
        beneath = f"{100 * self.attrs['level']:g}% {kind} intervals are beneath the medians." * intervals
        text = typeset.to_latex(
            pd.DataFrame(cells, as_index(labels), self.columns),
            rules=[] if self.attrs["pairwise"] else [(len(self) - 2) * (1 + intervals)],
            note=" ".join([self.attrs["note"], beneath, self.attrs.get("warning", "")]).replace("`", ""),
        )
        if hasattr(buf, "write"):
            buf.write(text)
        elif buf is not None:
            with open(buf, "w", encoding="utf-8") as file:
                file.write(text)
        return text


def effects(model: Model, weights: Multiplier, draws: Draws, horizon: int | None) -> np.ndarray:
    """(draw, receiver, sender) summed over the steps from 0 to `horizon`, or over all of them."""
    if (units := weights.units) > _MOST_UNITS:
        raise InputError(
            f"The table has a cell for each pair of units, and takes at most {_MOST_UNITS} units, not "
            f"{units:,}. Use `by_unit` for its margins, or `response` for one sender."
        )
    draws = draws.at_most(_MOST_CELLS // units**2)
    found = np.empty((len(draws), units, units))
    if horizon is None:
        sums = dense_matrices(long_run_sums(model.terms, draws.coefficients), weights)
        for inverse, matrix in zip(found, sums, strict=True):
            inverse[:] = np.linalg.inv(np.eye(units) - matrix)
        return found
    length = max(_CELLS_A_BLOCK // units**2, 1)
    for block in (slice(first, first + length) for first in range(0, len(draws), length)):
        steps = impulse_responses(model, weights, draws[block], np.eye(units)[None], horizon)
        found[block] = sum(step.mT for step in steps)
    return found


def impulse_responses(
    model: Model, weights: Multiplier, draws: Draws, impulses: np.ndarray, horizon: int
) -> Iterator[np.ndarray]:
    """(draw, impulse, unit) at each step from 0, until the `horizon` or until they die out."""
    multiplier, sizes = Multiplier(draws.rho, weights.network, weights.further), []
    forcings = chain([impulses], repeat(0 * impulses, horizon))
    for step in propagate(Past.steady_state(model.terms), draws.coefficients, multiplier, forcings):
        largest = np.abs(step).max(axis=(1, 2))
        sizes.append(largest.max())
        distorted = np.mean(largest > _LARGEST_EFFECT) > _MOST_TOO_LARGE or sizes[-1] > _OVERFLOWING
        if not np.isfinite(sizes[-1]) or (distorted and not model.linear):
            raise InputError(
                f"The effects grow too large to compute after {count(len(sizes) - 1, 'step')}, as the total "
                f"persistence is above one. Shorten the horizon of {horizon:,}."
            )
        yield step
        if has_died_out(sizes, model.terms):
            return


def laid_out(
    model: Model, draws: np.ndarray, horizon: int | None, pairwise: bool, level: float, remark: str | None
) -> SpilloverTable:
    """The table of `effects`. Its margins are sums of the cells as shown, so that it adds up."""
    units = list(model.panel.returns.columns)
    bands = np.stack([band(draws[:, row], level) for row in range(len(units))], axis=1)
    reach = "in the long run" if horizon is None else f"within {count(horizon, 'period')} of the shock"
    if pairwise:
        net = np.stack([band(draws[:, row] - draws[:, :, row], level) for row in range(len(units))], axis=1)
        parts, rows, columns = [bands[0] - bands[0].T, *net[1:]], units, units
        note = f"The effect of the column's unit on the row's log Y² {reach}, less the reverse effect."
    else:
        if taken := [unit for unit in units if unit in (FROM, TO, NET)]:
            raise InputError(f"The table's margins have the name of the unit {listing(taken)}. Rename it.")
        margins = [band(margin, level) for margin in _margins(draws)]
        parts = [_bordered(bands[0], *_margins(bands[0]))]
        parts += [_bordered(bands[bound], *(margin[bound] for margin in margins)) for bound in (1, 2)]
        rows, columns = [*units, TO, NET], [*units, FROM]
        note = f"The effect on the row's log Y² of a shock of 1 to the column's, summed {reach}."
    axes = as_index(rows).rename("receiver"), as_index(columns).rename("sender")
    table = SpilloverTable(parts[0], *axes)
    table.lower, table.upper = (pd.DataFrame(part, *axes) for part in parts[1:])
    table.attrs = {
        "note": " ".join(filter(None, [note, remark])),
        "intervals": kind_of_intervals(model),
        "level": level,
        "horizon": horizon,
        "pairwise": pairwise,
        "restates_weights": remark is not None,
    }
    return table


def _margins(cells: np.ndarray) -> tuple[np.ndarray, ...]:
    """From, to, net and the total, of (..., receiver, sender)."""
    own = np.diagonal(cells, axis1=-2, axis2=-1)
    received, sent = cells.sum(axis=-1) - own, cells.sum(axis=-2) - own
    return received, sent, sent - received, sent.sum(axis=-1)


def _bordered(
    cells: np.ndarray, received: np.ndarray, sent: np.ndarray, net: np.ndarray, total: np.ndarray
) -> np.ndarray:
    return np.block([[cells, received[:, None]], [sent, total], [net, np.nan]])
