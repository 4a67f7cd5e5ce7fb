"""When to stop sampling: at a number of draws, or at a target ESS."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from jaxarch.errors import InputError
from jaxarch.model import checks
from jaxarch.model.spec import Model
from jaxarch.results import mixing
from jaxarch.results.diagnostics import MAX_R_HAT
from jaxarch.results.parameters import COEFFICIENTS, flattened, parameters
from jaxarch.sampling.run import Run

WARMUP = {"blocked": 500, "paper": 5_000}
DRAWS = {"blocked": 2_000, "paper": 20_000}
_CAP_IN_DEFAULT_RUNS = 25
_STEP = 250
_GROWTH = 1.2


@dataclass(frozen=True)
class Goal:
    """Counts are draws in each chain. Without a target, `least` equals `most`."""

    least: int
    most: int
    target_ess: float | None = None

    def stops(self, done: int) -> Iterator[int]:
        """The counts at which to test the target. They ignore `done`, so a resumed run stops where one
        left alone would."""
        stop = _STEP
        yield from [self.least] * (done <= self.least)
        while stop < self.most:
            if stop > self.least and stop >= done:
                yield stop
            stop = _STEP * math.ceil(stop * _GROWTH / _STEP)
        if self.most > self.least:
            yield self.most

    def shortfall(self, model: Model, run: Run) -> str | None:
        """How ρ, γ, δ and β miss the target, or None if they meet it."""
        if self.target_ess is None:
            return None
        rows = flattened(parameters(model, {name: run.draws[name] for name in COEFFICIENTS})).values()
        ess, r_hat = np.min([*map(mixing.ess_bulk, rows)]), np.max([*map(mixing.r_hat, rows)])
        if ess >= self.target_ess and r_hat <= MAX_R_HAT:
            return None
        return f"ESS {ess:,.0f} of {self.target_ess:,.0f}, R-hat {r_hat:.3f}"


def choose(
    sampler: str, draws: int | None, target_ess: float | None, max_draws: int | None, done: int = 0
) -> Goal:
    """The goal of a run that adds `draws` to the `done` that it has."""
    if draws is not None:
        draws = done + checks.whole_number("draws", draws, least=1)
    if target_ess is None:
        if max_draws is not None:
            raise InputError("max_draws caps a run to target_ess. Give target_ess too, or use draws instead.")
        return Goal(draws or DRAWS[sampler], draws or DRAWS[sampler])
    if max_draws is None:
        max_draws = (draws or done) + _CAP_IN_DEFAULT_RUNS * DRAWS[sampler]
    most = checks.whole_number("max_draws", max_draws, least=draws or done + 1)
    return Goal(draws or done or min(_STEP, most), most, positive("target_ess", target_ess))


def positive(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise InputError(f"{name} must be a positive number, not {value!r}.")
    return float(value)
