"""Ready-made panels: the paper's two applications, and one that needs no download."""

from jaxarch.data.datasets.dataset import Dataset
from jaxarch.data.datasets.dow import stocks
from jaxarch.data.datasets.states import housing, income

__all__ = ["Dataset", "housing", "income", "stocks"]
