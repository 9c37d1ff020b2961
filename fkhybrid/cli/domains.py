"""From the options --domain and --boundary to a domain."""

import re

from fkhybrid.arguments import QUOTED_LENGTH, choice
from fkhybrid.problem import Absorbing, Ball, Box, Reflecting, Region
from fkhybrid.problem.domains import Condition, Domain

from . import values

_EXAMPLES = {
    "box": "box 0,0;1,inf",
    "ball": "ball 0,0;1",
    "outside": "outside 0,0;1",
    "region": "region 1 - r",
}
_KIND = re.compile(r"\s*([A-Za-z]*)\s*[:=]?(.*)", re.DOTALL)
_ABSORBING = re.compile(r"absorbing\s*(\(.*\))?", re.DOTALL | re.IGNORECASE)


def read(domain: str | None, boundary: str | None) -> Domain | None:
    """Read a kind of domain, followed by its rows or its formula."""
    if domain is None:
        if boundary is not None:
            raise ValueError("boundary belongs to a domain; add --domain")
        return None
    parts = _KIND.fullmatch(domain)
    assert parts is not None
    kind, text = choice("domain", parts[1].lower(), _EXAMPLES), parts[2].strip()
    conditions = [[_condition(entry) for entry in row] for row in _rows(boundary or "0")]
    is_one = [len(row) for row in conditions] == [1]
    if kind != "box" and not is_one:
        raise ValueError("boundary must be one condition, unless the domain is a box")
    if kind == "region":
        return Region(text, conditions[0][0])
    rows = _rows(text)
    if len(rows) == 1 and len(rows[0]) == 2:  # in one dimension a comma will do
        rows = [[entry] for entry in rows[0]]
    if len(rows) != 2 or (kind != "box" and len(rows[1]) != 1):
        raise ValueError(
            f"domain must be written as '{_EXAMPLES[kind]}', not {domain!r:.{QUOTED_LENGTH}}"
        )
    if kind == "box":
        return Box(rows[0], rows[1], conditions[0][0] if is_one else conditions)
    center = values.vector("domain", ",".join(rows[0]))
    return Ball(center, values.number("domain", rows[1][0]), kind == "outside", conditions[0][0])


def _rows(text: str) -> list[list[str]]:
    return [values.entries(row) for row in text.split(";") if row.strip()]


def _condition(text: str) -> Condition:
    if text.lower().removesuffix("()") == "reflecting":
        return Reflecting()
    if named := _ABSORBING.fullmatch(text):
        return Absorbing(0 if named[1] in (None, "()") else named[1])
    return Absorbing(text)
