"""`fit` and `load`."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from jaxarch.model import checks
from jaxarch.model.prior import Prior
from jaxarch.model.spec import Model
from jaxarch.results import goal
from jaxarch.results.fit import Fit
from jaxarch.sampling.run import Settings


def fit(
    returns: Any,
    weights: Any,
    exog: Any = None,
    factors: int = 2,
    *,
    intercept: str = "unit",
    prior: Prior | None = None,
    shrinkage: str | None = None,
    normalize: str | None = "row",
    zeros: str = "min",
    windows: Sequence[int] = (1,),
    persistent: bool = False,
    clusters: Mapping[Any, Any] | pd.Series | Sequence[Any] | None = None,
    sampler: str = "blocked",
    chains: int = 4,
    warmup: int | None = None,
    draws: int | None = None,
    seed: int = 0,
    progress: bool = True,
    precision: str | None = None,
    device: str | None = None,
    keep: int = 1000,
    target_ess: float | None = None,
    max_draws: int | None = None,
    checkpoint: str | os.PathLike | None = None,
    checkpoint_every: float = 60.0,
) -> Fit:
    """Draw from the posterior of the log-ARCH model. Ctrl-C after warm-up returns the draws so far.

    Args:
        returns: Time x unit. The first row is conditioned on; NaN marks a missing cell.
        weights: A labelled DataFrame, array, sparse matrix, or libpysal or networkx graph; or a mapping
            from the date on which each comes into force.
        exog: Covariates on the same rows: a Series or DataFrame of common ones, or a mapping of
            time x unit frames or an array (time, unit, k) of unit-specific ones.
        factors: The number of common factors, possibly 0; under shrinkage, the most allowed.
        intercept, prior, shrinkage, normalize, zeros, windows, persistent, clusters: As in `Model`.
        sampler: "blocked", or "paper" for the paper's algorithm step for step.
        chains: They are spread over the cores, devices and processes present.
        warmup: Sweeps discarded from each chain: by default 500, or 5,000 for the paper's sampler.
        draws: Draws from each chain; with `target_ess`, the fewest. By default 2,000 (the paper's sampler:
            20,000), doubled until every parameter has R-hat of 1.01 or less and ESS of 400 or more.
        seed: The same seed, data and settings give the same draws on the same hardware.
        progress: Show a bar, in a terminal or a notebook.
        precision: "float32" or "float64"; by default JAX's current setting, which is left as it is.
        device: "cpu", "gpu" or "tpu"; by default JAX's own choice.
        keep: The most draws, over all chains, of the intercepts, loadings, factors and missing cells.
        target_ess: Sample until ρ, γ, δ and β each have this bulk ESS, and R-hat of 1.01 or less.
        max_draws: The cap on each chain's draws under `target_ess` or the default `draws`. Unset, it is
            64,000 more than there are; the default `draws` stops sooner on a large panel.
        checkpoint: A file that the run is saved to as it goes, and resumed from if it exists.
        checkpoint_every: Seconds between checkpoints.
    """
    import jax.numpy as jnp

    from jaxarch.results import drive

    checks.one_of("sampler", sampler, tuple(goal.WARMUP))
    warmup = goal.WARMUP[sampler] if warmup is None else warmup
    precision = jnp.result_type(float).name if precision is None else precision
    settings = Settings(sampler, chains, warmup, seed, precision, keep)
    options = drive.Options(progress, device, checkpoint, checkpoint_every)
    model = Model(
        returns,
        weights,
        exog,
        factors,
        intercept=intercept,
        prior=prior,
        shrinkage=shrinkage,
        normalize=normalize,
        zeros=zeros,
        windows=windows,
        persistent=persistent,
        clusters=clusters,
    )
    return drive.sample(model, settings, goal.choose(model, settings, draws, target_ess, max_draws), options)


def load(path: str | os.PathLike) -> Fit:
    """Open a file written by `Fit.save`, or a checkpoint."""
    from jaxarch.results import storage

    return storage.load(path)
