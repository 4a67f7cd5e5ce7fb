"""Delimited text to a grid."""

import csv
import io
import re
from collections import Counter

from jaxarch.data.files.grid import Grid, clean
from jaxarch.errors import InputError

_SAMPLE_LINES = 200


def split_text(text: str, *, delimiter: str | None, source: str) -> Grid:
    # Lines are blanked, not removed, so that messages give the line numbers an editor shows.
    text = clean(text)
    if "```" in text:
        text = re.sub(r"(?m)^```\w*$", "", text)
    if re.match(r"\s*(<[!?a-zA-Z][^>]*>\s*<|\{\s*\"|\[\s*[\[{])", text):
        raise InputError(
            f"{source} holds HTML, XML or JSON, not a table; a failed download often does. Save the "
            "data as CSV."
        )
    if text.startswith("version https://git-lfs"):
        raise InputError(f"{source} is a Git LFS pointer, not the data. Fetch the file with `git lfs pull`.")
    if declared := re.match(r'(?i)"?sep=(.)"?[,;\t]*(?=\n)', text):
        text, delimiter = text[declared.end() :], delimiter or declared[1]
    if delimiter is not None and (
        not isinstance(delimiter, str) or len(delimiter) != 1 or delimiter in '"\r\n'
    ):
        raise InputError(f'delimiter must be one character, such as ";", not {delimiter!r}.')
    delimiter = delimiter or _find_delimiter(text)
    if delimiter == " ":
        text = "\n".join(line.strip() for line in text.replace("\t", " ").split("\n"))
    return Grid.from_rows(*_rows(text, delimiter, source), source, delimiter)


def _rows(
    text: str, delimiter: str, source: str, strict: bool = True
) -> tuple[list[tuple[str, ...]], list[int]]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=strict)
    rows, lines, line = [], [], 1
    try:
        for row in reader:
            rows.append(tuple(map(str.strip, row)))
            lines.append(line)
            line = reader.line_num + 1
    except csv.Error as error:
        if strict and "expected after" in str(error) and reader.line_num == line:
            return _rows(text, delimiter, source, strict=False)  # Only padding after a closing quote.
        raise InputError(
            f"{source}, line {line}: a quotation mark is never closed. Close or remove it."
        ) from None
    return rows, lines


def _find_delimiter(text: str) -> str:
    """The separator that gives most lines one width.

    `csv.Sniffer` is misled by title lines and by decimal commas, which are both common here.
    """
    lines = [line for line in text.split("\n") if line.strip() and not line.startswith("#")]
    lines = [re.sub(r'"[^"]*"', "x", line) for line in lines[:: len(lines) // _SAMPLE_LINES + 1]]

    def agreement(counts: list[int]) -> float:
        return max(Counter(filter(None, counts)).values(), default=0) / max(len(counts), 1)

    scores = {mark: agreement([line.count(mark) for line in lines]) for mark in ";\t|,"}
    scores[" "] = agreement([len(line.split()) - 1 for line in lines])
    for mark in ";\t|":
        beside_digit = sum(bool(re.search(rf"\d *[{mark}]|[{mark}] *-?\d", line)) for line in lines)
        pads_commas = sum(f",{mark}" in line for line in lines) > len(lines) / 2
        if (
            scores[mark]
            and not pads_commas
            and (scores[mark] >= scores[","] or beside_digit > len(lines) / 2)
        ):
            return mark if scores[mark] >= 0.3 or scores[" "] < 0.6 else " "
    return " " if scores[" "] >= 0.6 and scores[","] < 0.3 else ","
