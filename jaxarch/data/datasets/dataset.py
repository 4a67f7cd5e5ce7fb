"""What a loader returns."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from jaxarch.data.origins import DESCRIPTION


@dataclass(frozen=True, eq=False, repr=False)
class Dataset:
    """A ready-made panel: the inputs of `jaxarch.fit`, with a map and a credit.

    Attributes:
        returns: Log returns, time x unit.
        weights: The network, unit x unit, not normalised.
        exog: A covariate common to all units, or None.
        geometry: A GeoSeries indexed by unit, or None.
        source: Whom to credit for the data.

    Examples:
        >>> data = jaxarch.datasets.income()
        >>> float(data.weights.loc["CA", "NV"])
        1.0
    """

    returns: pd.DataFrame
    weights: pd.DataFrame
    exog: pd.Series | None
    geometry: Any
    source: str

    def __repr__(self) -> str:
        dates = self.returns.index.astype(str)
        return (
            f"<Dataset of {len(dates)} dates ({dates[0]} to {dates[-1]}) x {self.returns.shape[1]} units. "
            f"{self.source}>"
        )

    def __post_init__(self) -> None:
        self.returns.attrs[DESCRIPTION] = self.source
        # A map takes longer to load than the data, so a loader may give a function for it.
        if callable(self.geometry):
            vars(self)["_load_geometry"] = vars(self).pop("geometry")

    def __getattr__(self, name: str) -> Any:
        if name != "geometry":
            raise AttributeError(f"'Dataset' object has no attribute {name!r}")
        return vars(self).setdefault(name, self._load_geometry())
