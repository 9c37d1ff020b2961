"""One axis of a separable box. Its law at a given time is summed in C++."""

import math
from dataclasses import dataclass

from fkhybrid._core.stopped import Segment


@dataclass(frozen=True)
class IntervalLaw:
    """A Brownian motion from 0 with unit variance. `low` <= 0 <= `high` are its faces, or infinite.

    With a reflecting face the drift must be 0.
    """

    low: float
    high: float
    reflecting: tuple[bool, bool]
    drift: float

    @property
    def segment(self) -> Segment:
        return Segment(self.low, self.high, *self.reflecting, self.drift)

    @property
    def width(self) -> float:
        return self.high - self.low

    @property
    def absorbing(self) -> list[int]:
        """The sides, 0 for the lower and 1 for the upper, that have an absorbing face."""
        faces = enumerate((self.low, self.high))
        return [side for side, at in faces if math.isfinite(at) and not self.reflecting[side]]

    def decay(self, side: int | None = None) -> tuple[float, float]:
        """λ and p in the tail exp(-λt) t^-p of the survival, or of the flux through a side."""
        if self.width < math.inf:
            wave = len(self.absorbing) / 2 * math.pi / self.width
            return (wave**2 + self.drift**2) / 2, 0.0
        if not self.absorbing:
            return 0.0, 0.0
        towards = self.drift if self.absorbing == [1] else -self.drift
        if side is not None or towards > 0:
            return self.drift**2 / 2, 1.5
        return 0.0, 0.5 * (towards == 0)
