"""A backtest's forecasts, their losses, and tests of the differences."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from jaxarch.data.notes import count, show
from jaxarch.model import checks

MODEL = "jaxarch"
LOSSES = ("qlike", "log_square_error", "exceeded")


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """What `jaxarch.backtest` returns. Frames are target date x unit; mappings hold one for each model."""

    returns: pd.DataFrame
    """What was forecast: under `demean`, each return less its unit's training mean."""

    variance: dict[str, pd.DataFrame]
    log_square: dict[str, pd.DataFrame]
    value_at_risk: dict[str, pd.DataFrame]
    level: float

    refits: pd.DataFrame
    """By first target date: the training rows, and the worst R-hat and bulk ESS of ρ, γ, δ and β."""

    def losses(self, model: str = MODEL, loss: str = "qlike") -> pd.DataFrame:
        """One model's loss in each cell; NaN where the return is missing, or is zero and has no log."""
        model, squares = checks.one_of("model", model, list(self.variance)), self.returns**2
        if checks.one_of("loss", loss, LOSSES) == "qlike":
            return np.log(self.variance[model]) + squares / self.variance[model]
        if loss == "log_square_error":
            return (np.log(squares.where(squares > 0)) - self.log_square[model]) ** 2
        return (self.returns < -self.value_at_risk[model]).astype(float).where(self.returns.notna())

    @property
    def scores(self) -> pd.DataFrame:
        """Each model's mean losses, and a test that its value at risk is exceeded at the nominal rate."""
        rows = {
            model: {loss: self._by_date(model, loss).mean() for loss in LOSSES}
            | {"coverage_p_value": mean_test(self._by_date(model, "exceeded") - self.level)["p_value"]}
            for model in self.variance
        }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("model")

    @property
    def comparisons(self) -> pd.DataFrame:
        """Diebold-Mariano tests of jaxarch's loss less each rival's. Negative favours jaxarch."""
        rivals = [model for model in self.variance if model != MODEL]
        rows = pd.MultiIndex.from_product([LOSSES[:2], rivals], names=["loss", "rival"])
        tests = [mean_test(self._by_date(MODEL, loss) - self._by_date(rival, loss)) for loss, rival in rows]
        return pd.DataFrame(tests, rows, ["difference", "standard_error", "statistic", "p_value"])

    def table(self) -> pd.DataFrame:
        """Every forecast with its outcome, one row for each model, date and unit."""
        names = ["model", self.returns.index.name or "date", self.returns.columns.name or "unit"]
        rows = pd.MultiIndex.from_product([list(self.variance), *self.returns.axes], names=names)
        columns = {"return": np.tile(self.returns.to_numpy().ravel(), len(self.variance))}
        for name in ("variance", "log_square", "value_at_risk"):
            columns[name] = np.ravel([frame.to_numpy() for frame in getattr(self, name).values()])
        return pd.DataFrame(columns, rows)

    def __repr__(self) -> str:
        dates, digits = self.returns.index, "{:.4f}".format
        parts = [
            f"Backtest of {count(len(dates), 'one-step forecast')} ({show(dates[0])} to {show(dates[-1])}) "
            f"for {count(self.returns.shape[1], 'unit')}, {count(len(self.refits), 'fit')}, "
            f"{100 * self.level:g}% value at risk",
            self.scores.to_string(float_format=digits),
        ]
        if len(self.variance) > 1:
            heading = "jaxarch less each rival; negative favours jaxarch"
            parts.append(f"{heading}\n{self.comparisons.to_string(float_format=digits)}")
        return "\n\n".join(parts)

    def _by_date(self, model: str, loss: str) -> pd.Series:
        # Units move together, so dates, not cells, are the observations.
        return self.losses(model, loss).mean(axis=1).dropna()


def mean_test(series: pd.Series) -> dict[str, float]:
    """A two-sided t-test of a zero mean, with a Newey-West variance over the cube root of the length."""
    values = series.to_numpy()
    size, mean, error = len(values), series.mean(), np.nan
    if size > 1 and np.isfinite(mean):
        centred, lags = values - mean, int(np.cbrt(size))
        products = [(1 - lag / (lags + 1)) * (centred[lag:] @ centred[:-lag]) for lag in range(1, lags + 1)]
        error = np.sqrt(max(centred @ centred + 2 * sum(products), 0) / (size * (size - 1)))
    statistic = mean / error if error > 1e-12 * abs(mean) else np.nan
    p_value = 2 * stats.t.sf(abs(statistic), size - 1)
    return {"difference": mean, "standard_error": error, "statistic": statistic, "p_value": p_value}
