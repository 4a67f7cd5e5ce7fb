"""`senders=True` where the truth is known, and on world stock indexes. JAXARCH_DATA names the data.

python -m scripts.senders_study worlds [--panels 100] [name ...]
python -m scripts.senders_study indexes
"""

import argparse
import warnings
from itertools import product

import numpy as np
import pandas as pd

import jaxarch
from benchmarks.cases import DATA
from tests.sending import passed_on
from tests.worlds import lattice, world

SHAPE, PERIODS, SENDER = (4, 4), 2500, 5
EFFECTS = {"weak": 0.15, "strong": 0.25}
"""The sender's log mean square enters the log h of each unit that it is linked to, with this coefficient."""

NETWORKS = {"lattice": lattice(*SHAPE)[0], "equal": "equal"}
OPTIONS = {"senders alone": {}, "with the preset": {"preset": "spillover"}}
LAPLACE = {"senders": True, "sampler": "laplace", "progress": False}
FIRST_DAY, SECOND_HALF, LEAST_SHARE_OF_DAYS = "1997-07-01", "2008-08-15", 0.9


def panel(name, network, seed):
    if name not in EFFECTS:
        return world(name, seed, SHAPE, PERIODS)[0]
    links = 1 - np.eye(16) if network == "equal" else NETWORKS[network] > 0
    return passed_on(EFFECTS[name] * links * (np.arange(16) == SENDER), seed)


def outcome(name, network, options, seed):
    fit = jaxarch.fit(panel(name, network, seed), NETWORKS[network], draws=250, **LAPLACE, **OPTIONS[options])
    table = fit.senders()
    return {
        "intervals that exclude zero": np.mean((table["lower"] > 0) | (table["upper"] < 0)),
        "someone stands out": bool(table.attrs["stronger"] or table.attrs["weaker"]),
        "first and above zero": table["median"].idxmax() == SENDER and table.loc[SENDER, "lower"] > 0,
    }


def of_worlds(names, panels):
    for case in product(OPTIONS, NETWORKS, names or (*EFFECTS, "market", "garch", "regional")):
        found = [outcome(*case[::-1], seed) for seed in range(panels)]
        print(*case, pd.DataFrame(found).mean().round(3).to_dict(), sep=", ", flush=True)


def of_indexes():
    prices = jaxarch.read_panel(DATA / "world_indexes.csv.gz").loc[FIRST_DAY:]
    prices = prices.loc[:, prices.notna().mean() > LEAST_SHARE_OF_DAYS]
    print(f"{prices.shape[1]} indexes, {prices.index[0]:%Y-%m-%d} to {prices.index[-1]:%Y-%m-%d}")
    for (rows, resample), options in product({"daily": None, "weekly": "W"}.items(), OPTIONS):
        returns, medians = jaxarch.prepare(prices, prices=True, resample=resample), []
        for _, half in returns.groupby(returns.index >= SECOND_HALF):
            table = jaxarch.fit(half, "equal", **LAPLACE, **OPTIONS[options]).senders()
            medians.append(table["median"])
            print(f"{rows}, {options}, from {half.index[0]:%Y}: {table.attrs['note']}")
            print(table.nlargest(3, "median").round(2).to_string())
        print(f"The halves' strengths correlate by {medians[0].corr(medians[1]):.2f}.\n", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("study", choices=("worlds", "indexes"))
    parser.add_argument("names", nargs="*")
    parser.add_argument("--panels", type=int, default=100)
    options = parser.parse_intermixed_args()
    warnings.simplefilter("ignore", jaxarch.errors.JaxarchWarning)
    if options.study == "worlds":
        of_worlds(options.names, options.panels)
    else:
        of_indexes()


if __name__ == "__main__":
    main()
