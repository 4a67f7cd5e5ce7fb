"""Each cell's posterior quantiles, computed when first asked for and then remembered."""

from numbers import Real

import numpy as np
import pandas as pd

from jaxarch.errors import InputError
from jaxarch.model.spec import Model
from jaxarch.results import cells
from jaxarch.results.joint import Joint

USUAL = (0.5, 0.025, 0.975)


class CellQuantiles:
    """One pass over the draws gives the usual quantiles of log h and the median of Λ f together."""

    def __init__(self, model: Model, joint: Joint) -> None:
        self._model, self._joint = model, joint
        self._values: dict[tuple[str, float], np.ndarray] = {}
        self.averages: dict[str, np.ndarray] = {}
        """For each field computed so far, each draw's mean over the cells."""

    def get(self, field: str, level: float) -> np.ndarray:
        if (field, level) not in self._values:
            wanted: dict[str, list[float]] = {}
            usual = [("log_h", usual) for usual in USUAL] + [("common", 0.5)] * bool(self._model.factor_names)
            for name, each in {(field, level), *usual} - self._values.keys():
                wanted.setdefault(name, []).append(each)
            for name, found in cells.quantiles(self._model, self._joint, wanted).items():
                self.averages[name] = found.averages
                self._values |= {(name, at): v for at, v in zip(wanted[name], found.values, strict=True)}
        return self._values[field, level]


def checked_level(quantile: float) -> float:
    if isinstance(quantile, bool) or not isinstance(quantile, Real) or not 0 <= quantile <= 1:
        raise InputError(f"quantile must be one number from 0 to 1, such as 0.975, not {quantile!r}.")
    # Rounded so that (1 − 0.95) / 2 finds the remembered 0.025.
    return round(float(quantile), 12)


def labelled(model: Model, values: np.ndarray) -> pd.DataFrame:
    """A copy of `values`, (T, n), under the labels of the modelled rows."""
    returns = model.panel.returns
    return pd.DataFrame(values, index=returns.index[1:], columns=returns.columns, copy=True)
