"""Places in the plane for the units of a network."""

import numpy as np
from scipy.sparse.linalg import svds
from scipy.spatial.distance import cdist

_MOST_UNITS_TO_REFINE = 600
_REFINEMENTS = 150
_NUDGES = 500


def by_correlation(series: np.ndarray) -> np.ndarray:
    """(unit, 2) places whose distances approach √(2(1 − correlation)) of the columns of `series`.

    That is the Euclidean distance between standardised columns, so classical scaling is their leading
    singular vectors, with no unit x unit matrix. A missing cell counts as its unit's mean.
    """
    observed = ~np.isnan(series)
    centred = np.where(
        observed, series - np.nansum(series, axis=0) / np.maximum(observed.sum(axis=0), 1), 0
    ).T
    standard = centred / np.maximum(np.linalg.norm(centred, axis=1, keepdims=True), np.finfo(float).tiny)
    standard -= standard.mean(axis=0)
    if len(standard) > _MOST_UNITS_TO_REFINE:
        left, strengths, _ = svds(standard, k=2, v0=np.random.default_rng(0).normal(size=min(standard.shape)))
        return (left * strengths)[:, ::-1]
    left, strengths, _ = np.linalg.svd(standard, full_matrices=False)
    places, wanted = (left * strengths)[:, :2], cdist(standard, standard)
    for _ in range(_REFINEMENTS):  # SMACOF: each step lowers the squared error of the distances
        pull = wanted / np.maximum(cdist(places, places), 1e-9)
        places = (pull.sum(axis=1, keepdims=True) * places - pull @ places) / len(places)
    return places


def apart(centres: np.ndarray, sizes: np.ndarray, room: np.ndarray) -> np.ndarray:
    """Boxes nudged until none overlaps another, within (0, 0) to `room`."""
    # Boxes at one place need some direction to part in.
    centres = centres + np.random.default_rng(0).normal(scale=1e-3, size=centres.shape)
    needed = (sizes[:, None] + sizes) / 2
    for _ in range(_NUDGES):
        centres = np.clip(centres, sizes / 2, room - sizes / 2)
        offsets = centres[:, None] - centres
        overlap = needed - np.abs(offsets)
        touching = (overlap > 0.5).all(axis=2) & ~np.eye(len(centres), dtype=bool)
        if not touching.any():
            break
        depth = (overlap / needed).min(axis=2) * touching
        directions = offsets / needed
        directions /= np.maximum(np.linalg.norm(directions, axis=2, keepdims=True), 1e-12)
        centres = centres + 0.5 * (depth[..., None] * directions * needed).sum(axis=1)
    return centres
