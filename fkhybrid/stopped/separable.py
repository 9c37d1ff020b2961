"""An exact scheme for independent axes with constant coefficients in a box, and a constant V.

With S_a the chance that axis a lives to the time t, and q the density of its exit through a face,

    z = e^(VT) Π S_a(T) E v + ∫ e^(Vt) (Π S_a(t) E f + Σ_faces q(t) Π_others S_a(t) E g) dt,

where each E is over living paths. One normal number gives t, and one each coordinate.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from fkhybrid.arguments import Array
from fkhybrid.problem import Diffusion
from fkhybrid.problem.geometry import BoxGeometry
from fkhybrid.runtime import NotApplicable
from fkhybrid.sde.schemes import SchemeWeights

from .coordinates import ConstantMotion
from .euler import reaches_delta
from .exact import CheckedReader, ExactScheme
from .interval import IntervalLaw
from .kernel import constant_of, face_values
from .limits import GROWING_WEIGHT, UNDECIDED, UNENDING_INCOME, InfiniteLimit
from .time_table import TimeTable

# Times run from this share of the shortest time scale to that many times the longest. A tail like
# 1/√t then leaves out 1e-11, which is reported as the rounding of a number of that conditioning.
_FIRST_TIME, _LAST_TIME, _TAIL_CONDITIONING = 1e-18, 1e22, 1e5
_TIED_RATES = 1e-9  # relative: rounding may decide which of two such rates is larger
_SOURCE, _INITIAL = "source", "initial"


@dataclass(frozen=True)
class _Contribution:
    """A term of z: its field, and for g the side and the axis of its face."""

    name: str
    face: tuple[int, int] | None = None


def is_separable(data: Diffusion, motion: ConstantMotion) -> bool:
    box = data.domain
    if not isinstance(box, BoxGeometry) or box.moves or data.varies("potential"):
        return False
    if (data.start[motion.logarithmic] < 0).any():  # the logarithm would swap the faces
        return False
    mirrors = box.reflecting.any(0)
    return bool(
        motion.is_independent and motion.variances.all() and not motion.velocity[mirrors].any()
    )


@dataclass(frozen=True, eq=False)
class SeparableBox(ExactScheme):
    """`parts` are the terms that are integrated over time. The term of v is taken at `end`."""

    motion: ConstantMotion
    parts: tuple[_Contribution, ...]
    end: float | None
    conditioning: float
    _tables: dict[bytes, TimeTable] = field(default_factory=dict, repr=False)  # by start

    @classmethod
    def of(cls, data: Diffusion, motion: ConstantMotion) -> "SeparableBox | None":
        """None if a field that varies decides whether z is finite. Raises if z is infinite."""
        laws = _laws(data, motion, data.start)
        faces = zip(np.ndindex(2, data.dim), face_values(data), strict=True)
        parts = [_Contribution(_SOURCE)]
        parts += [_Contribution(name, (s, a)) for (s, a), name in faces if s in laws[a].absorbing]
        parts = [part for part in parts if constant_of(data, part.name) != 0]
        has_payoff = (
            reaches_delta(data) if data.delta is not None else constant_of(data, _INITIAL) != 0
        )
        end: float | None = data.time if has_payoff else None
        # Two images that nearly cancel lose digits.
        gaps = [(-law.low, law.high)[side] for law in laws for side in law.absorbing]
        longest = min(_time_scales(data, laws).max(), data.time)
        conditioning = math.sqrt(longest) / min(gaps, default=math.inf)
        if data.is_steady:
            if data.delta is not None or has_payoff:
                parts.append(_Contribution(_INITIAL))
            tails = {part: _tail(data, laws, part) for part in parts}
            if not _has_limit(data, laws, tails):
                return None
            lasts = tails.get(_Contribution(_INITIAL)) == (0, 0)
            end = _LAST_TIME * longest if lasts else None
            parts = [part for part in parts if part.name != _INITIAL]
            conditioning += _TAIL_CONDITIONING * any(rate == 0 for rate, _ in tails.values())
        return cls(motion, tuple(parts), end, conditioning)

    def vanishes(self, data: Diffusion) -> bool:
        return not self.parts and self.end is None

    def is_flat(self, data: Diffusion) -> bool:
        names = [part.name for part in self.parts] + [_INITIAL] * (self.end is not None)
        return not any(map(data.varies, names))

    def noises(self, data: Diffusion) -> int:
        return bool(self.parts) + (0 if self.is_flat(data) and self.parts else data.dim)

    def evaluations(self, data: Diffusion, steps: int) -> int:
        return 1 + sum(data.varies(part.name) for part in self.parts)

    def weigh(self, data: Diffusion, times: Array, noise: Array, start: Array) -> SchemeWeights:
        laws, normals = _laws(data, self.motion, start), noise[0]
        ranks, count = normals[bool(self.parts) :], normals.shape[1]
        payoffs, log_weights, incomes = np.zeros((3, count))
        reader = CheckedReader(data, count)
        with np.errstate(all="ignore"):
            if self.end is not None:
                payoffs, log_weights[:] = self._payoffs(reader, laws, start, ranks)
            if self.parts:
                incomes = self._incomes(reader, laws, start, normals[0], ranks)
        return reader.weights(payoffs, log_weights, incomes)

    def _points(
        self, data: Diffusion, laws: list[IntervalLaw], start: Array, times: Array, ranks: Array
    ) -> Array:
        """Living paths, as rows (x, s)."""
        axes = zip(laws, ranks, strict=True)
        moves = np.array([law.segment.quantiles(times, row) for law, row in axes]).T
        moves *= np.sqrt(self.motion.variances)
        x = np.where(self.motion.logarithmic, start * np.exp(moves), start + moves)
        return data.confined(data.points(np.nan_to_num(x), np.minimum(times, data.time)))

    def _payoffs(
        self, reader: CheckedReader, laws: list[IntervalLaw], start: Array, ranks: Array
    ) -> tuple[Array, float]:
        data, count = reader.data, reader.count
        assert self.end is not None
        end, growth = np.array([self.end]), self.end * (constant_of(data, "potential") or 0)
        if data.delta is not None:
            places = _moves(self.motion, start, data.delta)
            sizes = np.where(self.motion.logarithmic, abs(data.delta), 1)
            densities = [
                law.segment.log_density(self.end, y) for law, y in zip(laws, places, strict=True)
            ]
            total = np.sum(densities - np.log(sizes * np.sqrt(self.motion.variances)))
            return np.ones(count), growth + float(np.nan_to_num(total, nan=-np.inf, neginf=-np.inf))
        masses = np.array([law.segment.log_mass(end) for law in laws])
        if not data.varies(_INITIAL):
            return data.fields[_INITIAL].uniform(count), growth + float(masses.sum())
        y = self._points(data, laws, start, end.repeat(count), ranks)
        return reader.values(_INITIAL, y), growth + float(masses.sum())

    def _log_densities(self, data: Diffusion, laws: list[IntervalLaw], times: Array) -> Array:
        """Of each part in time, for a field of 1."""
        masses, zeros = (
            np.array([law.segment.log_mass(times) for law in laws]),
            np.zeros((1, len(times))),
        )
        before = np.vstack([zeros, masses.cumsum(0)])
        after = np.vstack([masses[::-1].cumsum(0)[::-1], zeros])

        def log_density(part: _Contribution) -> Array:
            if part.face is None:
                return np.asarray(before[-1])
            side, axis = part.face
            flux = laws[axis].segment.log_flux(times, bool(side))
            return np.asarray(before[axis] + after[axis + 1] + flux)

        growth = times * (constant_of(data, "potential") or 0)
        return np.array([log_density(part) + growth for part in self.parts])

    def _table(self, data: Diffusion, laws: list[IntervalLaw], start: Array) -> TimeTable:
        """Constants count by their size. If a field varies, each field gets an equal share."""
        if (key := start.tobytes()) in self._tables:
            return self._tables[key]
        scales, names = _time_scales(data, laws), np.array([part.name for part in self.parts])
        last = min(_LAST_TIME * scales.max(), data.time)
        first = _FIRST_TIME * min(scales.min(), last)

        def table(factors: Array) -> TimeTable:
            def log_density(times: Array) -> Array:
                parts = self._log_densities(data, laws, times) + factors[:, None]
                return np.asarray(np.logaddexp.reduce(parts))

            return TimeTable.following(log_density, first, last)

        factors = np.log([abs(constant_of(data, name) or 1) for name in names])
        if any(map(data.varies, names)) and len(set(names)) > 1:
            for name in set(names):
                times, logarithms = table(np.where(names == name, 0, -np.inf)).draw(np.zeros(1))
                parts = self._log_densities(data, laws, times)[names == name, 0]
                factors[names == name] = logarithms[0] - np.logaddexp.reduce(parts)
            factors = np.nan_to_num(factors, posinf=0)
        return self._tables.setdefault(key, table(factors))

    def _incomes(
        self,
        reader: CheckedReader,
        laws: list[IntervalLaw],
        start: Array,
        clocks: Array,
        ranks: Array,
    ) -> Array:
        data = reader.data
        assert isinstance(data.domain, BoxGeometry)
        times, log_chances = self._table(data, laws, start).draw(clocks)
        densities = self._log_densities(data, laws, times)
        weights, incomes = np.exp(densities - log_chances), np.zeros(len(times))
        if any(data.varies(part.name) for part in self.parts):
            living = self._points(data, laws, start, times, ranks)
        for part, weight in zip(self.parts, weights, strict=True):
            if not data.varies(part.name):
                incomes += weight * constant_of(data, part.name)
                continue
            y = living.copy()
            if part.face is not None:
                y[:, part.face[1]] = data.domain.limits[part.face]
            incomes += weight * reader.values(part.name, y)
        return incomes


def _moves(motion: ConstantMotion, start: Array, x: Array) -> Array:
    """From the start to x, in units of the noise. It is NaN where x cannot be reached."""
    with np.errstate(all="ignore"):
        moves = np.where(motion.logarithmic, np.log1p((x - start) / start), x - start)
    return np.asarray(moves / np.sqrt(motion.variances))


def _laws(data: Diffusion, motion: ConstantMotion, start: Array) -> list[IntervalLaw]:
    assert isinstance(data.domain, BoxGeometry)
    lows, highs = _moves(motion, start, data.domain.limits)
    lows, highs = np.where(np.isnan(lows), -np.inf, lows), np.where(np.isnan(highs), np.inf, highs)
    mirrors = data.domain.reflecting.T.tolist()
    drifts = motion.velocity / np.sqrt(motion.variances)
    return [
        IntervalLaw(min(low, 0), max(high, 0), (pair[0], pair[1]), drift)
        for low, high, pair, drift in zip(
            lows.tolist(), highs.tolist(), mirrors, drifts.tolist(), strict=True
        )
    ]


def _time_scales(data: Diffusion, laws: list[IntervalLaw]) -> Array:
    with np.errstate(all="ignore"):
        lengths = abs(np.array([(law.low, law.high, np.divide(1, law.drift)) for law in laws]))
        scales = np.append(lengths**2, np.divide(1, abs(constant_of(data, "potential") or 0)))
    scales = scales[np.isfinite(scales) & (scales > 0)]
    return scales if len(scales) else np.ones(1)


def _tail(data: Diffusion, laws: list[IntervalLaw], part: _Contribution) -> tuple[float, float]:
    """λ and p in the tail exp(-λt) t^-p of a part, for a field of 1."""
    side, axis = part.face or (None, None)
    rates, powers = np.sum(
        [law.decay(side if a == axis else None) for a, law in enumerate(laws)], axis=0
    )
    potential = constant_of(data, "potential") or 0.0
    if potential > 0 and abs(rates - potential) < _TIED_RATES * potential:
        raise NotApplicable(UNDECIDED)
    return float(rates - potential), float(powers)


def _has_limit(
    data: Diffusion, laws: list[IntervalLaw], tails: dict[_Contribution, tuple[float, float]]
) -> bool:
    """False if that depends on a field that varies."""
    is_bounded, signs = all(law.width < math.inf for law in laws), set()
    for part, (rate, power) in tails.items():
        is_payoff = part.name == _INITIAL
        if rate > 0 or (rate == 0 and power > (0 if is_payoff else 1)):
            continue
        constant = None if is_payoff and data.delta is not None else constant_of(data, part.name)
        if is_payoff and rate == 0 and (is_bounded or constant is not None):
            continue
        if constant is None:
            return False
        signs.add(math.copysign(1, constant))
    if len(signs) > 1:
        raise NotApplicable(UNDECIDED)
    if signs:
        growing = (constant_of(data, "potential") or 0) > 0
        raise InfiniteLimit(GROWING_WEIGHT if growing else UNENDING_INCOME, signs.pop())
    return True
