"""The density of a period's correlated shocks, at a cost linear in the units and the links.

Scaled by √(c (1 + b′b)) and filtered by I − λM, the shocks are A f + e with A = (I − λM) √c B. Their
covariance I + AA′ is inverted by Woodbury's identity. With gaps, M is cut down to the observed units.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.polynomial import chebyshev
from scipy import sparse

from jaxarch.model import jacobian
from jaxarch.model.correlation import MOST_SPATIAL_ERROR, Autoregression
from jaxarch.model.network import network_lag
from jaxarch.model.padding import padded, rounded
from jaxarch.model.spec import Model
from jaxarch.model.spectrum import MAX_EXACT_UNITS

_NODES = 40
_REACH = float(np.arctanh(MOST_SPATIAL_ERROR))


class Links(NamedTuple):
    receivers: Any
    senders: Any
    weights: Any  # (P, links)


class Spatial(NamedTuple):
    """What the spatial autoregression needs."""

    weights: Any  # M over its radius: a matrix, or `Links`
    log_variances: Any  # (node, network, n) log c as a Chebyshev series in atanh λ
    in_force: Any  # (P,) each pattern's network
    link_shares: Any  # (P, n) of each unit's weights, the share on observed units; it scales log c
    radius: Any
    jacobian: jacobian.Jacobian
    jacobian_shares: Any  # (T,)


class Correlated(NamedTuple):
    """Periods with the same network and the same gaps have the same R, and make one of P patterns."""

    signs: Any  # (T, n) zero in gaps and padding
    patterns: Any  # (T,) each period's; (1,) if there is only one
    seen: Any  # (P, n)
    rotations: Any  # (pair, n, r) the prior holds the loadings' products with these to a standard normal
    spatial: Spatial | None


def host_arrays(model: Model, counted: np.ndarray, periods: int, pad: bool) -> Correlated:
    panel, spatial = model.panel, None
    signs = padded(np.sign(np.nan_to_num(model.observed.returns[1:])) * counted, periods)
    keys = np.column_stack([panel.network_of_row[1:], np.packbits(counted, axis=1)])
    _, firsts, patterns = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    patterns = padded(patterns.ravel(), periods) if len(firsts) > 1 else np.zeros(1, int)
    firsts = padded(firsts, rounded(len(firsts), 4)) if pad else firsts
    seen, in_force = 1.0 * counted[firsts], panel.network_of_row[1:][firsts]
    networks: Any = tuple(map(model.shock_network, panel.real_networks or panel.networks))
    if networks[0] is not None:
        real = (
            model.with_panel(replace(panel, networks=panel.real_networks)) if panel.real_networks else model
        )
        nodes = chebyshev.chebpts1(_NODES)
        exact = [[Autoregression(m, np.tanh(_REACH * x)).variances for m in networks] for x in nodes]
        series = chebyshev.chebfit(nodes, np.log(exact).reshape(_NODES, -1), _NODES - 1)
        present, every = network_lag([abs(m) for m in networks], in_force, np.stack([seen, 1 + 0 * seen]))
        spatial = Spatial(
            device_weights(networks, in_force, pad),
            series.reshape(_NODES, len(networks), -1),
            in_force,
            seen * present / np.where(every > 0, every, 1),
            np.asarray(real.radius),
            jacobian.tabulate(real.spectrum, pad),
            padded(jacobian.shares(real.panel, counted), periods),
        )
    rotations = model.rough_correlation.rotations() * np.sqrt(len(counted))
    return Correlated(signs, patterns, seen, rotations, spatial)


def device_weights(
    networks: tuple[sparse.csr_array, ...], in_force: np.ndarray, pad: bool
) -> np.ndarray | Links:
    if len(networks) == 1 and networks[0].shape[0] <= MAX_EXACT_UNITS:
        return networks[0].toarray()
    receivers, senders = sum(abs(network) for network in networks).nonzero()  # type: ignore[union-attr]
    weights = np.stack([network[receivers, senders] for network in networks])[in_force]
    size = rounded(len(senders), 8) if pad else len(senders)
    return Links(padded(receivers, size), padded(senders, size), padded(weights, size, axis=1))


def spatial_lag(weights: Any, values: jax.Array, patterns: Any = ..., transposed: bool = False) -> jax.Array:
    if not isinstance(weights, Links):
        return values @ (weights if transposed else weights.T)
    receivers, senders = weights[1::-1] if transposed else weights[:2]
    sent = weights.weights[patterns] * values[..., senders]
    return jnp.zeros_like(values).at[..., receivers].add(sent)


def log_density(
    data: Correlated,
    log_squares: jax.Array,
    padding_mask: jax.Array,
    loadings: jax.Array,
    spatial_error: jax.Array,
    nu: jax.Array | None,
) -> jax.Array:
    """(T,) of ε* = `log_squares` and the signs, over the density 2⁻ⁿ that independent signs would have."""
    seen, patterns = data.seen, data.patterns
    log_c, volume = jnp.zeros_like(seen), jnp.zeros(())
    if spatial := data.spatial:
        place = jnp.arccos(jnp.clip(jnp.arctanh(spatial_error) / _REACH, -1 + 1e-6, 1 - 1e-6))
        series = jnp.sum(jnp.cos(np.arange(_NODES) * place)[:, None, None] * spatial.log_variances, axis=0)
        log_c = spatial.link_shares * series[spatial.in_force]
        determinants = jacobian.log_ratio(spatial.jacobian, spatial_error / spatial.radius, 0.0)
        volume = spatial.jacobian_shares * determinants

    def filtered(values: jax.Array, rows: Any, transposed: bool = False) -> jax.Array:
        if not spatial:
            return values
        return seen[rows] * (values - spatial_error * spatial_lag(spatial.weights, values, rows, transposed))

    scales, sd = log_c + jnp.log1p(jnp.sum(loadings**2, axis=1)), seen * jnp.exp(log_c / 2)
    logs = seen[patterns] * (log_squares + scales[patterns]) / 2
    errors, factors = (
        filtered(data.signs * jnp.exp(logs), patterns),
        filtered(sd * loadings.T[:, None], slice(None)),
    )
    # A′e. With several patterns the filter is turned onto e, which spares each period its own copy of A.
    if len(seen) == 1:
        scores = factors[:, 0] @ errors.T
    else:
        scores = loadings.T @ (sd[patterns] * filtered(errors, patterns, transposed=True)).T
    explained, spread = _woodbury(scores, jnp.einsum("kpn,lpn->klp", factors, factors)[..., patterns])
    distance, count = jnp.sum(errors**2, axis=1) - explained, seen.sum(axis=1)[patterns]
    if nu is None:
        kernel = -(distance + count * np.log(2 * np.pi)) / 2
    else:
        kernel = _log_t_constant(nu, count) - (nu + count) / 2 * jnp.log1p(distance / (nu - 2))
    return padding_mask * (kernel + logs.sum(axis=1) - spread / 2) + volume


def _woodbury(scores: jax.Array, products: jax.Array) -> tuple[jax.Array, jax.Array]:
    """e′A (I + A′A)⁻¹ A′e and log |I + A′A|, from A′e and A′A. Elimination by hand needs no LAPACK call."""
    explained = spread = jnp.zeros(())
    products += np.eye(len(scores))[..., None]
    for _ in range(len(scores)):
        pivot, column = products[0, 0], products[1:, 0]
        explained, spread = explained + scores[0] ** 2 / pivot, spread + jnp.log(pivot)
        scores = scores[1:] - column * scores[0] / pivot
        products = products[1:, 1:] - column[:, None] * column / pivot
    return explained, spread


def _log_t_constant(nu: jax.Array, count: jax.Array) -> jax.Array:
    """log Γ((ν + n)/2) − log Γ(ν/2) − (n/2) log π(ν − 2), by Stirling's series after a shift of four.

    As a difference of two log Γ, float32 would round away more than a Metropolis step can bear.
    """
    half, base = count / 2, nu / 2 + 4

    def series(x: jax.Array) -> jax.Array:
        return (1 - 1 / (30 * x**2)) / (12 * x)

    ratio = (base - 0.5) * jnp.log1p(half / base) + half * (jnp.log((base + half) / (np.pi * (nu - 2))) - 1)
    shift = jnp.log1p(half[:, None] / (nu / 2 + np.arange(4))).sum(axis=1)
    return ratio + series(base + half) - series(base) - shift
