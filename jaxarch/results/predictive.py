"""Replicated returns, for posterior predictive checks."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from jaxarch.errors import InputError
from jaxarch.model import checks
from jaxarch.results.dynamics.equation import Draws, Multiplier, evenly_spaced

if TYPE_CHECKING:
    from jaxarch.results.fit import Fit

_MOST_CELLS = 200_000_000


def posterior_predictive(fit: Fit, *, draws: int = 50, seed: int = 0) -> Any:
    """The ArviZ result, cut to `draws` in each chain, with a replica of the panel for each.

    Each period is drawn anew for all units together, given the observed past and that draw's factors.
    """
    import xarray as xr

    from jaxarch.results import export

    sample, panel = Draws.of(fit), fit.model.panel
    chains, kept = fit._run.settings.chains, fit._run.kept
    chosen = evenly_spaced(len(kept), checks.whole_number("draws", draws, least=1))
    sample = sample[(np.arange(chains)[:, None] * len(kept) + chosen).ravel()]
    if len(sample) * panel.returns.size > _MOST_CELLS:
        raise InputError(
            f"{len(sample):,} replicas of this panel would take too much memory. "
            f"Pass draws={max(_MOST_CELLS // panel.returns.size // chains, 1)} or fewer."
        )
    returns = _replicate(fit, sample, np.random.default_rng(checks.whole_number("seed", seed, least=0)))
    returns = returns.reshape(chains, len(chosen), *panel.returns.shape)

    groups = {name: group.copy(deep=True) for name, group in export.groups(fit).items()}
    for name in ("posterior", "sample_stats"):
        groups[name] = groups[name].isel(draw=kept[chosen])
    coords = {name: groups["posterior"][name] for name in ("chain", "draw")}
    coords |= {name: groups["observed_data"][name] for name in ("time", "unit")}
    with np.errstate(divide="ignore"):
        log_squares = 2 * np.log(np.abs(returns))
    # The first row is conditioned on, so it is the data's own.
    log_squares[:, :, 0] = panel.log_squares[0]
    variables = {"returns": (list(coords), returns), "log_squares": (list(coords), log_squares)}
    groups["posterior_predictive"] = xr.Dataset(variables, coords, groups["posterior"].attrs)
    return export.for_arviz(groups)


def _replicate(fit: Fit, draws: Draws, rng: np.random.Generator) -> np.ndarray:
    panel = fit.model.panel
    rows, units = panel.returns.shape
    returns = np.empty((len(draws), rows, units))
    returns[:, 0] = panel.returns.iloc[0]
    past, in_force = draws.past(panel.log_squares, fit.model.windows, 1), None
    for row, observed in enumerate(draws.rows(panel.log_squares, 1, rows), start=1):
        if panel.network_of_row[row] != in_force:
            in_force = panel.network_of_row[row]
            multiplier = Multiplier(draws.rho, panel.networks[in_force])
        shocks = rng.standard_normal((len(draws), 1, units))
        given = draws.level(panel.exog[row]) + draws.lagged(past, multiplier)
        given += draws.loaded(draws.factors[:, row - 1, None]) + np.log(shocks**2)
        returns[:, row] = (np.sign(shocks) * np.exp(multiplier(given) / 2))[:, 0]
        past.push(observed)
    return returns
