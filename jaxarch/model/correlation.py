"""`correlated=True`: the correlation R of a period's shocks, as a few factors and a spatial autoregression.

With f and e standard normal, unit i's shock is ε_i = (b_i′f + u_i / √c_i) / √(1 + b_i′b_i), where
u = (I − λM)⁻¹ e and c_i is the variance of u_i. A t shock is that times one scale for the whole period.
R so has about n parameters for each factor, and is positive definite however few the periods.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from jaxarch.data.equal import Matrix
from jaxarch.data.panel import Panel
from jaxarch.model.network import is_like_market
from jaxarch.model.spectrum import radius_in_force

SPATIAL_ERROR, SHOCK_LOADINGS = "spatial_error", "shock_loadings"
MOST_SPATIAL_ERROR = 0.99
_PROBES = 512


def spatial_radius(panel: Panel, in_force: np.ndarray) -> float | None:
    """What M is divided by. None if it links all units alike, as u would then repeat a factor."""
    networks = panel.real_networks or panel.networks
    if all(is_like_market(networks[index]) for index in np.unique(in_force)):
        return None
    return radius_in_force(networks, in_force, panel.normalize is not None)


def scaled(network: Matrix, radius: float | None) -> sparse.csr_array | None:
    if radius is None:
        return None
    return sparse.csr_array(network if sparse.issparse(network) else network.toarray()) / radius


class Autoregression:
    """u = (I − λM)⁻¹ e, for an M whose spectral radius is at most one."""

    def __init__(self, network: sparse.csr_array, coefficient: float) -> None:
        self.filter = sparse.csc_array(sparse.eye_array(network.shape[0]) - coefficient * network)
        self._factors: SuperLU = splu(self.filter)

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """For each e along the last axis."""
        return self._factors.solve(values.reshape(-1, values.shape[-1]).T).T.reshape(values.shape)

    @cached_property
    def variances(self) -> np.ndarray:
        """c. Beyond 512 units, several share a probe, with random signs so that their products cancel."""
        units = np.arange(self.filter.shape[0])
        probes = np.zeros((min(len(units), _PROBES), len(units)))
        probes[units % _PROBES, units] = np.random.default_rng(0).choice([-1, 1], len(units))
        return np.sum(self(probes) ** 2, axis=0)

    def log_determinant(self) -> float:
        return float(np.log(np.abs(self._factors.U.diagonal())).sum())


class Correlation(NamedTuple):
    """One draw's R."""

    loadings: np.ndarray  # (n, r)
    spatial: Autoregression | None

    @classmethod
    def of(cls, loadings: np.ndarray, network: sparse.csr_array | None, coefficient: float) -> "Correlation":
        return cls(loadings, None if network is None else Autoregression(network, coefficient))

    def matrix(self) -> np.ndarray:
        own = np.eye(len(self.loadings))
        if self.spatial:
            root = self.spatial(own)
            root /= np.linalg.norm(root, axis=0)
            own = root.T @ root
        return (self.loadings @ self.loadings.T + own) / np.outer(self._scale, self._scale)

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...], nu: float | None) -> np.ndarray:
        """Shocks (*shape, unit) of unit variance; t if `nu` is given."""
        units, factors = self.loadings.shape
        own = rng.standard_normal((*shape, units))
        if self.spatial:
            own = self.spatial(own) / np.sqrt(self.spatial.variances)
        normal = (own + rng.standard_normal((*shape, factors)) @ self.loadings.T) / self._scale
        return normal * np.sqrt((nu - 2) / rng.chisquare(nu, (*shape, 1))) if nu else normal

    @property
    def _scale(self) -> np.ndarray:
        return np.sqrt(1 + np.sum(self.loadings**2, axis=1))
