"""What a user would run instead of fkhybrid, each at its best settings."""

from dataclasses import dataclass

# A peer that has not met the tolerance bounds a ratio only if it really ran for this long.
STOP_SECONDS = 10.0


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
