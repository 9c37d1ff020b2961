"""From the survey to a scheme, and on to the multilevel loop."""

import functools
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fkhybrid.arguments import Array
from fkhybrid.estimate import Derivatives, Estimate
from fkhybrid.paths.engine import FIT_EVALUATIONS
from fkhybrid.paths.error_breakdown import PilotEvidence
from fkhybrid.paths.log_space import LOG_LARGEST, LOG_SQUARABLE, exp_or_inf, log_abs, log_sum
from fkhybrid.paths.loop import OUT_OF_RANGE, LoopDriver, MultilevelLoop
from fkhybrid.paths.unexplained_mass import UnexplainedMass, WeightedPaths
from fkhybrid.problem import Diffusion
from fkhybrid.process import Edge, Survey
from fkhybrid.process.euler import EulerStepper
from fkhybrid.process.smoothness import has_jump
from fkhybrid.process.timeline import Timeline
from fkhybrid.reductions.gaussian_process import GaussianProcess
from fkhybrid.runtime import NotApplicable, Rounds, Run

from . import derivatives, pilots
from .bridges import MAX_TABLE_DIMENSION, BridgeAndSource, GuidedBridge, has_full_noise
from .differences import CommonDifferences
from .levels import SchemeSampler
from .multilevel import BRIDGES_FAIL, SchemeLoop, StepEvidence
from .pinned import GaussianDensity, PinnedScheme
from .resolution import unresolved_effects
from .schemes import EulerScheme, GaussianEnds, Scheme
from .shifts import FoundShifts, ShiftMixture, find_shifts

# The search for shifts has up to this many normals, on up to a quarter of the survey's steps.
_SHIFTED_NORMALS, _SHIFT_COARSENING = 64, 2
_MILD_VOLATILITY = 2.0  # the largest ratio of its values on which long steps still reach the tails
_SAMPLED_NUMBERS = 2**16  # of the volatility, for that ratio
_MOST_SHIFTED_NOISES = 2000  # past this the search would cost more than the sample
_SEARCH_BUDGET_PARTS = 4  # it may take one part in this many of the evaluations left
_SEARCH_RTOL = 1e-3  # a tighter one would only polish a covariance, which is not used
_LEAST_RANGE = 1e-15  # at 0 the loop would look for a narrow peak, which the search has done
_CHECKED_POINTS = 32  # of the survey's, for the rank of the noise

_STIFF = (
    "the drift is too stiff for sampled paths: they would need many thousands of steps. "
    "Shorten time, or in up to three dimensions use the grid"
)
_NO_WEIGHT = (
    "every path tried had the weight 0, so z is zero or comes from paths that were missed. "
    "Move point nearer to where initial is not zero, or shorten time"
)
_LARGE_TABLE = (
    f"a density with a table of volatilities is limited to {MAX_TABLE_DIMENSION} dimensions; "
    "give one volatility for each coordinate, and a correlation"
)
_INFINITE = (
    "the weight grows faster than paths become rare, so the expectation may be infinite. Check the "
    "sign of potential (a physicist's U enters as -U) and the growth of initial, or shorten time"
)


class DiffusionSampler:
    """`survey` gives the pilot paths when needed, and `process` is the paths' law if known."""

    _no_weight = _NO_WEIGHT

    def __init__(
        self,
        run: Run[Diffusion],
        survey: Callable[[], Survey],
        process: GaussianProcess | None,
        *,
        importance_sampling: bool = True,
    ) -> None:
        self._run, self._survey, self._process = run, survey, process
        self._importance_sampling = importance_sampling
        self._loop: SchemeLoop | None = None

    def rounds(self, drive: LoopDriver = MultilevelLoop.rounds) -> Rounds:
        run, begin = self._run, self._run.data.evaluations
        scheme = self._scheme()
        timeline, top = Timeline(np.array([0, run.data.horizon]), (1,)), 0
        if scheme.orders:
            timeline = self._survey().timeline
            top = (len(self._survey().times) - 1).bit_length() - 1
        sampler, shifts = self._shifted(scheme, timeline, top)
        if shifts.infinite:
            return Estimate(math.inf, math.inf, reason=_INFINITE)
        top = max(top, sampler.base + bool(scheme.orders))
        sampler, top, values = pilots.with_unit_and_base(run, sampler, top, self._quiet_variance())
        if not -math.inf < sampler.log_unit < LOG_LARGEST:
            return Estimate(
                0.0, math.inf, reason=self._no_weight if sampler.log_unit < 0 else OUT_OF_RANGE
            )
        run.checkpoint(Estimate(float(values.mean()) * exp_or_inf(sampler.log_unit), math.inf))
        sampler = pilots.with_best_mixture(run, sampler)
        if scheme.orders and not run.data.is_steady:  # a twin swaps only the given nodes
            sampler = pilots.with_twins_if_they_pay(run, sampler, top + 1)
        evidence = PilotEvidence(
            references=_unexplained_mass(run, sampler, shifts.references),
            weight_range=_weight_range(run.data, scheme, values, shifts),
            least_level=top + 1,
            evaluations=run.data.evaluations - begin,
        )
        self._loop = self._new_loop(sampler, evidence, self._step_evidence(scheme, top))
        return (yield from drive(self._loop, lambda path: False)) or run.latest

    def derivatives(self, evaluations: float, record: Callable[[Derivatives], None]) -> None:
        """After some `rounds`: records better and better ones, on about that many evaluations."""
        if self._loop is not None and math.isfinite(self._loop.terms[-1].average.standard_error):
            derivatives.sample(
                self._run, self._loop, self._survey, self._differences, evaluations, record
            )

    def _differences(self, share: float, order: int) -> CommonDifferences:
        """With steps of that share of the paths' spread."""
        return CommonDifferences.beside(self._run.data.start, self._survey(), share, order)

    def _quiet_variance(self) -> float:
        """Of a level, over z², that is no reason to begin with shorter steps."""
        return 0.0

    def _new_loop(
        self, sampler: SchemeSampler, evidence: PilotEvidence, steps: StepEvidence
    ) -> SchemeLoop:
        return SchemeLoop(self._run, sampler, evidence, steps)

    def _step_evidence(self, scheme: Scheme, top: int) -> StepEvidence:
        data, rng = self._run.data, self._run.rng("roughness")
        if not scheme.orders:
            assert self._process is not None
            # Only the differences of degenerate Gaussian ends ask whether v jumps. It may.
            return StepEvidence({}, False, data.delta is None, self._process.conditioning)
        survey = self._survey()
        jumps = any(
            has_jump(data, name, survey.points, rng)
            for name in ("drift", "volatility", "potential")
        )
        return StepEvidence(
            unresolved=unresolved_effects(data, survey, top - 2, rng),
            rough=jumps or Edge.POLE in survey.edges.kinds,
            jumps=has_jump(data, "initial", data.points(survey.paths.ends, data.horizon), rng),
            conditioning=float((abs(survey.points[:, :-1]).mean(0) / survey.lengths()).max()),
        )

    def _scheme(self) -> Scheme:
        data, process = self._run.data, self._process
        if process is not None and data.depends_on_end_only:
            if data.delta is None:
                return GaussianEnds(process)
            if not process.is_degenerate:
                return GaussianDensity(process)
        survey = self._survey()
        if survey.times[-1] < data.time:
            raise NotApplicable(_STIFF)
        ranges = np.ptp(survey.points[:, :-1], axis=0) + survey.lengths()
        euler = EulerScheme(EulerStepper(data, survey.edges, survey.timeline, ranges))
        if data.delta is None:
            return euler
        if not data.is_diagonal and data.dim > MAX_TABLE_DIMENSION:
            raise NotApplicable(_LARGE_TABLE)
        points = survey.points[np.linspace(0, len(survey.points) - 1, _CHECKED_POINTS).astype(int)]
        points = np.vstack([points, data.points(data.delta[None], data.time)])
        if survey.paths.strays or not has_full_noise(data, points):
            raise NotApplicable(BRIDGES_FAIL)
        if "source" in data.fields:
            return BridgeAndSource(GuidedBridge.of(data, survey.edges), euler)
        if process is None or process.flow is not None or len(survey.timeline.terms) > 1:
            return GuidedBridge.of(data, survey.edges)
        return PinnedScheme.fitted(data, process, self._run.rng("oscillator"))

    def _search_level(self, scheme: Scheme, top: int) -> int:
        """Long steps fall short of a tail that the noise drives ever faster, and so miss its lobe.

        Shorter ones cost little with formulas. With functions they are taken only where needed.
        """
        data = self._run.data
        if not scheme.orders or data.delta is not None:  # a bridge has no tail to reach
            return 0
        if all(field.native for field in data.fields.values()):
            return top + data.varies("volatility")
        points = self._survey().points
        stride = math.ceil(len(points) * math.prod(data.noise_shape) / _SAMPLED_NUMBERS)
        sizes = abs(data.volatility(points[::stride], finite=False))
        return top - 1 if (sizes.max(0) <= _MILD_VOLATILITY * sizes.min(0)).all() else top + 1

    def _shifted(
        self, scheme: Scheme, timeline: Timeline, top: int
    ) -> tuple[SchemeSampler, FoundShifts]:
        """A sampler with the shifts that a search finds."""
        run, data, noises = self._run, self._run.data, scheme.noises(self._run.data)
        fewest = timeline.fewest_steps.bit_length() - 1
        coarse = max(top - _SHIFT_COARSENING, fewest)
        level = max(self._search_level(scheme, top), coarse)
        # A bridge has no freedom in one step.
        most = max((_SHIFTED_NORMALS // noises).bit_length() - 1, data.delta is not None)
        shifted = min(coarse, most)
        plain = ShiftMixture.plain(noises << shifted)
        sampler = SchemeSampler(scheme, timeline, max(shifted, fewest), plain)
        allowance = (
            run.evaluations_left / _SEARCH_BUDGET_PARTS / scheme.evaluations(data, 1 << level)
        )
        wanted = self._importance_sampling and not isinstance(scheme, GaussianDensity)
        if not wanted or allowance < FIT_EVALUATIONS or noises > _MOST_SHIFTED_NOISES:
            return sampler, FoundShifts(plain, [])
        size, count = noises << shifted, pilots.pilot_count(run, sampler, level)
        heads = run.rng("unit").standard_normal((count, size))
        smooth = replace(sampler, scheme=scheme.smoothed())
        log_unit = log_sum(smooth.weights_of(data, level, heads).log_sizes()) - math.log(count)
        scaled = replace(smooth, log_unit=log_unit if math.isfinite(log_unit) else 0.0)
        weight = functools.partial(scaled.values_of, data, level)
        rtol = max(run.settings.rtol, _SEARCH_RTOL)
        with np.errstate(all="ignore"):
            found = find_shifts(weight, size, run.key("shifts"), rtol, allowance)
        return replace(sampler, mixture=found.mixture), found


def _unexplained_mass(
    run: Run[Diffusion], sampler: SchemeSampler, references: list[WeightedPaths]
) -> UnexplainedMass:
    """The search's paths, weighed again as the main term would, with its own step and noise."""
    if not references:
        return UnexplainedMass(*np.zeros((3, 0)))
    heads = np.concatenate([group.points[-1] for group in references])
    with np.errstate(invalid="ignore"):
        log_shares = np.concatenate(
            [group.log_masses - group.log_integrand for group in references]
        )
    heads, log_shares = heads[np.isfinite(log_shares)], log_shares[np.isfinite(log_shares)]
    sizes = log_abs(sampler.values_of(run.data, sampler.base, heads, run.rng("references")))
    logarithms = [sizes + log_shares, sizes - sampler.mixture.log_tilts(heads)]
    masses, weights = np.exp(np.clip(logarithms, -LOG_SQUARABLE, LOG_SQUARABLE))
    return UnexplainedMass(masses, weights, masses / weights)


def _weight_range(data: Diffusion, scheme: Scheme, values: Array, shifts: FoundShifts) -> float:
    """How far, up to 1, a rare path's weight may differ from the rest, as the search shows."""
    varies = data.delta is not None or data.domain is not None
    varies |= any(data.varies(name) for name in ("initial", "potential", "source"))
    if isinstance(scheme, GaussianDensity) or not varies:
        return _LEAST_RANGE
    if not shifts.references:
        return 1.0
    with np.errstate(invalid="ignore"):
        logarithms = np.concatenate([group.log_integrand for group in shifts.references])
        return float(np.fmin(max(np.ptp(values), np.ptp(logarithms), _LEAST_RANGE), 1))
