"""Draw docs/images/housing.png, the README's figure."""

import io
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

import jaxarch
from jaxarch import plots

data = jaxarch.datasets.housing()
fit = jaxarch.fit(data.returns, data.weights, data.exog, factors=2)

figure = Figure(figsize=(9, 6), layout="constrained")
top, bottom = figure.subfigures(2, height_ratios=(5, 4), hspace=0.06)
crises = {
    "Savings and loan": ("1989", "1991"),
    "Dot-com": ("2000", "2001"),
    "Financial crisis": ("2006", "2009"),
}
plots.log_volatility(fit, shade=crises, into=top)
top.axes[0].set_title("Volatility of US house prices, by state", loc="left")
plots.maps(fit, data.geometry, ["2000Q1", "2005Q2", "2008Q3"], into=bottom)
figure.supxlabel(f"Data: {data.source}", fontsize=8, color="0.35")

figure.savefig(picture := io.BytesIO(), dpi=130)
small = Image.open(picture).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
small.save(Path(__file__).parents[1] / "docs/images/housing.png", optimize=True)
