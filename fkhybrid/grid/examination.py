"""How many samples of its residuals a level deserves."""

import numpy as np

from ..arguments import Array
from ..runtime import Run
from .errors import ROUGH_RATIO, Assessment, assess
from .level import Level, Targets
from .residual import Checker, Residual
from .scan import Scan
from .sensitivity import Sensitivity

_FIELDS = ("potential", "initial")
_PILOT_SAMPLES = 256
_TRIES = 4
# By dimension. No level is accepted on fewer samples than the check.
_CHECK_SAMPLES = {1: 4096, 2: 4096, 3: 8192}
_WORK_PER_SAMPLE = {1: 100, 2: 200, 3: 800}


def within(errors: Array, level: Level) -> bool:
    # The margin covers the tolerance's own change with the correction.
    return bool((errors <= 0.99 * level.tolerances).all())


class Examiner:
    def __init__(self, run: Run, targets: Targets, scanned: Scan) -> None:
        self._run, self._targets, self._dim = run, targets, run.data.dim
        self._check = _CHECK_SAMPLES[self._dim]
        self._checkers = [Checker(run, name, *scanned.known(name)) for name in _FIELDS]

    def suspects(self, name: str) -> Array:
        return self._checkers[_FIELDS.index(name)].suspects

    def examine(
        self, level: Level, earlier: Sensitivity | None, last: Assessment | None
    ) -> tuple[Sensitivity, Assessment]:
        sensitivity, residuals = self._first_look(level, earlier, last)
        while True:
            found = assess(level, sensitivity, residuals[0], residuals[1], last)
            wanted = [self._more(residual, found, level) for residual in residuals]
            if not any(wanted):
                return sensitivity, found
            for i, samples in enumerate(wanted):
                if samples:
                    residuals[i] = self._checkers[i].measure(level, sensitivity, samples, _TRIES)

    def _first_look(
        self, level: Level, earlier: Sensitivity | None, last: Assessment | None
    ) -> tuple[Sensitivity, list[Residual]]:
        if last is None and self._dim == 1:
            # On a line, one more level costs less than a pilot.
            return Sensitivity(self._run, level, self._targets), [Residual(), Residual()]
        settled = last is not None and within(abs(level.values - last.raw), level)
        effort = (self._check, _TRIES) if settled else (_PILOT_SAMPLES, 1)
        # Derivatives cost two more solves. A coarser level's serve while the residual is small.
        if last and earlier and earlier.fits(level) and earlier.leak.sum() < 0.2:
            residuals = [checker.measure(level, earlier, *effort) for checker in self._checkers]
            small = max(3, min(1e3, ROUGH_RATIO * last.size * earlier.magnitude))
            if sum(residual.size for residual in residuals) <= small:
                return earlier, residuals
        fresh = Sensitivity(self._run, level, self._targets)
        return fresh, [checker.measure(level, fresh, *effort) for checker in self._checkers]

    def _more(self, residual: Residual, found: Assessment, level: Level) -> int:
        """The size of a residual's next sample, or 0 if it has had enough."""
        # A v that vanishes at every node may be narrow, so it gets a full check too.
        promising = level.vanishes or within(found.bias, level)
        if promising and 0 < residual.samples < self._check:
            return self._check
        rough = found.ratio > ROUGH_RATIO and found.size < 1 and np.isfinite(found.change).all()
        if found.values.size > 1 or not (promising or rough) or within(found.errors, level):
            return 0
        # Residuals are measured in tolerances. The next level's gap will hold this noise too.
        excess = residual.noise / (0.5 if promising else 0.2)
        most = 4 * level.stepping.work / _WORK_PER_SAMPLE[self._dim]
        if not excess > 1 or 2 * residual.samples > most:
            return 0
        return int(min(most, residual.samples * max(2, min(excess, 6) ** 1.5)))
