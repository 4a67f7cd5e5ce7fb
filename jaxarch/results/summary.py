"""The table of estimates, with the paper's rows."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jaxarch.results import mixing
from jaxarch.results.parameters import scalars
from jaxarch.results.volatility import USUAL

if TYPE_CHECKING:
    from jaxarch.results.fit import Fit

_COLUMNS = ["median", "2.5%", "97.5%"]


def summary(fit: "Fit", cells: bool) -> pd.DataFrame:
    estimates = {name: np.quantile(values, USUAL) for name, values in scalars(fit).items()}
    table = _frame(estimates).join(fit._mixing)
    return (pd.concat([table, _cell_rows(fit)]) if cells else table).rename_axis("parameter")


def _cell_rows(fit: "Fit") -> pd.DataFrame:
    """As in the paper: the average of the cells' posterior medians, and the range that holds 95% of them."""
    fields = {"lambda'f": "common"} if fit.model.factor_names else {}
    estimates, averages = {}, {}
    for name, field in (fields | {"log h": "log_h"}).items():
        medians = fit._cells.get(field, 0.5)
        estimates[name] = np.array([medians.mean(), *np.quantile(medians, USUAL[1:])])
        averages[name] = fit._cells.averages[field].reshape(fit._joint.chains, -1)
    return _frame(estimates).join(mixing.table(averages))


def _frame(estimates: dict[str, np.ndarray]) -> pd.DataFrame:
    return pd.DataFrame.from_dict(estimates, orient="index", columns=_COLUMNS)
