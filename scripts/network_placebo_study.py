"""The network placebo on correlated returns, for docs/studies.md.

From the project's root: python -m scripts.network_placebo_study [--panels N]
"""

import argparse
import warnings
from itertools import product

import numpy as np

import jaxarch
from tests.worlds import world

LAGGED = {"factors": 0, "simultaneous": False, "market": True, "spans": (5, 22), "shocks": "t"}
MODELS = {"lagged": LAGGED, "preset": {"preset": "spillover"}}
WORLDS = "garch", "common", "regional"


def p_value(model: str, name: str, seed: int) -> float:
    returns, weights, _ = world(name, seed, shape=(4, 4), periods=200)
    fit = jaxarch.fit(
        returns, weights, sampler="laplace", chains=1, draws=250, progress=False, **MODELS[model]
    )
    return fit.placebo("network", replicates=19, seed=seed, progress=False).p_value


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--panels", type=int, default=40)
    seeds = range(parser.parse_args().panels)
    warnings.simplefilter("ignore", jaxarch.errors.JaxarchWarning)
    for model, name in product(MODELS, WORLDS):
        found = np.array([p_value(model, name, seed) for seed in seeds])
        print(f"{model}, {name}: {np.sum(found <= 0.05)} rejected, mean p {found.mean():.2f}", flush=True)


if __name__ == "__main__":
    main()
