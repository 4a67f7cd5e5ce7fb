"""Pieces that the readers' messages share."""

import difflib
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field

from jaxarch.errors import FileWarning


def listing(names: Iterable[object], limit: int = 8) -> str:
    quoted = [repr(str(name)) for name in names]
    more = f" and {len(quoted) - limit} more" if len(quoted) > limit else ""
    return ", ".join(quoted[:limit]) + more


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def suggestion(name: object, known: Iterable[object]) -> str:
    """A sentence offering the nearest of the known names, or else the first few."""
    by_folded = {str(item).casefold(): item for item in known if str(item)}
    nearest = difflib.get_close_matches(str(name).casefold(), by_folded, n=1)
    if nearest:
        return f"Did you mean {str(by_folded[nearest[0]])!r}?"
    return (
        f"Choose from {listing(by_folded.values())}." if by_folded else "There are no names to choose from."
    )


@dataclass
class Remarks:
    """What a reading decided. Held back until it succeeds, so that abandoned readings say nothing."""

    facts: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

    def warn(self, source: str) -> None:
        for doubt in self.doubts:
            warnings.warn(f"{source}: {doubt}", FileWarning, stacklevel=3)
