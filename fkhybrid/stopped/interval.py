"""The law of a Brownian motion with drift between two faces, by images or by eigenfunctions."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fkhybrid.arguments import Array

ABSORBING, REFLECTING = -1, 1  # the sign that a face gives an image

# Images serve up to this share of the squared width, and eigenfunctions from there. With these many
# periods of images on each side, and that many eigenfunctions, either series is good to 1e-16.
_SHORT_TIME, _PERIODS, _MODES = 0.16, 2, 7
_LOG_NEGLIGIBLE = -40.0  # of an image's mass, beside the largest
# Newton's method ends with the step that follows a misfit this small in the logarithm of a chance.
_MISFIT, _NEWTON_STEPS = 1e-5, 60
_RETREAT = 0.25  # of the way from the lower bracket: where a step that leaves the bracket goes


def _log_normal_mass(low: Array, high: Array) -> Array:
    """log P(low < N < high), with all its digits in either tail."""
    from scipy.special import log_ndtr  # slow to import, and most solves do not need it

    upper = low > 0
    near, far = log_ndtr(np.where(upper, -low, high)), log_ndtr(np.where(upper, -high, low))
    return np.asarray(near + np.log(-np.expm1(np.minimum(far - near, 0))))


def _log_signed_sum(signs: Array, logarithms: Array) -> Array:
    """Over the first axis. A sum that rounding leaves negative is 0."""
    top = np.nan_to_num(logarithms.max(0), neginf=0)
    return np.asarray(top + np.log(np.maximum((signs * np.exp(logarithms - top)).sum(0), 0)))


@dataclass(frozen=True, eq=False)
class IntervalLaw:
    """From 0, with unit variance. `low` <= 0 <= `high` are the faces, or infinite.

    With a reflecting face the drift must be 0. Times and places are (n,) arrays.
    """

    low: float
    high: float
    signs: tuple[int, int]
    drift: float

    @cached_property
    def mirrored(self) -> "IntervalLaw":
        return IntervalLaw(-self.high, -self.low, self.signs[::-1], -self.drift)

    @property
    def width(self) -> float:
        return self.high - self.low

    @cached_property
    def absorbing(self) -> list[int]:
        """The sides, 0 for the lower and 1 for the upper, that have an absorbing face."""
        faces = zip((self.low, self.high), self.signs, strict=True)
        return [i for i, (at, sign) in enumerate(faces) if math.isfinite(at) and sign == ABSORBING]

    def decay(self, side: int | None = None) -> tuple[float, float]:
        """λ and p in the tail exp(-λt) t^-p of the survival, or of the flux through a side."""
        if self.width < math.inf:
            return (float(self._waves[0, 0]) ** 2 + self.drift**2) / 2, 0.0
        if not self.absorbing:
            return 0.0, 0.0
        towards = self.drift if self.absorbing == [1] else -self.drift
        if side is not None or towards > 0:
            return self.drift**2 / 2, 1.5
        return 0.0, 0.5 * (towards == 0)

    @cached_property
    def _images(self) -> tuple[Array, Array]:
        """Their places and signs, as columns."""
        first, second = self.signs
        if self.width < math.inf:
            periods = np.arange(-_PERIODS, _PERIODS + 1)
            signs = float(first * second) ** periods
            places = 2 * self.width * periods
            mirrors = np.where(
                periods > 0, 2 * self.high + (places - 2 * self.width), 2 * self.low + places
            )
            return np.append(places, mirrors)[:, None], np.append(signs, first * signs)[:, None]
        faces = [(0.0, 1), (self.low, first), (self.high, second)]
        images = np.array([(2 * at, sign) for at, sign in faces if math.isfinite(at)])
        return images[:, :1], images[:, 1:]

    @cached_property
    def _waves(self) -> Array:
        return (np.arange(_MODES)[:, None] + len(self.absorbing) / 2) * (math.pi / self.width)

    @property
    def _phase(self) -> float:
        """The eigenfunctions are sin(wave × (y - low) + phase)."""
        return 0.0 if self.signs[0] == ABSORBING else math.pi / 2

    def _modes(self, times: Array) -> tuple[Array, Array]:
        """The factor of each eigenfunction, and the logarithm of one that they share."""
        waves = self._waves
        at_start = np.sin(self._phase - waves * self.low) * np.where(waves > 0, 2, 1) / self.width
        factors = at_start * np.exp(-(waves**2 - waves[0] ** 2) * times / 2)
        return factors, -self.decay()[0] * times

    def _is_long(self, times: Array) -> Array:
        return times > _SHORT_TIME * self.width**2

    def log_mass(self, times: Array, below: Array | None = None) -> Array:
        """Of the living paths; or of those among them that lie below some places."""
        if below is None and not self.absorbing:
            return np.zeros(len(times))
        if below is None and self.drift == 0 and self.width == math.inf:
            from scipy.special import erf

            return np.asarray(np.log(erf(min(-self.low, self.high) / np.sqrt(2 * times))))
        ends = np.full(len(times), self.high) if below is None else below
        found, long = np.empty(len(times)), self._is_long(times)
        if not long.all():
            places, signs = self._near_images(times[~long])
            roots, centres = np.sqrt(times[~long]), places + self.drift * times[~long]
            masses = _log_normal_mass((self.low - centres) / roots, (ends[~long] - centres) / roots)
            found[~long] = _log_signed_sum(signs, self.drift * places + masses)
        if long.any():
            found[long] = self._log_mode_mass(times[long], ends[long])
        return found

    def _near_images(self, times: Array) -> tuple[Array, Array]:
        """Those that matter anywhere in the interval."""
        places, signs = self._images
        if self.width == math.inf:
            return places, signs
        gains = np.maximum(*(at**2 - (at - places[:, 0]) ** 2 for at in (self.low, self.high)))
        near = gains >= 2 * _LOG_NEGLIGIBLE * times.max()
        return places[near], signs[near]

    def _log_mode_mass(self, times: Array, ends: Array) -> Array:
        (factors, shared), waves, drift = self._modes(times), self._waves, self.drift
        way = ends - self.low
        top = np.maximum(drift * way, 0)

        def primitive(u: Array | float) -> Array:
            angles = waves * u + self._phase
            return np.asarray(
                np.exp(drift * u - top) * (drift * np.sin(angles) - waves * np.cos(angles))
            )

        norms = waves**2 + drift**2
        masses = np.where(norms > 0, (primitive(way) - primitive(0.0)) / norms, way)
        total = np.maximum((factors * masses).sum(0), 0)
        return np.asarray(shared + drift * self.low + top + np.log(total))

    def log_density(self, times: Array, places: Array) -> Array:
        """Of the living paths."""
        found, long = np.empty(len(times)), self._is_long(times)
        if not long.all():
            t, y = times[~long], places[~long]
            images, signs = self._near_images(t)
            exponents = self.drift * images - (y - images - self.drift * t) ** 2 / (2 * t)
            found[~long] = _log_signed_sum(signs, exponents) - np.log(2 * math.pi * t) / 2
        if long.any():
            factors, shared = self._modes(times[long])
            total = (factors * np.sin(self._waves * (places[long] - self.low) + self._phase)).sum(0)
            found[long] = shared + self.drift * places[long] + np.log(np.maximum(total, 0))
        return found

    def log_flux(self, times: Array, side: int) -> Array:
        """The density of the time at which the absorbing face on that side is met."""
        if side:
            return self.mirrored.log_flux(times, 0)
        found, long = np.empty(len(times)), self._is_long(times)
        if not long.all():
            t, (images, signs) = times[~long], self._images
            ways = images - self.low
            total = _log_signed_sum(signs * np.sign(ways), np.log(abs(ways)) - ways**2 / (2 * t))
            found[~long] = total - np.log(8 * math.pi) / 2 - 1.5 * np.log(t) - self.drift**2 * t / 2
        if long.any():
            factors, shared = self._modes(times[long])
            found[long] = shared + np.log(np.maximum((factors * self._waves).sum(0) / 2, 0))
        return found + self.drift * self.low

    def quantiles(self, times: Array, normals: Array, log_masses: Array) -> Array:
        """The places of living paths that have the ranks of these normal numbers."""
        if math.isinf(self.low) and math.isinf(self.high):
            return np.asarray(self.drift * times + np.sqrt(times) * normals)
        places, upper = np.empty(len(times)), normals > 0
        for law, rows, sign in (self, ~upper, 1), (self.mirrored, upper, -1):
            if rows.any():
                found = law._lower_quantiles(times[rows], sign * normals[rows], log_masses[rows])
                places[rows] = sign * found
        return places

    def _lower_quantiles(self, times: Array, normals: Array, log_masses: Array) -> Array:
        """By Newton's method on the logarithm of the mass below, which is concave."""
        from scipy.special import log_ndtr

        ranks, roots = log_ndtr(normals), np.sqrt(times)
        layer = np.minimum(np.minimum(roots, self.width / 2), 1 / max(abs(self.drift), 1e-300))
        power = 0.5 if self.signs[0] == ABSORBING else 1.0
        least = self.low + layer * np.exp(power * ranks)
        places = np.minimum(
            self.drift * times + roots * normals, self.high + layer * (normals / 2 - 1)
        )
        places = np.maximum(places, least)
        lows, highs = np.full(len(times), self.low), np.full(len(times), self.high)
        rows = np.flatnonzero(np.isfinite(log_masses))
        for _ in range(_NEWTON_STEPS):
            if not len(rows):
                break
            t, y = times[rows], places[rows]
            below = self.log_mass(t, y)
            misfits = below - log_masses[rows] - ranks[rows]
            low = lows[rows] = np.where(misfits < 0, y, lows[rows])
            high = highs[rows] = np.where(misfits < 0, highs[rows], y)
            new = y - misfits * np.exp(below - self.log_density(t, y))
            share = np.where(misfits < 0, 0.5, _RETREAT)
            between = np.where(
                np.isinf(high - low), y - np.sign(misfits) * roots[rows], low + share * (high - low)
            )
            held, done = (low <= new) & (new <= high), abs(misfits) < _MISFIT
            places[rows] = np.where(held, new, np.where(done, y, between))
            rows = rows[~done]
        return np.asarray(np.clip(places, self.low, self.high))
