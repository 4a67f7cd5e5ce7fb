"""A fit as labelled ArviZ groups."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from jaxarch._version import __version__
from jaxarch.data.panel import Panel
from jaxarch.results.parameters import parameters

if TYPE_CHECKING:
    from jaxarch.results.fit import Fit


def idata(fit: "Fit") -> Any:
    return for_arviz({name: group.copy(deep=True) for name, group in groups(fit).items()})


def for_arviz(named: dict[str, xr.Dataset]) -> Any:
    """`InferenceData` under ArviZ 0.x, and the `DataTree` that replaced it under 1.x."""
    import arviz

    tree = xr.DataTree.from_dict(named)
    return arviz.from_datatree(tree) if arviz.__version__.startswith("0.") else tree


def groups(fit: "Fit") -> dict[str, xr.Dataset]:
    """Only what netCDF can hold. Λ and F are left out: they are identified only as a product."""
    found = (_sampled(fit) if fit.draws else {}) | _data(fit.model.panel)
    attributes = {"inference_library": "jaxarch", "inference_library_version": __version__}
    return {name: group.assign_attrs(attributes) for name, group in found.items()}


def _sampled(fit: "Fit") -> dict[str, xr.Dataset]:
    run = fit._run
    sample = {"chain": np.arange(run.settings.chains), "draw": np.arange(fit.draws)}
    variables, coords = {}, dict(sample)
    for name, (values, dimension, labels) in parameters(fit.model, run.draws).items():
        variables[name] = [*sample, dimension][: values.ndim], values
        if dimension:
            coords[dimension] = np.array(labels)
    stats = {name: (list(sample), values) for name, values in run.stats.items()}
    return {"posterior": xr.Dataset(variables, coords), "sample_stats": xr.Dataset(stats, sample)}


def _data(panel: Panel) -> dict[str, xr.Dataset]:
    cell = {"time": _coordinate(panel.returns.index), "unit": _coordinate(panel.returns.columns)}
    observed = {"returns": panel.returns.to_numpy(), "log_squares": panel.log_squares}
    links = [network.tocoo() for network in panel.networks]
    constant = xr.Dataset(
        {
            "network_in_force": ("time", panel.network_of_row),
            "link_network": ("link", np.repeat(np.arange(len(links)), [each.nnz for each in links])),
            "link_row": ("link", np.concatenate([each.row for each in links])),
            "link_column": ("link", np.concatenate([each.col for each in links])),
            "link_weight": ("link", np.concatenate([each.data for each in links])),
        },
        cell,
    )
    if panel.covariates:
        common = panel.exog.shape[1] == 1
        exog = (["time", "covariate"], panel.exog[:, 0]) if common else ([*cell, "covariate"], panel.exog)
        constant = constant.assign(exog=exog).assign_coords(covariate=np.array(panel.covariates))
    return {
        "observed_data": xr.Dataset({name: (list(cell), values) for name, values in observed.items()}, cell),
        "constant_data": constant,
    }


def _coordinate(labels: pd.Index) -> np.ndarray:
    """Numbers and plain dates as they are; periods, zoned times and all else as text."""
    if isinstance(labels.dtype, np.dtype) and labels.dtype.kind in "iufM":
        return labels.to_numpy()
    return np.array([str(label) for label in labels], dtype=object)
