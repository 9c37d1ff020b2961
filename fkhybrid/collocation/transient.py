"""The solution over a finite time, and the first choice of its time steps."""

import math
from collections.abc import Callable

import numpy as np

from fkhybrid.arguments import Array
from fkhybrid.process.timeline import Timeline

from .equation import MeshFields
from .radau import RadauStepper, Steps, Tableau
from .solution import DualWeights, ElementSolution, ElementTargets

# The earliest target has at least the first number of steps behind it. Then each panel of time ends
# that many times later than the one before, and is crossed in steps of half its start.
_FIRST_STEPS, _PANEL_GROWTH = 4, 4
_BEFORE_END, _BEFORE_SHORT_END = 1e-12, 1e-3  # of the time, and at most of the step
_TERMS_A_STEP = 4  # of a field's Chebyshev series in time


def first_steps(method: Tableau, times: Array, timeline: Timeline) -> Steps:
    """For targets at these increasing times."""
    panels = math.ceil(math.log(times[-1] / times[0], _PANEL_GROWTH) - 1e-9)
    starts = times[-1] * float(_PANEL_GROWTH) ** np.arange(-panels, 1)
    first = np.full(_FIRST_STEPS, starts[0] / _FIRST_STEPS)
    lengths = np.append(first, (starts[:-1] / 2).repeat(2 * (_PANEL_GROWTH - 1)))
    if timeline.terms == (1,):
        return Steps(lengths, method)
    pieces = [
        times[-1] - np.linspace(low, high, math.ceil(terms / _TERMS_A_STEP) + 1)
        for low, high, terms in zip(
            timeline.breaks, timeline.breaks[1:], timeline.terms, strict=False
        )
    ]
    needed = np.unique(np.concatenate(pieces))
    usual = lengths.cumsum()[:-1]
    is_clear = abs(usual[:, None] - needed).min(1) > lengths[:-1] / 2
    return Steps(np.diff(np.union1d(needed, usual[is_clear])), method)


def stage_times(steps: Steps, time: float) -> Array:
    """Along the path. A field may jump at the end of a step, so that is taken just before."""
    stages = steps.nodes[:, 1:].copy()
    stages[:, -1] -= np.minimum(_BEFORE_END * time, steps.lengths * _BEFORE_SHORT_END)
    return np.asarray(np.clip(time - stages.ravel(), 0, time))


class TransientSolution(ElementSolution):
    """Its rows are the stages of all steps."""

    def __init__(
        self,
        discrete: MeshFields,
        steps: Steps,
        targets: ElementTargets,
        poll: Callable[[], None],
    ) -> None:
        super().__init__(discrete, discrete.operator(self._velocity(discrete, steps)), targets)
        self._steps, self._stepper = steps, RadauStepper(self.operator, steps, poll)
        self._history = self._stepper.march(self.initial)
        self.states = self._history[:, 1:].reshape(-1, self.mesh.size)
        self._output_steps, self._shares = steps.dense_output(targets.times)
        found = []
        for index in np.unique(self._output_steps):
            shares = self._shares[self._output_steps == index]
            used = shares.any(0)
            found.append(
                np.einsum(
                    "ts,ks...->kt...", shares[:, used], self._read(self._history[index, used])
                )
            )
        self.values, roughness = np.concatenate(found, axis=1)
        self.roughness = abs(roughness)

    @staticmethod
    def _velocity(discrete: MeshFields, steps: Steps) -> Array | None:
        """Of the nodes along the path, from the polynomial through their places in each step."""
        chart, time = discrete.fields.chart, discrete.fields.data.time
        if not chart.moves:
            return None
        x = chart.to_x(discrete.mesh.lines, np.clip(time - steps.nodes.ravel(), 0, time))
        x = x.reshape(*steps.nodes.shape, -1)
        slopes = steps.method.slopes @ (x - x[:, :1]) / steps.lengths[:, None, None]
        return np.asarray(-slopes.reshape(-1, discrete.mesh.size, discrete.mesh.dim))

    @property
    def work(self) -> float:
        return self._stepper.work

    def adjoint(self, weights: Array) -> DualWeights:
        sources = {}
        for index in np.unique(self._output_steps):
            rows = self._output_steps == index
            sources[int(index)] = self.mesh.spread(
                self._shares[rows].T @ weights[rows], self.targets.w
            )
        masses, ends = self._stepper.adjoint(sources)
        # A Galerkin step errs by its jump at the start, times what the adjoint's polynomial misses.
        method, lengths = self._steps.method, self._steps.lengths
        jumps = method.at_start @ self._history[:, 1:] - self._history[:, 0]
        missed = (method.top_mode / method.weights) @ masses / lengths[:, None]
        errors = abs((jumps * missed * self.mesh.inner).sum(1))
        return DualWeights(masses.reshape(self.states.shape), ends, errors)
