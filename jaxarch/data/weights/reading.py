"""One entry for every file that holds weights."""

from __future__ import annotations

import os
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from jaxarch.data.files.table import read_table
from jaxarch.data.weights.graphs import named
from jaxarch.data.weights.maps import from_geometry, read_map
from jaxarch.data.weights.neighbour_files import read_gal, read_gwt
from jaxarch.data.weights.tables import as_edges, as_matrix, table_kind
from jaxarch.errors import InputError

if TYPE_CHECKING:
    from libpysal.graph import Graph

_KIND_OF_SUFFIX = {".gal": "gal", ".gwt": "gwt"} | dict.fromkeys(
    (".shp", ".gpkg", ".geojson", ".json"), "map"
)
_OPTIONS_OF_KIND = {
    "matrix": {"decimal", "sheet"},
    "edges": {"decimal", "sheet", "directed", "source", "target", "weight", "header", "units"},
    "gal": set(),
    "gwt": {"weight", "units"},
    "map": {"label", "contiguity", "layer"},
}


def read(
    path: str | os.PathLike[str],
    *,
    kind: str | None = None,
    directed: bool | None = None,
    source: str | None = None,
    target: str | None = None,
    weight: str | bool | None = None,
    header: bool | None = None,
    units: Iterable[Any] | None = None,
    labels: Iterable[Any] | None = None,
    label: str | None = None,
    contiguity: str = "queen",
    layer: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
) -> Graph | pd.DataFrame:
    """Read a matrix (as a DataFrame) or an edge list, GAL file, GWT file or map (as a libpysal Graph).

    Args:
        kind: "matrix", "edges", "gal", "gwt" or "map", where the file's name and shape do not tell.
        directed, source, target, weight, units: As in `from_edges`.
        header: Whether an edge list's first row names its columns.
        labels: Names, in order, for units that the file only numbers from 0 or 1.
        label, contiguity: As in `from_geometry`.
        layer: The layer of a GeoPackage that has several.
        encoding, decimal, sheet: As in `jaxarch.read_panel`.
    """
    file = Path(path).expanduser()
    if kind is not None and kind not in _OPTIONS_OF_KIND:
        raise InputError(f"kind must be one of {', '.join(map(repr, _OPTIONS_OF_KIND))}, not {kind!r}.")
    if not file.exists():
        raise InputError(f"The weights file {file} does not exist. Check the path.")
    edge_options: dict[str, Any] = {
        "directed": directed,
        "source": source,
        "target": target,
        "weight": weight,
        "header": header,
        "units": units,
    }
    kind = kind or _KIND_OF_SUFFIX.get(Path(file.name.lower().removesuffix(".gz")).suffix)
    if kind is None and label and file.suffix.lower() == ".zip":
        kind = "map"
    if kind in (None, "matrix", "edges"):
        grid = read_table(file, encoding=encoding, decimal=decimal, sheet=sheet)
        if grid.shape[1] < 2:
            raise InputError(f"{file} has one column, so it is neither a matrix nor an edge list.")
        kind = kind or ("edges" if source or target else table_kind(grid, str(file)))

    others = {"label": label, "layer": layer, "decimal": decimal, "sheet": sheet}
    others["contiguity"] = None if contiguity == "queen" else contiguity
    given = {name for name, value in (edge_options | others).items() if value is not None}
    if stray := sorted(given - _OPTIONS_OF_KIND[str(kind)]):
        raise InputError(
            f"{file} is read as kind={kind!r}, which takes no `{stray[0]}`. Remove it, or set `kind`."
        )

    if kind == "map":
        shapes = read_map(file, label=label, layer=layer, encoding=encoding)
        weights = from_geometry(shapes, contiguity=contiguity)
    elif kind == "gal":
        weights = read_gal(file, encoding=encoding)
    elif kind == "gwt":
        weights = read_gwt(file, encoding=encoding, units=units, weight=weight)
    elif kind == "matrix":
        weights = as_matrix(grid, str(file))
    else:
        weights = as_edges(grid, str(file), **edge_options)
    return weights if labels is None else named(weights, labels)
