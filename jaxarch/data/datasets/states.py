"""House prices and incomes in the contiguous US states."""

from importlib.metadata import distribution
from pathlib import Path
from typing import Any
from urllib.request import Request, urlopen

import pandas as pd

from jaxarch._version import __version__
from jaxarch.data.datasets import cache
from jaxarch.data.datasets.borders import BORDERS, STATES
from jaxarch.data.datasets.dataset import Dataset
from jaxarch.data.origins import WEIGHTS
from jaxarch.data.prepare import prepare

_FHFA_URL = "https://www.fhfa.gov/hpi/download/quarterly_datasets/hpi_at_state.csv"


def housing(*, start: str | None = None, end: str | None = "2023Q1") -> Dataset:
    """Load quarterly house price returns in 48 US states and DC: the paper's first application.

    The file comes from the folder in `JAXARCH_DATA`, or else is downloaded once from FHFA.

    Args:
        start: The first quarter; by default 1975Q2.
        end: The last quarter. `None` takes every quarter in the file.

    Returns:
        A `Dataset` with the states' borders as weights, the log difference of the mean index as the
            covariate, and a map that lacks DC.

    Examples:
        >>> jaxarch.datasets.housing().returns.shape
        (192, 49)
    """
    index = cache.load("hpi_at_state.csv", parse=_parse_fhfa, download=_download_fhfa, origin=_FHFA_URL)
    national = index.mean(axis=1).to_frame("national")
    return Dataset(
        returns=prepare(index, prices=True, start=start, end=end),
        weights=_borders(),
        exog=prepare(national, prices=True, start=start, end=end)["national"],
        geometry=_state_shapes,
        source="US Federal Housing Finance Agency, all-transactions house price index. Map: libpysal.",
    )


def income() -> Dataset:
    """Load the yearly growth of income per head in 48 US states, 1930-2009. It needs no download.

    Returns:
        A `Dataset` with the states' borders as weights, a map and no covariate.

    Examples:
        >>> jaxarch.datasets.income().returns.shape
        (80, 48)
    """
    shapes = _state_map()
    table = pd.read_csv(_example("usjoin.csv"), index_col="Name").drop(columns="STATE_FIPS")
    levels = table.loc[shapes["STATE_NAME"]].set_axis(shapes.index).T
    levels.index = pd.PeriodIndex(levels.index, freq="Y", name="date")
    return Dataset(
        returns=prepare(levels, prices=True),
        weights=_borders().loc[shapes.index, shapes.index],
        exog=None,
        geometry=shapes.geometry,
        source="US Bureau of Economic Analysis, per-capita income, and map, as shipped with libpysal.",
    )


def _borders() -> pd.DataFrame:
    links = {*BORDERS, *(pair[::-1] for pair in BORDERS)}
    matrix = pd.DataFrame(
        [[float((one, other) in links) for other in STATES] for one in STATES],
        pd.Index(STATES),
        pd.Index(STATES),
    )
    matrix.attrs[WEIGHTS] = "The states' borders"
    return matrix


def _example(name: str) -> str:
    # Importing libpysal takes seconds, makes a data folder and, in some versions, goes online.
    return str(distribution("libpysal").locate_file(f"libpysal/examples/us_income/{name}"))


def _state_map() -> Any:
    import geopandas

    shapes = geopandas.read_file(_example("us48.shp")).set_crs("EPSG:4326", allow_override=True)
    return shapes.set_index("STATE_ABBR").rename_axis("unit").sort_index()


def _state_shapes() -> Any:
    return _state_map().geometry


def _download_fhfa(path: Path) -> None:
    with urlopen(Request(_FHFA_URL, headers={"User-Agent": f"jaxarch/{__version__}"}), timeout=30) as reply:
        path.write_bytes(reply.read())


def _parse_fhfa(path: Path) -> pd.DataFrame:
    table = pd.read_csv(path, header=None, usecols=range(4), names=["unit", "year", "quarter", "index"])
    table = table.astype({"year": int, "quarter": int, "index": float})
    table["date"] = pd.PeriodIndex.from_fields(year=table["year"], quarter=table["quarter"], freq="Q")
    index = table.pivot(index="date", columns="unit", values="index")
    if lacking := [state for state in STATES if state not in index or index[state].isna().any()]:
        raise ValueError(f"the series of {', '.join(lacking[:5])} are absent or incomplete")
    return index[list(STATES)]
