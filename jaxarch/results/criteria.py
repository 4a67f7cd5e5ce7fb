"""Criteria for comparing fits: DIC, and the pointwise log-likelihood that ArviZ's LOO needs."""

from dataclasses import fields, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from scipy.linalg import hadamard

from jaxarch.errors import InputError
from jaxarch.model import checks
from jaxarch.results import likelihood
from jaxarch.sampling import memory

if TYPE_CHECKING:
    from jaxarch.results.fit import Fit

KINDS = ("marginal", "paper")
_BATCHES = 16
# `az.loo` holds several working arrays the size of the log-likelihood.
_LOO_COPIES = 6


class DIC(float):
    """The deviance information criterion, as a number: lower is better.

    Attributes:
        effective_parameters: The mean deviance less the deviance at the posterior mean.
        standard_error: The Monte Carlo standard error; NaN with fewer than 16 kept draws.
        kind: "marginal" or "paper".
    """

    effective_parameters: float
    standard_error: float
    kind: str

    def __new__(cls, value: float, effective_parameters: float, standard_error: float, kind: str) -> Self:
        self = super().__new__(cls, value)
        self.effective_parameters, self.standard_error = float(effective_parameters), float(standard_error)
        self.kind = kind
        return self

    @property
    def mean_deviance(self) -> float:
        return self - self.effective_parameters

    def __getnewargs__(self) -> tuple:
        return float(self), self.effective_parameters, self.standard_error, self.kind

    def __repr__(self) -> str:
        return (
            f"DIC({self:.1f}, standard_error={self.standard_error:.1f}, "
            f"effective_parameters={self.effective_parameters:.1f}, kind={self.kind!r})"
        )

    def __str__(self) -> str:
        return repr(float(self))


def dic(fit: "Fit", kind: str = "marginal") -> DIC:
    """2 E[D] − D at the posterior mean of ρ and log h, and so of ΛF′ as a product.

    It is computed for all the kept draws and for halves of them, whose spread is its Monte Carlo error.
    """
    checks.one_of("kind", kind, KINDS)
    _require_fitted_rows(fit)
    model, joint = fit.model, fit._joint
    averaging = _averaging(len(joint.rho))
    each = likelihood.log_jacobian(model, np.concatenate([joint.rho, joint.rho @ averaging]))
    of_draws, at_means = np.split(each, [len(joint.rho)])
    for shocks in likelihood.observed_shocks(model, joint):
        if kind == "marginal":
            densities, plugged = likelihood.log_density(shocks), likelihood.log_density(shocks @ averaging)
        else:
            densities, indicators = likelihood.over_indicators(shocks)
            nearest = np.rint(indicators @ averaging).astype(int)
            plugged = likelihood.component_log_density(shocks @ averaging, nearest)
        of_draws += densities.sum(axis=0)
        at_means += plugged.sum(axis=0)
    mean_deviance = -2 * of_draws @ averaging
    effective = mean_deviance + 2 * at_means
    whole, *halves = mean_deviance + effective
    return DIC(whole, effective[0], float(np.std(halves)) if halves else np.nan, kind)


def _averaging(draws: int) -> np.ndarray:
    """Columns that average all draws, and then balanced halves made of runs of consecutive draws."""
    if draws < _BATCHES:
        return np.full((draws, 1), 1 / draws)
    signs = hadamard(_BATCHES)[np.arange(draws) * _BATCHES // draws]
    members = np.hstack([signs > 0, signs[:, 1:] < 0])
    return members / members.sum(axis=0)


def log_likelihood(fit: "Fit", *, draws: int | None = None) -> Any:
    """ArviZ's groups for the kept draws, with each observed cell's log-likelihood.

    A cell's term is its shock's log density plus an equal share of its period's log Jacobian.
    """
    import xarray as xr

    from jaxarch.results import export

    _require_fitted_rows(fit)
    model, joint, kept = fit.model, fit._joint, fit._run.kept
    if draws is not None:
        step = -(-len(kept) // checks.whole_number("draws", draws, least=1))
        chosen = np.arange(len(joint.rho)).reshape(joint.chains, -1)[:, ::step].ravel()
        arrays = [field.name for field in fields(joint) if field.name != "chains"]
        joint, kept = replace(joint, **{name: getattr(joint, name)[chosen] for name in arrays}), kept[::step]
    observed = likelihood.observed_cells(model)
    periods, units = np.nonzero(observed)
    _require_room(len(periods), joint.chains, len(kept))

    shares = (
        likelihood.log_jacobian_by_period(model, joint.rho) / np.maximum(observed.sum(axis=1), 1)[:, None]
    )
    values, done = np.empty((len(joint.rho), len(periods))), 0
    for shocks in likelihood.observed_shocks(model, joint):
        part = slice(done, done := done + len(shocks))
        values[:, part] = (likelihood.log_density(shocks) + shares[periods[part]]).T

    groups = export.groups(fit)
    groups = {name: group.isel(draw=kept, missing_dims="ignore").copy(True) for name, group in groups.items()}
    data, posterior = groups["observed_data"], groups["posterior"]
    groups["log_likelihood"] = xr.Dataset(
        {"log_squares": (("chain", "draw", "cell"), values.reshape(joint.chains, len(kept), -1))},
        {
            "chain": posterior["chain"].to_numpy(),
            "draw": kept,
            "cell": np.arange(len(periods)),
            "time": ("cell", data["time"].to_numpy()[periods + 1]),
            "unit": ("cell", data["unit"].to_numpy()[units]),
        },
        posterior.attrs,
    )
    return export.for_arviz(groups)


def _require_fitted_rows(fit: "Fit") -> None:
    if fit._later_rows:
        raise InputError(
            "This fit carries later rows that its parameters have not seen, so a criterion would mislead. "
            "Use the fit from before `update`, or fit all the rows."
        )


def _require_room(cells: int, chains: int, draws: int) -> None:
    each, room = _LOO_COPIES * 8 * cells * chains, memory.available()
    if each * draws > room:
        fewer = f"Pass draws={int(room // each)} or fewer, use" if room >= each else "Use"
        raise InputError(
            f"The log-likelihood of {cells:,} cells in {chains * draws:,} draws needs about "
            f"{each * draws / 1e9:.3g} GB with ArviZ's working copies, and {room / 1e9:.3g} GB is available. "
            f"{fewer} `fit.dic()`, which needs little memory, or raise {memory.LIMIT_VARIABLE}."
        )
