"""Bring a fit up to date with later rows, without sampling its parameters again."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxarch.data.assemble import append
from jaxarch.data.notes import count, show
from jaxarch.data.radius import spectral_radius
from jaxarch.errors import InputError
from jaxarch.model import checks
from jaxarch.model.spec import Model
from jaxarch.results.dynamics.dates import warn_of_skipped
from jaxarch.results.dynamics.equation import Draws
from jaxarch.results.dynamics.filtering import Filter

if TYPE_CHECKING:
    from scipy import sparse

    from jaxarch.results.fit import Fit

_NOTE = "Updated without a refit:"


def update(fit: Fit, returns: Any, exog: Any = None, *, weights: Any = None, seed: int = 0) -> Fit:
    """A new fit that goes on with `returns`. Each draw gains the new rows' factors and missing cells."""
    old, draws = fit.model.panel, Draws.of(fit)
    panel = append(old, returns, exog, weights)
    for network in panel.networks[len(old.networks) :]:
        require_stable(draws, network, panel.normalize)
    known, rows = len(old.returns), len(panel.returns)
    warn_of_skipped(panel.returns.index, known)
    # Successive updates must not repeat one another's random numbers.
    rng = np.random.default_rng([checks.whole_number("seed", seed, least=0), known])

    factors = np.empty((len(draws), rows - known, draws.factors.shape[2]))
    imputed = []
    per_unit = max(fit.model.windows) + 10 * (1 + factors.shape[2])
    for block in draws.blocks(panel.returns.shape[1] * per_unit):
        tracker, cells = Filter(draws[block], panel, fit.model.windows, known, rng), []
        for period in range(rows - known):
            cells.append(tracker.advance())
            factors[block, period] = tracker.factors
        imputed.append(np.concatenate(cells, axis=1))

    paths = dict(fit._run.paths)
    for name, added in (("factors", factors), ("imputed", np.concatenate(imputed))):
        by_chain = added.reshape(*paths[name].shape[:2], *added.shape[1:]).astype(paths[name].dtype)
        paths[name] = np.concatenate([paths[name], by_chain], axis=2)

    sampled = known - fit._later_rows
    note = (
        f"{_NOTE} the parameters come from the rows up to {show(panel.returns.index[sampled - 1])}, "
        f"not from the {count(rows - sampled, 'later row')}."
    )
    panel = replace(panel, notes=(*(line for line in panel.notes if not line.startswith(_NOTE)), note))
    return type(fit)(Model._from_panel(panel, fit.model._options), replace(fit._run, paths=paths))


def require_stable(draws: Draws, network: sparse.csr_array, normalize: str | None) -> None:
    """Refuse a new network under which some draws would be explosive."""
    if normalize == "row":
        return
    spread = np.abs(draws.rho) + np.abs(draws.delta).sum(axis=1)
    reach = spectral_radius(network) * spread + np.abs(draws.gamma).sum(axis=1)
    if (reach >= 1).any():
        raise InputError(
            f"The new weights are so much heavier than the fitted ones that {np.mean(reach >= 1):.1%} of the "
            "draws are not stable under them. Put them on the same scale, or fit again with both."
        )
