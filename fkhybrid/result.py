"""What the user gets back."""

import math
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from . import arguments
from ._version import __version__
from .arguments import Array
from .estimate import Estimate, Term
from .statistics.intervals import student_half_width

FORMAT_VERSION = 1
# Digits shown: of an exact value, of one with no usable error, and the most that a float has.
_EXACT_DIGITS, _ROUGH_DIGITS, _MOST_DIGITS = 15, 6, 16


class AccuracyWarning(UserWarning):
    """The tolerance was not met. The message says why, and what to change."""


@dataclass(frozen=True, repr=False)
class Result:
    """An estimate of z with its error and its cost, as `solve` returns it.

    Attributes
    ----------
    value : float
        The estimate of z.
    error : float
        Its root-mean-square error, from every source. It is infinite if nothing bounds it.
    converged : bool
        Whether the tolerance was met.
    method : str
        The name of the method that was asked for, or of the one that ``"auto"`` chose.
    evaluations : int
        The points at which the algorithm evaluated a field, pilots and checks included. A field
        that is a number costs none.
    queries : int
        The calls of the quantum oracle, over all repetitions.
    oracle_evaluations : int
        The points evaluated only to fill the simulated oracle's table. With ``evaluations`` they
        are exactly the rows that your functions were handed, apart from a batch that is still
        running in another process when a solve is cut short.
    terms : tuple of Term
        For the paper's methods, the terms of the Dyson series.
    seed : int
        The seed that was used.
    reason : str
        If the tolerance was missed, why, and what to change.
    details : dict
        Facts about the run, which may change between releases.
    gradient, gradient_error : ndarray of shape (d,) or None
        With ``derivatives=1`` or 2, the derivatives of z by ``point``, and their errors. If no
        engine could give them, they are NaN and their errors infinite.
    hessian, hessian_error : ndarray of shape (d, d) or None
        With ``derivatives=2``, the second derivatives likewise.

    Examples
    --------
    >>> import fkhybrid as fk
    >>> result = fk.solve(fk.Problem("x^2", 0, time=2, point=1), rtol=1e-6, seed=0)
    >>> low, high = result.interval(0.99)
    >>> low < 3 < high
    True
    """

    value: float
    error: float
    converged: bool
    method: str
    evaluations: int
    queries: int
    oracle_evaluations: int
    terms: tuple[Term, ...]
    seed: int
    reason: str
    details: dict[str, Any]
    _estimate: Estimate = field(compare=False)
    gradient: Array | None = field(default=None, compare=False)
    gradient_error: Array | None = field(default=None, compare=False)
    hessian: Array | None = field(default=None, compare=False)
    hessian_error: Array | None = field(default=None, compare=False)

    def interval(self, confidence: float = arguments.DEFAULT_CONFIDENCE) -> tuple[float, float]:
        """Give a confidence interval for z.

        Parameters
        ----------
        confidence : float, default 0.95
            The least probability with which it holds z.

        Returns
        -------
        low, high : float
            Student's interval; or after quantum summation Chebyshev's, which is wider.
        """
        confidence = arguments.confidence(confidence)
        if not math.isfinite(self.error):
            return -math.inf, math.inf
        if self._estimate.half_width is not None:
            half = self._estimate.half_width(confidence)
        else:
            half = student_half_width(self.error, self._estimate.degrees_of_freedom, confidence)
        return self.value - half, self.value + half

    def circuits(self) -> list[Any]:
        """Build the circuits behind a quantum solve.

        Only a ``cirq.Sampler`` runs them whole. The fast path, ``backend="qsim"``, simulates one
        step of them on qsim, applied repeatedly, and derives their outcome law from it.
        ``"ideal"`` draws from that law with no simulation.

        Returns
        -------
        list of (cirq.Circuit, int)
            Each circuit with its number of repetitions. It is empty for the other methods.
        """
        return [run for summation in self._estimate.summations for run in summation.circuits()]

    def to_dict(self) -> dict[str, Any]:
        """Give the result as data that JSON can hold.

        Returns
        -------
        dict
            The attributes, with ``interval``, ``version`` and ``format_version``. A number that is
            not finite becomes None. Derivatives that were not asked for are left out.
        """
        data = {name: value for name, value in vars(self).items() if value is not None}
        del data["_estimate"]
        data |= {"interval": self.interval(), "terms": [asdict(term) for term in self.terms]}
        data |= {"version": __version__, "format_version": FORMAT_VERSION}
        return {name: _plain(value) for name, value in data.items()}

    def __repr__(self) -> str:
        method = self.method
        if "backend" in self.details:
            method += f" on {self.details['backend']}"
        cost = f"{self.evaluations:,} evaluations"
        if self.queries or self.method == "quantum":
            cost += f", {self.queries:,} queries"
        if "departure" in self.details:
            cost += ", plan changed to fit the simulator"
        state = "" if self.converged else ", NOT converged"
        return f"{plus_minus(self.value, self.error)} ({method}, {cost}{state})"


class Interrupted(KeyboardInterrupt):
    """Ctrl-C stopped a solve or a sweep.

    Parameters
    ----------
    result : Result or Sweep
        The estimate so far, kept as the attribute ``result``.
    """

    def __init__(self, result: Any) -> None:
        super().__init__(result)
        self.result = result


def plus_minus(value: float, error: float) -> str:
    """Format the value to the digits that its error supports."""
    digits = _EXACT_DIGITS if error == 0 else _ROUGH_DIGITS
    if 0 < error < math.inf and 0 < abs(value) < math.inf:
        digits = min(
            _MOST_DIGITS, max(2, 2 + math.ceil(math.log10(abs(value)) - math.log10(error)))
        )
    return f"{value:#.{digits}g} ± {error:.1e}"


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
