"""`jaxarch simulate`: a panel drawn from the model, its truth, and a config that fits it."""

import inspect
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import tomli_w
from typer import Option

import jaxarch
from jaxarch.commands.shared import console
from jaxarch.commands.shared.flags import name_and_file, whole_numbers
from jaxarch.commands.shared.output import staged
from jaxarch.commands.shared.remedies import quoted
from jaxarch.config.files import dump_tables, own_table
from jaxarch.config.sources import Weights
from jaxarch.errors import InputError

if TYPE_CHECKING:
    from jaxarch.model.simulate import Simulation

_HEADING = "# Written by `jaxarch simulate`."


def simulate(
    out: Annotated[Path, Option(metavar="DIR", help="The output folder.")] = Path("out/simulated"),
    periods: Annotated[int, Option(help="The number of periods after the first row.")] = 100,
    rows: Annotated[int, Option(help="Rows of the queen lattice.")] = 7,
    cols: Annotated[int, Option(help="Columns of the queen lattice.")] = 7,
    weights: Annotated[
        Path | None, Option(metavar="FILE", help="Weights in place of the lattice's, or equal.")
    ] = None,
    network: Annotated[
        list[str] | None, Option(metavar="NAME=FILE", help="A further network, or NAME=equal. Repeatable.")
    ] = None,
    rho: Annotated[float, Option(help="Spillover from neighbours in the same period.")] = 0.16,
    gamma: Annotated[
        list[float] | None, Option(help="The own lag's effect (0.15). Repeat for each window.")
    ] = None,
    delta: Annotated[
        list[float] | None, Option(help="The network lag's effect (0.2). Repeat for each window.")
    ] = None,
    window: Annotated[
        list[int] | None, Option(help="The number of past periods to average (1). Repeatable.")
    ] = None,
    beta: Annotated[list[float] | None, Option(help="A covariate's coefficient (-2). Repeatable.")] = None,
    covariates: Annotated[bool, Option(help="Whether there are any covariates.")] = True,
    factors: Annotated[
        int | None, Option(help="Common factors (2; none with --correlated, --exposures or --senders).")
    ] = None,
    persistence: Annotated[float, Option(help="The factors' AR(1) coefficient.")] = 0.0,
    loading_var: Annotated[float, Option(help="The variance of the loadings.")] = 1.0,
    intercept: Annotated[float, Option(help="The constant in every unit's log-volatility.")] = 0.0,
    missing: Annotated[float, Option(help="The share of returns that are missing.")] = 0.0,
    spans: Annotated[
        str, Option(metavar="LIST", help="Spans of moving averages of squared returns, as in 5,22.")
    ] = "",
    leverage: Annotated[bool, Option(help="Whether there is a leverage effect.")] = False,
    market: Annotated[bool, Option(help="Whether lagged terms also enter as the other units' mean.")] = False,
    realized: Annotated[bool, Option(help="Whether a realised measure drives volatility.")] = False,
    seasonal: Annotated[
        str | None, Option(metavar="KIND", help="A seasonal pattern: hour, weekday, quarter or month.")
    ] = None,
    shocks: Annotated[str, Option(help="The shocks' distribution: normal or t.")] = "normal",
    nu: Annotated[float | None, Option(help="The degrees of freedom of t shocks (6).")] = None,
    correlated: Annotated[bool, Option(help="Whether the shocks are correlated across units.")] = False,
    exposures: Annotated[int, Option(help="Common parts of lagged volatility that each unit follows.")] = 0,
    senders: Annotated[bool, Option(help="Whether the first unit sends more than the others.")] = False,
    mean: Annotated[str, Option(help="The mean of the returns: zero, constant or ar.")] = "zero",
    seed: Annotated[int, Option(help="The random seed.")] = 0,
    settings: Annotated[
        list[str] | None,
        Option("--set", metavar="KEY=VALUE", help="How to read --weights, as in weights.directed=false."),
    ] = None,
) -> None:
    """Write a simulated panel, the truth behind it and a config that fits it.

    The defaults are the paper's design.
    """
    import numpy as np

    from jaxarch.data.equal import is_equal
    from jaxarch.data.named_weights import built

    if beta and not covariates:
        raise InputError("--beta gives a covariate, and --no-covariates asks for none. Remove one.")
    design: dict[str, Any] = {
        "periods": periods,
        "rho": rho,
        "gamma": _one_or_all(gamma or [0.15]),
        "delta": _one_or_all(delta or [0.2]),
        "windows": window or [1],
        "beta": (beta or [-2.0]) if covariates else [],
        "factors": (0 if correlated or exposures or senders else 2) if factors is None else factors,
        "persistence": persistence,
        "loading_var": loading_var,
        "intercept": intercept,
        "missing": missing,
        "seed": seed,
    }
    options: dict[str, Any] = {
        "spans": whole_numbers("--spans", spans),
        "leverage": leverage,
        "market": market,
        "seasonal": seasonal,
        "shocks": shocks,
        "correlated": correlated,
        "exposures": exposures,
        "senders": senders,
        "mean": mean,
    }
    options = {name: value for name, value in options.items() if value and value not in ("normal", "zero")}
    links = _network(weights, settings or [], rows, cols)
    further = built(dict(map(name_and_file, network or ())))
    # Equal weights have no units of their own, and take their number from the intercepts.
    levels = (
        {"intercept": [intercept] * rows * cols} if all(map(is_equal, [links, *further.values()])) else {}
    )
    panel = jaxarch.simulate(links, **design | levels, **options, networks=further, realized=realized, nu=nu)
    truth = {name: np.asarray(value).tolist() for name, value in panel.truth.items() if name not in design}
    design |= options | {name: value for name, value in truth.items() if name not in options}
    out = out.expanduser()
    with staged(out, "config.toml") as folder:
        _write(panel, further, design, options, folder)
        _spare_other_files(folder, out)
        console.say(f"Simulated {periods + 1:,} rows x {panel.returns.shape[1]:,} units.")
    console.say(f"Fit it with: jaxarch fit {quoted(str(out / 'config.toml'))}")


def _network(file: Path | None, settings: list[str], rows: int, cols: int) -> Any:
    from jaxarch.model.simulate import BURN_IN, require_room

    table, others = own_table(Weights, "weights", settings, file=str(file))
    if others or (settings and not file):
        raise InputError("Here --set says how to read the file of --weights, as in weights.directed=false.")
    if not file or str(file) == "equal":
        require_room(BURN_IN, max(rows, 1) * max(cols, 1))  # Before so large a lattice is built.
        return "equal" if file else jaxarch.weights.lattice(rows, cols)
    with console.about("weights"):
        return jaxarch.weights.read(file, **table.options(inspect.signature(jaxarch.weights.read).parameters))


def _one_or_all(values: list[float]) -> float | list[float]:
    return values[0] if len(values) == 1 else values


def _write(
    panel: "Simulation",
    further: dict[str, Any],
    design: dict[str, Any],
    options: dict[str, Any],
    folder: Path,
) -> None:
    from jaxarch.storage.tables import write_csv

    exog = panel.exog or {}
    truths = {f"true_{name}": getattr(panel, name) for name in ("log_volatility", "loadings", "factors")}
    for name, table in {"returns": panel.returns, "realized": panel.realized, **exog, **truths}.items():
        if table is not None and table.size:
            write_csv(table.rename_axis(table.index.name or "unit"), folder / f"{name}.csv")

    layout = {"layout": "wide", "time": "time"}
    config = {
        "data": {"file": "returns.csv", **layout},
        "covariates": [{"name": name, "file": f"{name}.csv", **layout} for name in exog],
        "weights": _written(panel.weights, panel.returns.columns, folder / "weights.csv"),
        "networks": [
            {"name": name, **_written(network, panel.returns.columns, folder / f"weights_{name}.csv")}
            for name, network in further.items()
        ]
        or {},
        "model": {key: design[key] for key in ("factors", "windows")}
        | {"persistent": bool(design["persistence"] and design["factors"])}
        | options,
        "realized": {} if panel.realized is None else {"file": "realized.csv", **layout},
        "prior": {"loading_var": design["loading_var"] or 1.0},
    }
    for name, text in {"config": dump_tables(config), "truth": tomli_w.dumps(design)}.items():
        (folder / f"{name}.toml").write_text(f"{_HEADING}\n\n{text}", encoding="utf-8")


def _written(network: Any, units: Any, file: Path) -> dict[str, Any]:
    """Write a network's links, if it lists any, and return the config's table for it."""
    import pandas as pd

    from jaxarch.data.adjacency import as_adjacency
    from jaxarch.data.equal import EQUAL, is_equal
    from jaxarch.storage.tables import write_csv

    if is_equal(network):
        return {"kind": EQUAL}
    matrix, labels = as_adjacency(network)
    units, links = units if labels is None else labels, matrix.tocoo()
    edges = pd.DataFrame({"source": units[links.row], "target": units[links.col], "weight": links.data})
    if len(islands := pd.DataFrame({"source": units.difference(edges["source"])})):
        edges = pd.concat([edges.astype({"target": object}), islands])
    write_csv(edges, file, index=False)
    return {"file": file.name, "kind": "edges", "directed": True}


def _spare_other_files(folder: Path, out: Path) -> None:
    """Real data often go by these very names, so only an earlier simulation is replaced."""
    truth = out / "truth.toml"
    if truth.is_file() and truth.read_bytes().startswith(_HEADING.encode()):
        return
    if taken := sorted(file.name for file in folder.iterdir() if (out / file.name).exists()):
        raise InputError(
            f"{out} already holds {', '.join(taken)}, not from a simulation. Choose another --out."
        )
