import geopandas
import pandas as pd
from shapely import box


def links(weights):
    """The non-zero weights by (unit, neighbour), read without the package's own conversion."""
    pairs = weights.stack() if isinstance(weights, pd.DataFrame) else weights.adjacency
    return pairs[pairs != 0].to_dict()


def both_ways(*pairs):
    return {(a, b): 1 for pair in pairs for a, b in (pair, pair[::-1])}


def squares():
    """A two-by-two block, a b over c d, and the island e."""
    corners = {"d": (1, 0), "e": (5, 5), "a": (0, 1), "b": (1, 1), "c": (0, 0)}
    shapes = [box(x, y, x + 1, y + 1) for x, y in corners.values()]
    return geopandas.GeoDataFrame({"name": list(corners)}, geometry=shapes, crs=3857)
