"""From the text of an option to numbers. A number may be a formula without variables."""

import re

import numpy as np

from fkhybrid.arguments import QUOTED_LENGTH, Array, integer, reals
from fkhybrid.formula import parse

# The most numbers that FIRST:LAST:COUNT may stand for, so that a mistyped COUNT cannot fill memory.
MAX_COORDINATES = 1_000_000

# A comma, or the space in "0.1 -0.2", which is no subtraction.
_SEPARATOR = re.compile(r",|(?<=[\d.])\s+(?=[-+−]?[\d.])")
_ENCLOSED = re.compile(r"\s*[\[(]([^][()]*)[])]\s*")


def number(name: str, text: str) -> float:
    """Read a number. A whole number stays an int, so that a long seed keeps its digits."""
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            pass
    value = parse(text, 0, name).constant
    assert value is not None
    return value


def _parts(text: str) -> list[str]:
    enclosed = _ENCLOSED.fullmatch(text)
    return _SEPARATOR.split(enclosed[1] if enclosed else text)


def vector(name: str, text: str) -> Array:
    """Read a list such as 0.1,0.2 or [0.1, 0.2]."""
    return reals(name, [number(name, part) for part in _parts(text)])


def rows(name: str, texts: list[str]) -> Array:
    """Read vectors of one length, as the rows of a matrix."""
    vectors = [vector(name, text) for text in texts]
    if len(lengths := sorted({len(row) for row in vectors})) > 1:
        raise ValueError(
            f"{name} has rows of {lengths[0]} and of {lengths[-1]} numbers; give each as many, "
            "with commas between numbers and a point for decimals"
        )
    return np.array(vectors)


def matrix(name: str, text: str) -> Array:
    """Read a number, or a matrix with ; between its rows."""
    found = rows(name, text.split(";"))
    return found.reshape(()) if found.size == 1 else found


def diffusivity(text: str) -> Array | str:
    """Read a number or a matrix, or else leave a formula as text."""
    is_list = ";" in text or len(entries(text)) > 1
    try:
        return matrix("diffusivity", text)
    except ValueError:
        if is_list:
            raise
        return text


def entries(text: str) -> list[str]:
    """Split a list, which may be in square brackets, at the commas that no bracket encloses."""
    text = text.strip()
    if text.startswith("[") and text.endswith("]"):
        text = text[1:-1]
    parts, depth, begin = [], 0, 0
    for mark in re.finditer(r"[][(),]", text):
        depth += (mark[0] in "([") - (mark[0] in ")]")
        if mark[0] == "," and depth == 0:
            parts.append(text[begin : mark.start()].strip())
            begin = mark.end()
    return [*parts, text[begin:].strip()]


def fields(name: str, text: str) -> str | list[str] | list[list[str]]:
    """Read one formula, a list of them, or rows with ; between them."""
    table = [entries(row) for row in text.split(";") if row.strip()]
    if not table:
        raise ValueError(f"{name} is empty; give a number or a formula")
    if ";" in text:
        return table
    return table[0] if len(table[0]) > 1 else table[0][0]


def parameters(text: str) -> dict[str, float]:
    """Read K=100,r=0.03."""
    found: dict[str, float] = {}
    for entry in entries(text.replace(";", ",")):
        name, equals, value = (part.strip() for part in entry.partition("="))
        if not equals or name in found:
            raise ValueError(
                f"parameters must be NAME=NUMBER, each name once, with commas between them and a "
                f"point for decimals, not {entry!r:.{QUOTED_LENGTH}}"
            )
        found[name] = number(f"parameters: {name}", value)
    return found


def time(name: str, text: str) -> float:
    """Read a number, or infinity."""
    return np.inf if text.strip() == "∞" else number(name, text)


def times(text: str) -> Array:
    """Read the times of a sweep, from 0.5,1,inf or FIRST:LAST:COUNT."""
    if ":" in text:
        return _segment("times", text, dim=1)[:, 0]
    return reals("times", [time("times", part) for part in _parts(text)], infinite=True)


def points(text: str) -> Array:
    """Read (n, d) points, from 0,0;1,0 or FIRST:LAST:COUNT."""
    if ":" in text:
        return _segment("points", text)
    found = rows("points", text.rstrip("; ").split(";"))
    if ";" not in text and found.size > 1:
        raise ValueError(
            f"points {text!r:.{QUOTED_LENGTH}} could be one point or several; "
            "put ; between points, or give one point with --point"
        )
    return found


def _segment(name: str, text: str, dim: int | None = None) -> Array:
    """Read FIRST:LAST:COUNT as evenly spaced vectors, both ends included."""
    *ends, last = text.split(":")
    if len(ends) != 2 or (dim is not None and len(vector(name, ends[0])) != dim):
        raise ValueError(
            f"{name} must be FIRST:LAST:COUNT, such as 0:1:11, not {text!r:.{QUOTED_LENGTH}}"
        )
    first, final = rows(name, ends)
    label = f"{name}: COUNT in FIRST:LAST:COUNT"
    count = integer(label, number(name, last), minimum=2, maximum=MAX_COORDINATES // len(first))
    return np.linspace(first, final, count)
