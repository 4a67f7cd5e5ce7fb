"""Checks of the model's options against each other and against the panel."""

from collections import Counter
from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import pandas as pd

from jaxarch.data.panel import Panel
from jaxarch.errors import InputError

if TYPE_CHECKING:
    from jaxarch.model.spec import Model

Choice = TypeVar("Choice")

# The sampler tests all 2^(2 windows + 1) faces of the stable region.
MAX_WINDOWS = 5


def whole_number(name: str, value: Any, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or value < least:
        raise InputError(f"{name} must be a whole number, {least} or more, not {value!r}.")
    return int(value)


def one_of(name: str, value: Choice, allowed: Sequence[Any]) -> Choice:
    if isinstance(value, np.ndarray | pd.Series) or value not in allowed:
        raise InputError(f"{name} must be one of {', '.join(map(repr, allowed))}, not {value!r}.")
    return value


def windows(lengths: Any, periods: int) -> tuple[int, ...]:
    if np.ndim(lengths) != 1 or not 1 <= len(lengths) <= MAX_WINDOWS:
        raise InputError(f"windows must list 1 to {MAX_WINDOWS} lengths, like (1, 4, 12), not {lengths!r}.")
    checked = tuple(whole_number("Each window", length, least=1) for length in lengths)
    if list(checked) != sorted(set(checked)):
        raise InputError(f"windows must increase with no repeats: use {tuple(sorted(set(checked)))}.")
    if checked[-1] > periods:
        raise InputError(
            f"A window of {checked[-1]} is longer than the {periods} periods of data. Use shorter windows."
        )
    return checked


def clusters(labels: Any, units: pd.Index) -> tuple[str | None, ...] | None:
    """Each unit's cluster as text, in the panel's order; None for a unit in no cluster."""
    if labels is None:
        return None
    if isinstance(labels, Mapping | pd.Series):
        by_unit = {str(unit): label for unit, label in labels.items()}
        if len(by_unit) != len(labels):
            raise InputError("clusters names a unit twice. Give each unit one label.")
        if absent := [str(unit) for unit in units if str(unit) not in by_unit]:
            raise InputError(
                f"clusters has no label for {len(absent)} of the units, such as {', '.join(absent[:5])}. "
                "Give every unit a label, or None to leave it out of all clusters."
            )
        labels = [by_unit[str(unit)] for unit in units]
    if np.ndim(labels) != 1 or len(labels) != len(units):
        raise InputError(
            f"clusters must map units to labels, or list one for each of the {len(units)} units."
        )
    names = tuple(None if pd.isna(label) else str(label) for label in labels)
    if lonely := [name for name, size in Counter(names).items() if size == 1 and name is not None]:
        raise InputError(
            f"Cluster {lonely[0]!r} has one unit, so its factor could not be told from that unit's noise. "
            "Merge it with another, or label the unit None."
        )
    return names


def factor_layout(
    factors: int, labels: Sequence[str | None] | None, units: int
) -> tuple[list[str], np.ndarray]:
    """The names of the global factors and then the clusters', and which loadings are free (units x names)."""
    groups = sorted({label for label in labels or () if label is not None})
    mask = np.ones((units, factors + len(groups)), dtype=bool)
    for column, group in enumerate(groups, start=factors):
        mask[:, column] = [label == group for label in labels or ()]
    return [f"factor {number + 1}" for number in range(factors)] + groups, mask


def factor_options(model: "Model") -> None:
    rows, units = model.panel.returns.shape
    count = len(model.factor_names)
    if count >= min(rows - 1, units):
        raise InputError(
            f"{count} factors are too many for {units} units and {rows - 1} periods. "
            f"Use fewer than {min(rows - 1, units)}."
        )
    if count == 0 and (model.shrinkage or model.persistent):
        option = "shrinkage" if model.shrinkage else "persistent"
        raise InputError(f"{option} acts on factors, and there are none. Set factors to 1 or more.")
    if model.shrinkage and model.prior.loading_mean != 0:
        raise InputError("The Lasso shrinks loadings toward zero. Leave the prior's loading_mean at 0.")


def identified(panel: Panel, has_intercept: bool) -> None:
    """Refuse data that say nothing about one of the coefficients."""
    if not any(panel.networks[index].count_nonzero() for index in np.unique(panel.network_of_row[1:])):
        raise InputError(
            "The weights link no two units, so ρ and δ have no meaning. Give weights with links."
        )
    if not panel.covariates:
        return
    columns = panel.exog[1:].reshape(-1, len(panel.covariates))
    sizes = np.linalg.norm(columns, axis=0)
    triangle = np.linalg.qr(columns - has_intercept * columns.mean(axis=0), mode="r")
    novel = np.pad(np.abs(np.diagonal(triangle)), (0, len(sizes) - len(triangle)))
    for name, part, size in zip(panel.covariates, novel, sizes, strict=True):
        if part <= 1e-9 * size:
            cause = "constant, which the intercept already covers," if has_intercept else "all zero"
            raise InputError(
                f"Covariate {name!r} is {cause} or a linear combination of the covariates before it. Drop it."
            )
