"""What a user would run instead of fkhybrid, each at its best settings."""

from collections.abc import Iterable
from dataclasses import dataclass

# A peer that has not met the tolerance bounds a ratio only if it really ran for this long.
STOP_SECONDS = 10.0

Runs = Iterable[tuple[str, float, float]]  # settings, seconds and value, ever finer


@dataclass(frozen=True)
class Timing:
    """The measured time of one run of a peer, and whether that run met the tolerance."""

    seconds: float
    settings: str
    reached: bool

    @property
    def comparable(self) -> bool:
        """Whether the time is the peer's cost, or a lower bound on it that may be published."""
        return self.reached or self.seconds >= STOP_SECONDS


def first_to_hold(runs: Runs, exact: float, rtol: float, limit: float) -> Timing:
    """The first of ever finer runs that meets the tolerance, if the next one does too."""
    held: Timing | None = None
    for settings, seconds, value in runs:
        miss = abs(value / exact - 1)
        if miss <= rtol and held:
            return held
        held = Timing(seconds, settings, True) if miss <= rtol else None
        if not held and seconds > limit:
            return Timing(seconds, f"{settings}; still {miss:.0e} off", False)
    raise AssertionError("the runs have no end")


def fastest(ladders: Iterable[Runs], exact: float, rtol: float) -> Timing:
    """The best of several ways to refine."""
    found: list[Timing] = []
    for runs in ladders:
        limit = min((timing.seconds for timing in found if timing.reached), default=STOP_SECONDS)
        found.append(first_to_hold(runs, exact, rtol, limit))
    return min(found, key=lambda timing: (not timing.reached, timing.seconds))
