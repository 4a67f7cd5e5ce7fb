"""The kept draws of every unknown together, which forecasts and per-cell results start from."""

from dataclasses import dataclass

import numpy as np

from jaxarch.sampling.run import Run


@dataclass(frozen=True, eq=False)
class Joint:
    """S joint draws, chain after chain: T periods, n units, W windows, Q factors, m missing cells."""

    rho: np.ndarray  # (S,)
    gamma: np.ndarray  # (S, W)
    delta: np.ndarray  # (S, W)
    beta: np.ndarray  # (S, covariates)
    intercepts: np.ndarray  # (S, n)
    loadings: np.ndarray  # (S, n, Q)
    factors: np.ndarray  # (S, T, Q)
    persistence: np.ndarray  # (S, Q), zero where the factors are independent over time
    imputed: np.ndarray  # (S, m) Y*, in the panel's row-major order
    chains: int


def joint(run: Run) -> Joint:
    """The few parameters are float64; the many stay views of the run, in its precision."""
    size = run.settings.chains * len(run.kept)

    def flat(values: np.ndarray) -> np.ndarray:
        return values.reshape(size, *values.shape[2:])

    few = {"persistence": np.zeros((size, run.paths["factors"].shape[-1]))}
    for name in {"rho", "gamma", "delta", "beta", "persistence"} & run.draws.keys():
        few[name] = flat(run.draws[name][:, run.kept]).astype(float)
    many = {name: flat(run.paths[name]) for name in ("intercepts", "loadings", "factors", "imputed")}
    return Joint(**few, **many, chains=run.settings.chains)
