"""How a solve ends early and keeps its estimate: its budget runs out, or its executor is lost."""

import contextlib
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, CancelledError

# The most characters of an executor's own message that a reason quotes.
_QUOTED = 160


class OutOfBudget(Exception):
    """Ends a method; the solve returns the last estimate offered. The text says what to change."""


def from_dask(thing: object) -> bool:
    """Whether the class of `thing` belongs to Dask, which is not imported to find out."""
    return type(thing).__module__.partition(".")[0] == "distributed"


@contextlib.contextmanager
def watching_executor(*refusals: type[Exception]) -> Iterator[None]:
    """Turns the failure of an executor into OutOfBudget. Errors of the user's functions pass.

    `refusals` are further errors that can only be the executor's inside the block.
    """
    try:
        yield
    except Exception as error:
        if not (isinstance(error, (BrokenExecutor, CancelledError, *refusals)) or from_dask(error)):
            raise
        said = f"{type(error).__name__}: {' '.join(str(error).split()):.{_QUOTED}}".rstrip(": ")
        raise OutOfBudget(
            f"the executor stopped running batches ({said}); "
            "solve again with a working executor, or with none"
        ) from error
