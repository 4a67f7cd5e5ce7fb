"""The Laplace approximation of a model with correlated shocks or exposures, from its gradient alone.

Every unit's likelihood now depends on every other's, so the Hessian is dense. The expected information of
each unit alone gives `Coordinates`. L-BFGS finds the mode in those, and differences of the gradient give the
observed curvature: along every axis on a small panel, and on a large one along the directions that the units
share. A Newton step on the mean gradient under that normal then moves its centre to the posterior mean.
The search runs on the host, so that only the gradient is compiled.
"""

from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy import linalg, optimize

from jaxarch.model import log_posterior
from jaxarch.model.arrays import Arrays, to_device
from jaxarch.model.layout import LEVEL
from jaxarch.model.log_posterior import Parameters
from jaxarch.model.spec import Model
from jaxarch.sampling import coordinates
from jaxarch.sampling.coordinates import Coordinates
from jaxarch.sampling.expected import Expected

_MOST_ROUNDS, _MOST_GRADIENTS, _MOST_AVERAGES, _MEMORY = 4, 300, 6, 50
# The largest slope at which a round ends: at first, when the coordinates are crude, and then.
_ROUGH, _FINE = 1.0, 0.02
_SETTLED = 0.5
_MOST_RHO, _FAR_OFF, _ROUNDING = 0.99, 1e12, 0.5
# Axes x cells up to which every axis is differenced: a few seconds.
_MOST_WORK, _MOST_AXES = 60_000_000, 1000
_FORWARD_STEP = 0.25
# Standard deviations, in those of the expected information, at which the curvature at the top is in doubt.
_WIDE = np.geomspace(4, 100, 12)
_CELLS_AHEAD = 3_000_000
_PAIRS, _SD_OVER_MAD = 24, 1.48
# Of the first step's error, or of the scatter. Set beside the sampler's draws, about this much remains.
_SHARE_LEFT = 0.2
_SMALL_STEP, _SAFE_STEP = 0.4, 1.0  # standard deviations


class Slopes(NamedTuple):
    periods: Any  # (T,) the log likelihood
    prior: Any  # (1,)
    of_likelihood: Any  # (N,) each of these three is a gradient
    of_prior: Any
    of_level: Any  # of the mean intercept


def slopes(arrays: Arrays, space: Coordinates, point: jax.Array) -> jax.Array:
    """The one function to compile: the fields of `Slopes` end to end, as each output has its own cost."""

    def likelihood(point: jax.Array) -> tuple[jax.Array, jax.Array]:
        periods = coordinates.log_likelihood(arrays, space, point)
        return periods.sum(), periods

    def level(point: jax.Array) -> jax.Array:
        at = coordinates.parameters(arrays, space, point)
        return log_posterior.intercepts(arrays, at._replace(theta=point[: len(at.theta)])).mean()

    with jax.default_matmul_precision("highest"):
        gradient, periods = jax.grad(likelihood, has_aux=True)(point)
        prior, of_prior = jax.value_and_grad(coordinates.log_prior, argnums=2)(arrays, space, point)
        return jnp.hstack([periods, prior, gradient, of_prior, jax.grad(level)(point)])


class Approximation(NamedTuple):
    coordinates: Coordinates

    error: float
    """About how far off a coefficient's draws are at most, in standard deviations; infinite if unsettled."""

    sandwich: dict[str, np.ndarray]
    """As `Run.sandwich`."""


def approximate(model: Model, arrays: Arrays, compiled: Callable, device: Any = None) -> Approximation:
    """`arrays` are the host's, and `compiled` stands for `slopes`, in JAX's current precision."""
    expected, there = Expected(model, arrays), to_device(arrays, device)

    def surface_at(at: Parameters, at_mode: bool) -> _Surface:
        space = expected.coordinates(at, at_mode)
        return _Surface(arrays, space, partial(compiled, there, to_device(space, device)))

    surface = surface_at(expected.start(), at_mode=False)
    surface.climb(_ROUGH)
    for _ in range(_MOST_ROUNDS):
        surface = surface_at(surface.parameters(), at_mode=True)
        if settled := surface.climb(_FINE) < _SETTLED:
            break
    surface.correct_curvature()
    moves = surface.step_to_mean()
    moved, scatter = np.abs(moves.mean(axis=0)).max(), moves.std(axis=0).max()
    # The step's error is its length times the change in curvature, which the scatter measures.
    doubt = moved * min(scatter, 1)
    if max(doubt, scatter) > _SMALL_STEP:
        # As on a short panel. The step has overshot.
        surface.climb(_SMALL_STEP / 3, averaged=True)
        surface.correct_curvature()
        surface.climb(_SMALL_STEP / 3, averaged=True)
        moves = surface.step_to_mean()
    # By the median, because one draw far down the skewed logit of ν says little of the rest.
    scatter = _SD_OVER_MAD * np.median(np.abs(moves - np.median(moves, axis=0)), axis=0).max()
    error = float(_SHARE_LEFT * max(doubt, scatter)) if settled and np.isfinite(moves).all() else np.inf
    return Approximation(surface.space, error, surface.sandwich(len(model.log_squares) - 1))


def _height(found: Slopes) -> float:
    """The mean log posterior over the rows, or NaN if a gradient is not finite."""
    finite = np.isfinite(found.of_likelihood + found.of_prior).all()
    return float(np.mean(found.periods.sum(axis=1) + found.prior[:, 0])) if finite else np.nan


class _Surface:
    """The log posterior over whitened steps from the centre of `space`, which its methods move and scale."""

    def __init__(self, arrays: Arrays, space: Coordinates, evaluate: Callable) -> None:
        self.arrays, self.space, self._evaluate = arrays, space, evaluate
        self._precision, self._ahead = jnp.result_type(float), max(_CELLS_AHEAD // arrays.target.size, 1)
        self._size, self._has_level = len(space.centre), int(LEVEL in arrays.structure.layout)
        self._places = coordinates.split(arrays, np.arange(self._size))
        # In opposite pairs, and the same for every seed.
        self._draws = np.kron([[1], [-1]], np.random.default_rng(0).normal(size=(_PAIRS, self._size)))

    def parameters(self) -> Parameters:
        return coordinates.parameters(self.arrays, self.space, self.space.centre)

    def at(self, white: np.ndarray) -> Slopes:
        """At each row. A few calls are sent ahead, so that Python's work overlaps the device's."""
        points = (self.space.centre + self.space.unwhiten(white)).astype(self._precision)
        found = np.empty((len(points), len(self.arrays.target) + 1 + 3 * self._size))
        for first in range(0, len(points), self._ahead):
            rows = slice(first, first + self._ahead)
            found[rows] = [np.asarray(each) for each in list(map(self._evaluate, points[rows]))]
        return Slopes(
            *np.split(found, len(self.arrays.target) + np.cumsum([0, 1, self._size, self._size]), axis=1)
        )

    def gradient(self, white: np.ndarray) -> np.ndarray:
        found = self.at(white)
        return self.space.whiten_gradient(found.of_likelihood + found.of_prior)

    def climb(self, tolerance: float, averaged: bool = False) -> float:
        """To the top of the log posterior, or of its average over the normal. Returns the slope left."""
        space, visited = self.space, deque[tuple](maxlen=1)

        def loss(white: np.ndarray) -> tuple[float, np.ndarray]:
            each = self.at(white + self._draws if averaged else white[None])
            found = Slopes(*(part.mean(axis=0) for part in each))
            exact = value = -found.periods.sum() - found.prior.sum()
            gradient = -space.whiten_gradient(found.of_likelihood + found.of_prior)
            if not np.isfinite(exact + gradient.sum()):
                return _FAR_OFF, white
            for there, its_gradient, its_exact, its_value in visited:
                # Rounding swamps a small change in so large a sum, but not in the trapezoid rule.
                change = (gradient + its_gradient) @ (white - there) / 2
                value = its_value + (
                    change if abs(exact - its_exact - change) < _ROUNDING else exact - its_exact
                )
            visited.append((white.copy(), gradient, exact, value))
            return value, gradient

        reach = np.full((self._size, 2), [-np.inf, np.inf])
        if self.arrays.jacobian is not None and not averaged:
            rho, limit = self._places.theta[-1], _MOST_RHO / self.arrays.stability_scale[-1]
            reach[rho] = (np.array([-limit, limit]) - space.centre[rho]) / space.root[rho, rho]
        most = _MOST_AVERAGES if averaged else _MOST_GRADIENTS
        with np.errstate(invalid="ignore", over="ignore"):
            found = optimize.minimize(
                loss,
                np.zeros(self._size),
                jac=True,
                method="L-BFGS-B",
                bounds=optimize.Bounds(*reach.T),
                options={"maxcor": _MEMORY, "maxfun": most, "gtol": tolerance, "ftol": 0},
            )
        self._move(found.x)
        return float(np.abs(found.jac).max())

    def correct_curvature(self) -> None:
        """By the Rayleigh-Ritz method: the eigenvectors of the observed curvature within a subspace."""
        basis, sds = self.space.directions, 1 + self.space.stretches
        if len(basis):
            falls = self._falls(basis)
        elif self._size <= min(_MOST_AXES, _MOST_WORK // self.arrays.target.size):
            basis, shared = np.eye(self._size), len(self.space.root)
            falls = np.vstack([self._falls(basis[:shared]), self._forward_falls(basis[shared:])])
            falls[shared:, :shared] = falls[:shared, shared:].T
        else:
            falls = self._falls(basis := linalg.orth(self._shared_directions().T).T)
            # The units' response to a shared parameter decides that parameter's marginal variance.
            responses = linalg.orth((falls - falls @ basis.T @ basis).T, rcond=1e-4).T
            basis, falls = np.vstack([basis, responses]), np.vstack([falls, self._forward_falls(responses)])
        within = np.nan_to_num(falls @ basis.T) / (np.outer(sds, sds) if len(sds) else 1)
        curvatures, vectors = np.linalg.eigh((within + within.T) / 2)
        directions, sds = vectors.T @ basis, np.maximum(np.abs(curvatures), _WIDE[-1] ** -2) ** -0.5
        self.space = self.space._replace(directions=directions, stretches=np.zeros(len(sds)))
        for flat in np.flatnonzero(sds > _WIDE[0]):
            sds[flat] = min(sds[flat], self._width(directions[flat]))
        self.space = self.space._replace(stretches=sds - 1)

    def step_to_mean(self) -> np.ndarray:
        """A Newton step on the mean gradient.

        Returns (draw, coefficient) the step, in standard deviations, on the gradient that the normal leaves
        out at each draw.
        """
        found = self.at(self._draws)
        unforeseen = self.space.whiten_gradient(found.of_likelihood + found.of_prior) + self._draws
        if not np.isfinite(unforeseen).all():
            return np.full((1, 1), np.nan)
        rows = self.space.whiten_gradient(self._axes(self._places.theta[self._has_level :]))
        moves = unforeseen @ (rows / np.linalg.norm(rows, axis=1, keepdims=True)).T
        self._move(self._backtracked(unforeseen.mean(axis=0), _height(found)))
        return moves

    def sandwich(self, periods: int) -> dict[str, np.ndarray]:
        """With the variances held fixed, and all else following as its conditional mean would."""
        rows, variances = self._reported(), self._axes(np.append(self._places.sd, self._places.senders[:1]))
        rows, count = np.vstack([rows, variances]), len(rows)
        if self._has_level:
            rows[0] = self.at(np.zeros((1, self._size))).of_level[0]
        rows = self.space.whiten_gradient(rows)
        precision = np.linalg.inv(rows @ rows.T)
        curvature = precision[:count, :count]
        root = np.linalg.cholesky(curvature)
        steps = np.linalg.solve(root, precision[:count] @ rows)
        up, down = self.at(steps), self.at(-steps)
        scores = (up.periods - down.periods)[:, :periods] / 2
        falls = self.space.whiten_gradient(down.of_prior - up.of_prior) / 2
        prior = root @ (falls @ steps.T) @ root.T
        return {"curvature": curvature, "prior": (prior + prior.T) / 2, "scores": (root @ scores).T}

    def _backtracked(self, step: np.ndarray, height: float) -> np.ndarray:
        """One draw against a steep wall can make a step so long that the average log posterior falls."""
        while np.abs(step).max() > _SAFE_STEP and not _height(self.at(step + self._draws)) > height:
            step = step / 2
        return step

    def _move(self, white: np.ndarray) -> None:
        self.space = self.space._replace(centre=self.space.centre + self.space.unwhiten(white))

    def _reported(self) -> np.ndarray:
        """The gradients of θ, the logit of ν, and any senders' strengths but the last, which those fix."""
        rows, places = self._axes(np.append(self._places.theta, self._places.nu)), self._places.senders
        if not (axes := self.space.senders):
            return rows
        return np.vstack([rows, axes.slopes(self.space.centre[places])[:-1] @ self._axes(places[1:])])

    def _falls(self, basis: np.ndarray) -> np.ndarray:
        return (self.gradient(-basis) - self.gradient(basis)) / 2

    def _forward_falls(self, basis: np.ndarray) -> np.ndarray:
        """In the units' own coefficients the gradient is so nearly linear that one side serves."""
        gradients = self.gradient(_FORWARD_STEP * np.vstack([np.zeros(self._size), basis]))
        return (gradients[0] - gradients[1:]) / _FORWARD_STEP

    def _width(self, direction: np.ndarray) -> float:
        """Where the top is flat, as between two modes, the sd of the normal that is as steep at ± that sd."""
        steps = _WIDE[:, None] * direction
        with np.errstate(invalid="ignore", over="ignore"):
            steep = ~(np.sum(self._falls(steps) * steps, axis=1) < 1)
        return float(_WIDE[steep].min(initial=_WIDE[-1]))

    def _axes(self, which: np.ndarray) -> np.ndarray:
        return 1.0 * (which[:, None] == np.arange(self._size))

    def _shared_directions(self) -> np.ndarray:
        """The parameters of no unit, each column's mean, and the rotations and scalings of the loadings."""
        (units, columns), loadings = self._places.units.shape, self.parameters().shock_loadings.T
        pairs = [(column, np.ones(units)) for column in range(columns)]
        pairs += [(column, b) for column in range(columns - len(loadings), columns) for b in loadings]
        directions = np.zeros((len(pairs), self._size))
        for direction, (column, values) in zip(directions, pairs, strict=True):
            direction[self._places.units[:, column]] = values * np.sqrt(1 + self.space.information[:, column])
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        return np.vstack([self._axes(np.arange(len(self.space.root))), directions])
