import pandas as pd
import pytest

from tests.plots import made_up


@pytest.fixture(scope="session")
def panel():
    return made_up.simulation(factors=2, missing=0.05)


@pytest.fixture(scope="session")
def quarterly(panel):
    """12 units whose log h runs from 2000Q1 to 2009Q4, with gaps, a covariate and two factors."""
    return made_up.fit_of(panel, index=pd.period_range("1999Q4", periods=41, freq="Q"))


@pytest.fixture(scope="session")
def awkward():
    """Labels that mathtext, TeX or HTML would interpret."""
    clusters = ["$w^$"] * 4 + ["<i>_e"] * 4
    panel = made_up.awkward_simulation(clusters=clusters)
    rows = pd.Index([f"$t_{{{chr(65 + row)}$" for row in range(41)])
    return made_up.fit_of(panel, index=rows, covariate="<b>$x^$", factors=1, clusters=clusters)


@pytest.fixture(scope="session")
def crowd():
    """700 units."""
    return made_up.fit_of(made_up.simulation(25, 28, 20, beta=()), keep=20)
