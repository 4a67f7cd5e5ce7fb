"""One model on stretches of its rows, each with the same options and so the same compiled program."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import compress
from statistics import median_low
from typing import Any

import numpy as np
from scipy import sparse

from jaxarch.data.equal import EqualWeights, Matrix
from jaxarch.data.notes import show
from jaxarch.data.panel import Panel
from jaxarch.data.zeros import less_mean
from jaxarch.errors import InputError
from jaxarch.model import mean, preset
from jaxarch.model.parameters import scalars
from jaxarch.model.spec import Model
from jaxarch.posterior import robust
from jaxarch.posterior.diagnostics import Problem, of_refit
from jaxarch.posterior.draws import Draws
from jaxarch.posterior.misfit import misfit
from jaxarch.running import mixing
from jaxarch.running.run import Run

_TRIED_FOR_FACTORS = 5
# What a preset chooses by the number of rows.
_BY_LENGTH = ("spans", "exposures")


class Windows:
    """`whole` has all the rows, and `given` are the options as the caller set them."""

    def __init__(self, whole: Model, given: Mapping[str, Any], stretches: Sequence[slice]) -> None:
        self.panel, self.options, self._factors = whole.panel, dict[str, Any](whole.options), None
        self._moved = np.nan_to_num(whole.panel.usable) != 0
        sizes = np.array([self.present(rows).sum() for rows in stretches])
        usable = [rows for rows, size in zip(stretches, sizes, strict=True) if size >= np.median(sizes)]
        usual = min(usable, key=lambda rows: self.present(rows).sum())
        panel = self._cut(usual, self.present(usual))
        chosen, _ = preset.for_senders(preset.filled_in(given, panel)[0] if whole.preset else given, panel)
        self.options |= {name: chosen[name] for name in _BY_LENGTH if name in chosen}
        if whole.correlated:
            tried = usable[:: -(-len(usable) // _TRIED_FOR_FACTORS)]
            self._factors = median_low(self.model(rows).rough_correlation.loadings.shape[1] for rows in tried)

    def present(self, rows: slice) -> np.ndarray:
        """Which units have a non-zero return on at least half of those rows on which any has."""
        moved = self._moved[rows]
        return 2 * moved.sum(axis=0) >= max(moved.any(axis=1).sum(), 1)

    def model(self, rows: slice, units: np.ndarray | None = None, **changes: Any) -> Model:
        """With its own mean, on the `units`, which by default are those present."""
        units, options = self.present(rows) if units is None else units, self.options | changes
        panel = self._cut(rows, units)
        if options["clusters"] is not None:
            options["clusters"] = list(compress(options["clusters"], units))
        found = mean.estimate(panel, options["mean"], options["mean_lags"])
        log_squares, floor = less_mean(panel.usable - found.history(panel))
        panel = replace(panel, log_squares=log_squares, zero_floor=floor)
        model = Model.restored(panel, options, len(log_squares), found)
        model.shock_factors = self._factors
        return model

    def _cut(self, rows: slice, units: np.ndarray) -> Panel:
        panel, returns = self.panel, self.panel.returns.iloc[rows, units]
        used, network_of_row = np.unique(panel.network_of_row[rows], return_inverse=True)

        def among(matrices: Sequence[Matrix]) -> tuple[Matrix, ...]:
            kept = tuple(_among(matrices[index], units, panel.normalize) for index in used)
            if not any(matrix.nnz for matrix in kept):
                raise InputError(
                    f"From {show(returns.index[0])} to {show(returns.index[-1])}, no two linked units have "
                    "returns on half of the rows. Leave those rows out."
                )
            return kept

        return replace(
            panel,
            returns=returns,
            log_squares=panel.log_squares[rows][:, units],
            zero_floor=panel.zero_floor[units],
            exog=panel.exog[rows] if panel.exog.shape[1] == 1 else panel.exog[rows][:, units],
            realized=None if panel.realized is None else panel.realized[rows][:, units],
            networks=among(panel.networks),
            further={name: among(matrices) for name, matrices in panel.further.items()},
            network_of_row=network_of_row,
            notes=(),
        )


def problems(model: Model, run: Run) -> list[Problem]:
    """As `Fit.diagnostics`, but for the ESS of independent draws, which takes a tenth of a window's time."""
    table = mixing.table(scalars(model, run.draws) if run.settings.markov else {})
    of_model = *misfit(model, Draws.of(model, run)), *robust.too_narrow(model, run)
    return [*of_refit(model, run, table), *of_model]


def _among(matrix: Matrix, units: np.ndarray, normalize: str | None) -> Matrix:
    """Rows are scaled to sum to one again. Other weights keep their size, as they do from date to date."""
    if units.all():
        return matrix
    if isinstance(matrix, EqualWeights):
        size = int(units.sum())
        return EqualWeights.among(size, 1 / max(size - 1, 1) if normalize == "row" else matrix.weight)
    kept = sparse.csr_array(matrix[np.flatnonzero(units)][:, np.flatnonzero(units)])
    if normalize == "row":
        kept.data = kept.data / np.repeat(kept.sum(axis=1), np.diff(kept.indptr))
    return kept
