"""Small simulated panels. Tests share these shapes, because each new shape compiles a new sweep."""

import jaxarch


def small(**options):
    """16 units x 60 periods with one covariate and one factor."""
    return jaxarch.simulate(jaxarch.weights.lattice(4, 4), 60, **{"factors": 1, **options})


CLUSTERS = ["west"] * 8 + ["east"] * 8
EXTENSIONS = {"windows": (1, 4), "persistent": True, "clusters": CLUSTERS, "shrinkage": "lasso"}


def extended():
    """A panel with gaps and weights that change, for a model with all of EXTENSIONS and one global factor."""
    weights = {0: jaxarch.weights.lattice(4, 4), 30: jaxarch.weights.lattice(4, 4, contiguity="rook")}
    return jaxarch.simulate(
        weights,
        60,
        gamma=0.1,
        delta=0.1,
        factors=1,
        windows=(1, 4),
        persistence=0.7,
        clusters=CLUSTERS,
        missing=0.05,
    )
