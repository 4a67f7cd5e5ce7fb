"""A sheet of text cells, which every file format is reduced to."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

_INVISIBLE = re.compile("\x1b\\[[0-9;]*m|[\x00\x1a\u200b\u200e\u200f\ufeff]")
SUMMARY_LABEL = re.compile(
    r"((grand|sub) ?)?(totals?|totale|sum|summe|suma|gesamt|mean|average|avg|median|min(imum)?|max(imum)?"
    r"|count|std\.?( ?dev\.?)?|promedio|moyenne|mittelwert|итого|合计|合計):?",
    re.IGNORECASE,
)


def clean(text: str) -> str:
    """Drop what cannot be seen, and spell each accent one way, so that names which look equal are equal."""
    return unicodedata.normalize("NFC", _INVISIBLE.sub("", text))


@dataclass(frozen=True, eq=False)
class Grid:
    """The rows of a file or worksheet that hold anything, trimmed and padded to one width."""

    cells: np.ndarray
    lines: np.ndarray
    """Each row's line in the file, counted from 1."""

    widths: np.ndarray
    """How many fields each row had before padding."""

    source: str
    delimiter: str | None = None
    """None where the format stores numbers as numbers."""

    sheet: str | None = None

    @classmethod
    def from_rows(
        cls, rows: Sequence[Sequence[str]], lines: Sequence[int], source: str, delimiter: str | None = None
    ) -> "Grid":
        widths = np.array([len(row) for row in rows], dtype=int)
        width = int(widths.max(initial=0))
        padded = [row if len(row) == width else [*row, *[""] * (width - len(row))] for row in rows]
        cells = np.array(padded, dtype=object).reshape(len(rows), width)
        grid = cls(cells, np.array(lines, dtype=int), widths, source, delimiter)
        return grid.take((cells != "").any(axis=1))

    def __len__(self) -> int:
        return len(self.cells)

    def take(self, rows: np.ndarray | slice) -> "Grid":
        return replace(self, cells=self.cells[rows], lines=self.lines[rows], widths=self.widths[rows])

    def at(self, row: int) -> str:
        """The place of a row, to begin a message with."""
        return f"{self.source}, line {self.lines[row]}"

    def text(self, row: int) -> str:
        return ", ".join(cell for cell in self.cells[row] if cell)

    def follows_blank(self, row: int) -> bool:
        return row > 0 and self.lines[row] > self.lines[row - 1] + 1

    def frame(self, columns: Sequence[int], names: Sequence[str]) -> pd.DataFrame:
        """Some columns, labelled so that `parse_numbers` can say where a bad cell is."""
        lines = pd.Index(self.lines, name="line")
        frame = pd.DataFrame(self.cells[:, list(columns)], index=lines, columns=list(names), dtype=object)
        frame.attrs["delimiter"] = self.delimiter
        return frame
