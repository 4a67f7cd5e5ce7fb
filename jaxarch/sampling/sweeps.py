"""The sweeps, as lists of moves. Each move maps (noise, arrays, state) to a state."""

from collections.abc import Callable
from functools import partial
from typing import Any

from jaxarch.model.arrays import Arrays
from jaxarch.model.terms import RHO
from jaxarch.sampling import (
    collapsed,
    degrees,
    factors,
    indicators,
    loadings,
    marginal,
    missing,
    one_at_a_time,
    orbit,
    persistence,
    variances,
)
from jaxarch.sampling.noise import Noise
from jaxarch.sampling.state import State

Move = Callable[[Noise, Arrays, State], State]

# Conditioning on the indicators overstates the data's information almost fourfold, so plain Gibbs draws
# take short steps. Over-relaxing both the indicators and the Gaussian blocks makes the steps add up.
# The indicators bring noise enough, so the blocks add little. Missing cells have no such source.
_MEMORY, _MEMORY_OF_GAPS = -0.97, -0.85


def given_indicators(conditional: Callable[..., State], **options: Any) -> Move:
    """The move that hands `conditional` the current weights and residuals."""

    def move(noise: Noise, arrays: Arrays, state: State) -> State:
        return conditional(noise, arrays, state, indicators.cells(arrays, state), **options)

    return move


def given_sums(*conditionals: Callable[..., State]) -> Move:
    """The move that takes `conditionals` of the loadings' columns in turn, on one pass over the cells."""

    def move(noise: Noise, arrays: Arrays, state: State) -> State:
        current = loadings.columns(arrays, state)
        sums = loadings.unit_sums(current.paths, current.values, indicators.cells(arrays, state))
        for conditional in conditionals:
            state = conditional(noise, arrays, state, sums)
        return state

    return move


def paper(arrays: Arrays) -> dict[str, Move]:
    """Algorithm 1 in its own order; under shrinkage, Algorithm 2."""
    structure, has_factors = arrays.structure, arrays.loading_mask.size > 0
    moves: dict[str, Move] = {"indicators": _indicators(arrays)}
    if len(arrays.design) > structure.layout.bounded:
        moves["beta"] = given_indicators(one_at_a_time.draw_beta)
    if has_factors:
        moves["factors"] = given_indicators(factors.draw)
    if has_factors or structure.intercept == "unit":
        moves["loadings"] = given_sums(loadings.draw)
    moves["phi"] = given_indicators(one_at_a_time.draw_phi)
    if RHO in structure.layout:
        moves["rho"] = given_indicators(one_at_a_time.walk_rho)
    if structure.intercept == "unit":
        moves["unit_var"] = variances.draw_unit_var
    return moves | _options(arrays, memory=0.0)


def blocked(arrays: Arrays) -> dict[str, Move]:
    moves = {"coefficients and factors": given_indicators(collapsed.draw, memory=_MEMORY)} | _columns(arrays)
    if arrays.structure.persistent:
        moves["persistence and factors"] = given_indicators(persistence.draw_given_innovations)
    # Drawn late, the indicators are stored once; drawn first, XLA would redo the draw for each reader.
    moves["indicators"] = partial(_indicators(arrays), reflect=True)
    return moves | _options(arrays, memory=_MEMORY_OF_GAPS)


def blocked_marginal(arrays: Arrays) -> dict[str, Move]:
    """The blocked sweep with θ and ν moved by `marginal`. Not for gaps or persistent factors."""
    moves = {"factors": given_indicators(factors.draw, memory=_MEMORY)} if arrays.loading_mask.size else {}
    moves |= _columns(arrays) | {"coefficients and indicators": marginal.draw}
    return moves | _options(arrays, memory=_MEMORY_OF_GAPS)


def _columns(arrays: Arrays) -> dict[str, Move]:
    """The blocked sweep's moves of the loadings and the unit effects."""
    structure, has_factors = arrays.structure, arrays.loading_mask.size > 0
    # The printed τ² step keeps no posterior, and over-relaxing what reads τ² would magnify its error.
    memory = 0.0 if structure.shrinkage == "lasso-as-printed" else _MEMORY
    draw, moves = partial(loadings.draw, memory=memory), {}
    if structure.shrinkage == "lasso" or structure.intercept == "unit":
        moves["loadings and stretch"] = given_sums(draw, variances.stretch)
    elif has_factors:
        moves["loadings"] = given_sums(draw)
    if has_factors:
        moves |= {"rescale": partial(orbit.rescale, memory=memory), "shear": orbit.shear}
    return moves


def _indicators(arrays: Arrays) -> Callable[..., State]:
    return degrees.draw if arrays.structure.shocks == "t" else indicators.draw


def _options(arrays: Arrays, memory: float) -> dict[str, Move]:
    structure = arrays.structure
    moves: dict[str, Move] = {}
    if structure.shrinkage:
        moves["tau2"] = (
            variances.draw_tau2 if structure.shrinkage == "lasso" else variances.draw_tau2_as_printed
        )
        moves["phi2"] = variances.draw_phi2
    if structure.persistent:
        moves["persistence"] = persistence.draw
    # Last, because it outdates the completed regressors that every other move reads.
    if arrays.gaps is not None:
        moves["missing"] = given_indicators(missing.draw, memory=memory)
    return moves


SWEEPS = {"blocked": blocked, "paper": paper}
"""Those that a user can name."""
EVERY_SWEEP = SWEEPS | {"marginal": blocked_marginal}
