"""`sampler="laplace"`: approximate the posterior, and draw from that on the host."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import numpy as np

from jaxarch.errors import InputError, SamplingError
from jaxarch.model.arrays import Arrays, host_arrays, to_device
from jaxarch.model.log_posterior import Parameters, stability
from jaxarch.model.spec import Model
from jaxarch.running import memory, placement
from jaxarch.running.programs import Program, compiling, program
from jaxarch.running.record import Collection, Record, named
from jaxarch.running.run import UNSETTLED, Run, Settings
from jaxarch.sampling import coordinates, joint_laplace, laplace, mode, subspace
from jaxarch.sampling.coordinates import Coordinates
from jaxarch.sampling.expansion import Point, Posterior

# Draws come in blocks with a random stream each, so that a longer run extends a shorter one.
_BLOCK = 250
_MOST_REDRAWS = 200
_MOST_STABILITY = 0.9999
# Each draw at which the error is measured costs a gradient. A large panel needs few, as its error is small.
_CELLS_CHECKED, _FEWEST_CHECKED, _MOST_CHECKED = 4_000_000, 8, 64
_NOTE = (
    'sampler="laplace" draws no missing cells, so it chose gaps="skip": the likelihood leaves them out, '
    "and as a regressor each takes the mean of its unit's recent log-squares."
)


def suited(model: Model) -> Model:
    """The model with its gaps skipped. One that has no Laplace approximation is refused."""
    if model.factor_names:
        given = [name for name in ("shrinkage", "persistent", "clusters") if getattr(model, name)]
        dropping = f" and drop {' and '.join(f'`{name}`' for name in given)}" if given else ""
        raise InputError(
            'sampler="laplace" needs a model without latent factors, because with them the posterior has no '
            f"usable mode, and this one has {len(model.factor_names)}. Set `factors=0`{dropping}, or use "
            'sampler="blocked".'
        )
    if not np.isnan(model.log_squares).any():
        return model
    if model.gaps == "impute":
        raise InputError(
            'sampler="laplace" cannot draw missing cells. Set gaps="skip", or use sampler="blocked".'
        )
    panel = replace(model.panel, notes=(*model.panel.notes, _NOTE))
    return Model.restored(panel, {**model.options, "gaps": "skip"}, model.fitted_rows, model.mean_model)


class Approximator:
    """Serves `drive` as a `Runner` does. A sweep is one more independent draw in each chain."""

    def __init__(
        self, model: Model, settings: Settings, device: str | None = None, previous: Run | None = None
    ) -> None:
        self.settings, self._collection = settings, Collection(settings, previous)
        self._timing = dict(previous.timing) if previous else {"compile": 0.0, "warmup": 0.0, "sampling": 0.0}
        self._group = placement.plan(jax.process_count(), device)[0]
        self._periods = len(model.log_squares) - 1
        self._arrays = arrays = host_arrays(model, pad=True)
        self._sandwich: dict[str, np.ndarray] = {}
        self._drawn: Callable[[np.random.Generator, int], Parameters]
        if model.conjugate:
            posterior, error = _separate_approximation(arrays, settings, self._group.device, self._timing)
            self._drawn = partial(_from_separate, arrays, posterior)
        else:
            space, error, self._sandwich = joint_approximation(
                model, arrays, settings, self._group.device, self._timing
            )
            self._drawn = partial(_from_joint, arrays, space)
        theta = self._drawn(np.random.default_rng(0), _BLOCK).theta
        self._check = {
            "error": min(error, UNSETTLED),
            "unstable": float(np.mean(stability(arrays, theta) >= 1)),
        }

    @property
    def sweeps(self) -> int:
        return self._collection.length

    def chunks(self, draws: int) -> Iterator[int]:
        """Draw until each chain has `draws` draws, yielding their number after each block."""
        while (done := self.sweeps) < draws:
            began, (block, first) = time.perf_counter(), divmod(done, _BLOCK)
            count = min(_BLOCK - first, draws - done)
            chains = [self._block(chain, block) for chain in range(self.settings.chains)]
            record = jax.tree.map(lambda *parts: np.stack(parts).astype(self.settings.precision), *chains)
            wanted = dict.fromkeys(record, np.arange(count)) | {"paths": self._collection.kept_of(count)}
            self._collection.add(
                {
                    part: {name: v[:, first + wanted[part]] for name, v in record[part].items()}
                    for part in record
                },
                count,
            )
            self._timing["sampling"] += time.perf_counter() - began
            yield self.sweeps

    def result(self, interrupted: bool = False) -> Run:
        return Run(
            **self._collection.fields(),
            state={},
            settings=self.settings,
            sweeps=self.sweeps,
            timing=dict(self._timing),
            device=placement.describe([self._group]),
            interrupted=interrupted,
            approximation=self._check,
            sandwich=self._sandwich,
        )

    def _block(self, chain: int, block: int) -> Record:
        """The normal is truncated to the stable region, as the prior is, by drawing again."""
        arrays, rng = self._arrays, np.random.default_rng([self.settings.seed, chain, block])
        theta, *_ = drawn = self._drawn(rng, _BLOCK)
        for _ in range(_MOST_REDRAWS):
            if not (unstable := stability(arrays, theta) >= _MOST_STABILITY).any():
                break
            fresh = self._drawn(rng, int(unstable.sum()))
            for values, new in zip(jax.tree.leaves(drawn), jax.tree.leaves(fresh), strict=True):
                values[unstable] = new
        # Some are left to shrink only if nearly all of the normal is unstable, of which the fit warns.
        shrink = np.minimum(_MOST_STABILITY / stability(arrays, theta), 1)
        theta[:, -arrays.structure.layout.bounded :] *= shrink[:, None]
        loadings, factors = np.zeros((_BLOCK, len(arrays.counts), 0)), np.zeros((_BLOCK, self._periods, 0))
        return named(arrays, drawn._replace(loadings=loadings, factors=factors), np.zeros((_BLOCK, 0)))


def joint_approximation(
    model: Model, arrays: Arrays, settings: Settings, device: Any, timing: dict[str, float]
) -> joint_laplace.Approximation:
    """Of a model that is not conjugate. Adds the seconds that it takes to `timing`."""
    compiled: Program | None = None

    def slopes(*inputs: Any) -> jax.Array:
        nonlocal compiled
        compiled = compiled or _compiled("slopes", joint_laplace.slopes, inputs, settings, device, timing)
        return compiled(*inputs)

    began = time.perf_counter() - timing["compile"]
    with placement.in_precision(settings.precision):
        found = joint_laplace.approximate(model, arrays, slopes, device)
    timing["warmup"] += time.perf_counter() - timing["compile"] - began
    remedy = 'and for units that repeat one another, then drop them or set precision="float64"'
    _require_finite([found.coordinates, found.sandwich], remedy)
    return found


def _separate_approximation(
    arrays: Arrays, settings: Settings, device: Any, timing: dict[str, float]
) -> tuple[Posterior, float]:
    """Of a model whose units are independent given the coefficients, with the largest error of those."""
    checked = int(np.clip(_CELLS_CHECKED // arrays.target.size, _FEWEST_CHECKED, _MOST_CHECKED))
    # The same for every seed, so that the verdict on the approximation is too.
    _, normal = _noise(arrays, np.random.default_rng(0), checked)
    with placement.in_precision(settings.precision):
        inputs = to_device(arrays, device), Point(*(part.astype(settings.precision) for part in normal))
        compiled, began = (
            _compiled("laplace", _approximate, inputs, settings, device, timing, 1),
            time.perf_counter(),
        )
        fields, errors = jax.tree.map(lambda leaf: np.asarray(leaf, float), compiled(*inputs))
    timing["warmup"] += time.perf_counter() - began
    remedy = 'then set precision="float64" or use sampler="blocked"'
    _require_finite([*fields.values(), np.array(0 if fields["probabilities"].any() else np.nan)], remedy)
    # Not ν's. Its logit is skewed where the shocks are nearly normal, and there its value changes nothing.
    return Posterior(**fields), float(errors[: len(arrays.design)].max())


def _compiled(
    name: str,
    function: Callable,
    inputs: Sequence,
    settings: Settings,
    device: Any,
    timing: dict[str, float],
    level: int | None = None,
) -> Program:
    began = time.perf_counter()
    with compiling() as pool:
        compiled = program(name, function, tuple(inputs), device, pool, level)
    timing["compile"] += time.perf_counter() - began
    memory.require_room_to_run(compiled.working_memory, settings, device)
    return compiled


def _require_finite(parts: Any, remedy: str) -> None:
    if not all(np.isfinite(part).all() for part in jax.tree.leaves(parts)):
        raise SamplingError(
            "The search for the posterior mode met a number that is not finite. Look for extreme returns "
            f"and covariates, {remedy}."
        )


def _from_separate(arrays: Arrays, posterior: Posterior, rng: np.random.Generator, count: int) -> Parameters:
    points, sd = posterior.draw(*_noise(arrays, rng, count))
    theta, effects, nu = mode.natural(arrays, points)
    effects = effects if effects.size else np.zeros((count, len(arrays.counts)))
    return Parameters(theta, effects, sd**2, nu, None, None, None, None, None)


def _from_joint(arrays: Arrays, space: Coordinates, rng: np.random.Generator, count: int) -> Parameters:
    points = space.centre + space.unwhiten(rng.normal(size=(count, len(space.centre))))
    return coordinates.parameters(arrays, space, points)


def _noise(arrays: Arrays, rng: np.random.Generator, count: int) -> tuple[np.ndarray, Point]:
    sizes = subspace.dimension(arrays), len(arrays.counts) * arrays.unit_columns[0]
    return rng.uniform(size=count), Point(*(rng.normal(size=(count, size)) for size in sizes))


def _approximate(*inputs: object) -> tuple[dict, jax.Array]:
    found = laplace.approximate(*inputs)
    return found.posterior._asdict(), found.errors
