"""Better and better meshes, until the tolerance is met."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fkhybrid.arguments import Array
from fkhybrid.estimate import Estimate, UnresolvedFeature
from fkhybrid.problem import Diffusion
from fkhybrid.process.smoothness import require_smooth_diffusivity
from fkhybrid.process.survey import timeline_accuracy
from fkhybrid.process.timeline import Timeline, find_timeline
from fkhybrid.runtime import Rounds, Run

from .assessment import MeshAssessor, MeshResult
from .charts import Chart
from .equation import COVARIANCE, ChartFields, UndefinedField, VanishingNoise
from .factorisation import SingularOperator
from .layout import Partition
from .plan import MeshPlan
from .reach import first_partitions
from .solution import ElementTargets

_MOST_MESHES = 60
_MAX_WORK = 6e10  # in units of about a nanosecond, for all meshes
_STATES = 64  # that the fields are watched at, for breaks in time
_ROUNDING_MARGIN = 2  # an error within this factor of the rounding can fall no further
_TRUE_ROUNDING = 1e-9  # of Z: a larger error is no fault of double precision
# While derivatives have this many times the value's tolerance, or 1% at most, their elements are
# cut: by dimension up to so often, and only on a mesh of less than that work.
_LAG, _LOOSEST, _POLISHES, _POLISH_WORK = 100, 1e-2, {1: 3, 2: 2, 3: 0}, 3e8
_BLIND_MESHES = 4  # on which all data may be zero, before the search for more is given up
_GROWING_WIDENINGS = 3  # z is infinite if it grew ever faster over as many

_UNRESOLVED = "the finest mesh allowed does not resolve the problem; loosen the tolerance"
_ALL_ZERO = (
    "initial, source and the boundary values were zero at every point tried, so z is zero or comes "
    "from a feature that was missed"
)
_ROUNDING_LIMIT = "the tolerance is below the rounding error of double precision; loosen it"
_LEAKS = (
    "paths keep reaching the far side of the widest mesh allowed, so z may be infinite. "
    "Shorten time, bound the domain, or check the growth of the fields"
)
_INFINITE = (
    "z is infinite: it grows without bound with the time, since paths do not end soon enough for "
    "this source or potential. Give a finite time, an absorbing boundary or a killing rate"
)
_NO_NOISE = 'the grid needs noise in each coordinate all over the domain; use method="multilevel"'


class ElementRefinement:
    """Iterating gives better and better (times, points) estimates, until one meets the tolerance.

    If none does, `reason` says why, and `final` whether any engine could do better.
    """

    most_work = _MAX_WORK
    # Roughly: the fall in an element's size from mesh to mesh, and a mesh's work over all before
    # it.
    growth, work_ratio = 2.0, 1.0

    def __init__(self, run: Run[Diffusion], chart: Chart, points: Array, times: Array) -> None:
        self._run, self._data, self._fields = run, run.data, ChartFields(run.data, chart)
        self._points, self._times = points, times
        self.reason, self.converged, self.final, self.work = _UNRESOLVED, False, False, 0.0
        self.unresolved_features: dict[str, UnresolvedFeature] = {}
        self._widened_values: list[float] = []
        self._sign, self._polishes = 1.0, 0

    @property
    def next_work(self) -> float:
        return self.work * self.work_ratio

    def rounds(self) -> Rounds:
        """For a single target: a round for each mesh."""
        run = self._run
        for found in self:
            estimate, latest = found.only_entry(), run.latest
            # An earlier estimate with a smaller error stays, unless this one contradicts it.
            stays = abs(estimate.value - latest.value) < latest.error < estimate.error
            if math.isfinite(estimate.value) and (self.converged or not stays):
                run.checkpoint(estimate)
            if self.converged:
                return estimate
            yield
        if self.reason == _INFINITE:
            return Estimate(self._sign * math.inf, math.inf, reason=_INFINITE)
        return replace(run.latest, reason=self.reason)

    def __iter__(self) -> Iterator[Estimate[Array]]:
        with np.errstate(all="ignore"):
            self._plan_first_mesh()
        for index in range(_MOST_MESHES):
            if (found := self._assessed()) is None:
                break
            self.converged, self._sign = (
                found.converged and not self._wants_polish(found),
                found.sign,
            )
            self.work += found.work
            yield found.estimate
            with np.errstate(all="ignore"):
                goes_on = not self.converged and (
                    self._polish() if found.converged else self._adapt(found, index)
                )
            if not goes_on:
                break
        if not self.converged and self._keeps_growing():
            self.reason, self.final = _INFINITE, True

    def _plan_first_mesh(self) -> None:
        run, data, chart = self._run, self._data, self._fields.chart
        w = chart.to_w(self._points, 0.0)
        held = chart.holds(w)  # a region may have other parts
        if len(w) > 1 and data.domain is not None:  # a start that is absorbed needs no mesh
            left = held & ~data.domain.absorbs(data, data.points(self._points, 0))
            held = left if left.any() else held
        w = np.clip(np.where(held[:, None], w, w[held.argmax()]), *chart.limits)
        targets = ElementTargets(chart.with_free_angles(w), self._times, run.settings.derivatives)
        self._targets, self._held = targets, held
        partitions = first_partitions(run, chart, w)
        timeline = self._timeline(partitions)
        self._plan = MeshPlan.first(partitions, self._times, timeline)
        self._assessor = MeshAssessor(run, self._fields, targets, held, timeline.unresolved)

    def _timeline(self, partitions: list[Partition]) -> Timeline:
        data, rng = self._data, self._run.rng("timeline")
        if not (self._fields.is_timed or "diffusivity" in data.fields):
            return Timeline(np.array([0, data.horizon]), (1,))
        shares = rng.random((data.dim, math.ceil(_STATES ** (1 / data.dim))))
        lines = [
            np.interp(row, np.linspace(0, 1, len(own.breaks)), own.breaks)
            for row, own in zip(shares, partitions, strict=True)
        ]
        x = self._fields.chart.to_x(lines, np.array([data.horizon / 2]))[0]
        require_smooth_diffusivity(data, data.points(x, data.horizon / 2), rng)
        return find_timeline(data, x, timeline_accuracy(self._run.settings.rtol), rng)

    def _assessed(self) -> MeshResult | None:
        """Of the planned mesh; or None if that is too large, or cannot be solved."""
        if not self._plan.fits(self._fields.is_timed) or self.work > _MAX_WORK:
            return None
        try:
            with np.errstate(all="ignore"):
                return self._assessor.assess(self._plan)
        except UndefinedField as fault:
            self.reason = self._why_undefined(fault)
        except VanishingNoise:
            self.reason = _NO_NOISE
        except SingularOperator:
            pass
        return None

    def _wants_polish(self, found: MeshResult) -> bool:
        """Whether the derivatives lag far behind the value, and elements are still cheap."""
        slopes, dim = found.estimate.derivatives, self._data.dim
        if slopes is None or self._polishes >= _POLISHES[dim] or found.work > _POLISH_WORK:
            return False
        sizes = abs(slopes.values[..., :dim]).max(), abs(slopes.values[..., dim:]).max(initial=0)
        errors = (
            slopes.errors[:, self._held, :dim].max(),
            slopes.errors[:, self._held, dim:].max(initial=0),
        )
        return bool(
            (
                np.array(errors) > min(_LAG * self._run.settings.rtol, _LOOSEST) * np.array(sizes)
            ).any()
        )

    def _polish(self) -> bool:
        self._polishes += 1
        self._plan = self._plan.finer_at(self._targets.w)
        return True

    def _adapt(self, found: MeshResult, index: int) -> bool:
        """Plans the next mesh. Returns False if none would be of use."""
        parts, assessor = found.errors, self._assessor
        if found.obstacle and self._plan.widenings.any():  # the mesh has outgrown the precision
            return False
        if found.diverges or found.obstacle:
            self.reason, self.final = found.obstacle or _INFINITE, True
            return False
        if not (found.size or parts.leaks.any()):
            self.reason, assessor.last = _ALL_ZERO, None
            self._plan = self._plan.searching(assessor.check)
            return index < _BLIND_MESHES
        self.reason = _LEAKS if parts.leaks.sum() > max(parts.of_mesh, 1) else _UNRESOLVED
        rounding = parts.rounding * parts.share
        if _ROUNDING_MARGIN * rounding > max(parts.gap, parts.of_mesh, parts.of_data, 1):
            self.reason, self.final = _ROUNDING_LIMIT, rounding < _TRUE_ROUNDING * found.size
            return False
        if (plan := self._plan.adapted(parts, assessor.check)) is None:
            return False
        if plan.widenings.sum() > self._plan.widenings.sum():
            self._widened_values.append(float(found.estimate.value.flat[0]))
            assessor.last = None
        self._plan = plan
        return True

    def _keeps_growing(self) -> bool:
        """Whether a steady z grew by more at each of the last widenings, as if paths never end."""
        changes = np.diff(self._widened_values)[-_GROWING_WIDENINGS:] * self._sign
        if not self._data.is_steady or len(changes) < _GROWING_WIDENINGS or self.final:
            return False
        return bool(changes[0] > 0 and (np.diff(changes) > 0).all())

    def _why_undefined(self, fault: UndefinedField) -> str:
        """Raises, unless the mesh may reach farther than paths do."""
        data = self._data
        if not any(own.is_cut(side) for own in self._plan.partitions for side in (0, 1)):
            if fault.name == "drift":
                data.drift(fault.points)
            elif fault.name == COVARIANCE:
                data.volatility(fault.points)
            else:
                data.evaluate(fault.name, fault.points)
        if self._plan.widenings.max() > 2:  # so far out, the field has overflowed
            return _LEAKS
        return f"{fault.name} is not finite in a region that paths may reach; restrict its argument"
