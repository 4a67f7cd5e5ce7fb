"""A whole fit in one netCDF file: ArviZ's groups for any reader, and a `jaxarch` group that `load` reads.

That group holds flat arrays and one JSON document, `manifest`, in which each array stands as a reference.
"""

import json
import os
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from jaxarch._version import __version__
from jaxarch.data.panel import Panel
from jaxarch.errors import InputError
from jaxarch.model.spec import Model
from jaxarch.results import export, stored_labels
from jaxarch.results.atomic import replacing
from jaxarch.results.fit import Fit
from jaxarch.sampling.run import Run, Settings

FORMAT_VERSION = 1
_GROUP = "jaxarch"
_REFERENCE = "$array"


def save(fit: Fit, path: str | os.PathLike) -> None:
    contents = {
        "panel": _stored_panel(fit.model.panel),
        "options": fit.model._options,
        "run": vars(fit._run) | {"settings": asdict(fit._run.settings)},
    }
    arrays: dict[str, np.ndarray] = {}
    manifest = json.dumps(_with_references(contents, "", arrays))
    arrays["manifest"] = np.frombuffer(manifest.encode(), np.uint8)
    # Flat arrays that share dimensions by length: each netCDF dimension is slow to write and to open.
    own = xr.Dataset({name: (f"length_{values.size}", values) for name, values in arrays.items()})
    root = xr.Dataset(attrs={"jaxarch_format": FORMAT_VERSION, "jaxarch_version": __version__})
    tree = xr.DataTree.from_dict({"/": root, **export.groups(fit), _GROUP: own})
    checksums = {f"/{_GROUP}": {name: {"fletcher32": True} for name in arrays}}
    with replacing(path) as temporary:
        tree.to_netcdf(temporary, engine="h5netcdf", encoding=checksums)


def load(path: str | os.PathLike) -> Fit:
    file = Path(path).expanduser()
    if not file.is_file():
        raise InputError(f"There is no file at {path}. Name the file that `fit.save` wrote.")
    try:
        with xr.open_dataset(file, engine="h5netcdf", decode_cf=False, phony_dims="access") as root:
            _require_format(root.attrs, path)
        with xr.open_dataset(file, engine="h5netcdf", decode_cf=False, group=_GROUP) as own:
            return _fit(_resolved(json.loads(own["manifest"].to_numpy().tobytes()), own))
    except (InputError, PermissionError):
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"{path} is not a saved fit, or is cut short or damaged ({error}). "
            "Copy it again from its source, or fit again."
        ) from error


def _require_format(attributes: dict, path: str | os.PathLike) -> None:
    if "jaxarch_format" not in attributes:
        raise InputError(f"{path} was not written by `fit.save`. Try `arviz.from_netcdf` or xarray on it.")
    if (version := attributes["jaxarch_format"]) > FORMAT_VERSION:
        raise InputError(
            f"{path} has format {version}, from jaxarch {attributes.get('jaxarch_version')}; jaxarch "
            f"{__version__} reads formats up to {FORMAT_VERSION}. Upgrade jaxarch."
        )


def _fit(contents: dict[str, Any]) -> Fit:
    model = Model._from_panel(_panel(contents["panel"]), contents["options"])
    run = Run(**contents["run"] | {"settings": Settings(**contents["run"]["settings"])})
    return Fit(model, run)


def _stored_panel(panel: Panel) -> dict[str, Any]:
    return vars(panel) | {
        "returns": panel.returns.to_numpy(),
        "rows": stored_labels.encode(panel.returns.index),
        "units": stored_labels.encode(panel.returns.columns),
        "networks": {
            str(number): {"data": matrix.data, "indices": matrix.indices, "indptr": matrix.indptr}
            for number, matrix in enumerate(panel.networks)
        },
    }


def _panel(stored: dict[str, Any]) -> Panel:
    rows, units = (stored_labels.decode(stored.pop(axis)) for axis in ("rows", "units"))
    rebuilt = {
        "returns": pd.DataFrame(stored["returns"], index=rows, columns=units),
        "networks": tuple(
            sparse.csr_array((parts["data"], parts["indices"], parts["indptr"]), shape=(len(units),) * 2)
            for parts in stored["networks"].values()
        ),
        "covariates": tuple(stored["covariates"]),
        "notes": tuple(stored["notes"]),
    }
    return Panel(**stored | rebuilt)


def _with_references(value: Any, name: str, arrays: dict[str, np.ndarray]) -> Any:
    """`value` with the arrays in its nested dicts moved to `arrays`."""
    if isinstance(value, dict):
        return {key: _with_references(v, f"{name}.{key}".lstrip("."), arrays) for key, v in value.items()}
    if not isinstance(value, np.ndarray):
        return value.item() if isinstance(value, np.generic) else value
    # netCDF takes a dimension of length zero as unlimited, so an empty array is its reference alone.
    if value.size:
        arrays[name] = value.ravel()
    return {_REFERENCE: name, "shape": value.shape, "dtype": value.dtype.name}


def _resolved(value: Any, arrays: xr.Dataset) -> Any:
    if not isinstance(value, dict):
        return value
    if _REFERENCE not in value:
        return {key: _resolved(part, arrays) for key, part in value.items()}
    values = arrays[value[_REFERENCE]].to_numpy() if all(value["shape"]) else ()
    return np.asarray(values, value["dtype"]).reshape(value["shape"])
