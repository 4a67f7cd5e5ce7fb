"""The spillover preset with senders, seasons, a further network and gaps, and the refits that a fit keeps.

`python -m tests.storage.released_spillover` writes the files of the current format. It never replaces one.
"""

import tempfile
import warnings

import numpy as np
import pandas as pd

import jaxarch
from tests.storage import released

ROWS, UNITS = pd.period_range("1980Q1", periods=122, freq="Q"), list("abcdefgh")
FITTED, DRAWS = 120, 32
RUN = {"chains": 2, "warmup": 200, "keep": 16, "seed": 3, "precision": "float64", "progress": False}
OPTIONS = {"preset": "spillover", "senders": True, "seasonal": "quarter", "mean": "constant"}


def inputs():
    """Correlated returns on a ring, and a network of those two apart."""
    rng = np.random.RandomState(2)
    returns = (rng.normal(size=(122, 8)) + rng.normal(size=(122, 1))) * np.exp(rng.normal(size=(122, 1)) / 4)
    returns[:9, 0] = returns[50, 3] = np.nan
    ring, across = (np.roll(np.eye(8), apart, axis=0) for apart in (1, 2))
    networks = (pd.DataFrame(links + links.T, UNITS, UNITS) for links in (ring, across))
    return pd.DataFrame(returns, ROWS, UNITS), *networks


def run(**more):
    returns, ring, across = inputs()
    return jaxarch.fit(returns.iloc[:FITTED], ring, networks={"across": across}, **OPTIONS | RUN | more)


def results(fit):
    found = {
        "summary": fit.summary(cells=False)[["median", "2.5%", "97.5%"]],
        "channels": fit.channels(),
        "senders": fit.senders(),
        "correlation": fit.correlation(),
        "table": fit.spillovers().table(3).iloc[:-1],
        "updated": fit.update(inputs()[0].iloc[FITTED:]).log_volatility().iloc[-4:],
    }
    if fit.placebos:
        found |= {"sensitivity": fit.sensitivity(), "placebo": fit.placebos["network"].replicates}
    return released.rounded(found)


def main():
    warnings.simplefilter("ignore")
    fits = {"spillover": run(draws=DRAWS), "spillover-laplace": run(draws=DRAWS, sampler="laplace")}
    fits["spillover-laplace"].sensitivity(progress=False)
    fits["spillover-laplace"].placebo("network", replicates=3, progress=False)
    expected = {name: results(fit) for name, fit in fits.items()}
    with tempfile.TemporaryDirectory() as folder:
        released.pin(f"{released.write(fits, folder)}-spillover", expected)


if __name__ == "__main__":
    main()
