"""The paper's explicit rule for one term of the series."""

import math
import os
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from fkhybrid._core import rule as native
from fkhybrid.arguments import Array
from fkhybrid.problem import Evaluator, Role, Space
from fkhybrid.problem.fields import Function, make_field
from fkhybrid.problem.inspection import inspect

from . import storage
from .design import RuleDesign

_BATCH = 2**16  # nodes in one call of v or V, which limits the memory of `apply`


@dataclass(frozen=True, eq=False, init=False)
class SmolyakRule:
    r"""A precomputed quadrature rule for one term of the Dyson series.

    For paths that start at 0, with diffusivity 1/2, term k of :math:`z(0, t)` is

    .. math::

        \int h \, g_{k+1} \approx \sum_i w_i \, h(\mathrm{nodes}_i), \qquad
        h = v(z_{k+1}) \, V(z_1) \cdots V(z_k),

    where :math:`g_{k+1}` is `path_weight`. The sum is the exact integral of the Smolyak
    interpolant of h. Level l of each of the d (k+1) variables is trigonometric interpolation on
    ``base * 2**l`` equally spaced nodes.

    The rule depends on neither v nor V, so it can be saved and used for many of them. For a single
    problem, `solve` is much cheaper.

    Parameters
    ----------
    space : Periodic or GaussianDecay
        The class of v and V. It sets the box that holds the nodes.
    dim : int
        The dimension d. The number of variables, d (k+1), is at most 128.
    order : int
        The term k, from 0 to 30.
    level : int
        The most that the levels of all variables may sum to.
    time : float
        The time t, which must not be negative.
    base : int or None, default None
        The nodes of each variable at level 0: a power of two, or three times one. By default it is
        the largest of 16, 4, 3 and 1 that keeps level 6 within the limits.

    Attributes
    ----------
    nodes : ndarray, shape (n, k+1, d)
        The distinct nodes, read-only.
    weights : ndarray, shape (n,)
        Their weights, read-only. Some are negative, and they sum to :math:`t^k / k!`.
    period : float
        The side of the box around 0 that holds the nodes.

    Raises
    ------
    ValueError, TypeError
        For a bad argument, or a rule past the limits of :math:`2^{22}` nodes, :math:`2^{25}`
        coordinates and :math:`2^{24}` Fourier modes. The message gives the highest level that fits.

    Examples
    --------
    >>> import fkhybrid as fk
    >>> rule = fk.SmolyakRule(fk.Periodic(), dim=1, order=2, level=0, time=1.0)
    >>> rule.nodes.shape
    (4096, 3, 1)
    >>> print(f"{rule.weights.sum():.6f}")
    0.500000
    """

    space: Space
    dim: int
    order: int
    level: int
    time: float
    base: int
    period: float = field(repr=False)
    nodes: Array = field(repr=False)
    weights: Array = field(repr=False)

    def __init__(
        self,
        space: Space,
        dim: int,
        order: int,
        level: int,
        time: float,
        *,
        base: int | None = None,
    ) -> None:
        design = RuleDesign.checked(space, dim, order, level, time, base)
        nodes, weights = native.smolyak(
            design.dim, design.order, design.level, design.base, design.period, design.time
        )
        self._fill(design, design.period, nodes, weights)

    def _fill(self, design: RuleDesign, period: float, nodes: Array, weights: Array) -> None:
        """Set the attributes, which the frozen class does not allow in the usual way."""
        nodes.flags.writeable = weights.flags.writeable = False
        vars(self).update(vars(design), period=period, nodes=nodes, weights=weights)

    def apply(self, v: Function, V: Function) -> float:
        r"""Return the rule's value of the term, for one pair of functions.

        It has no error bar: compare two levels, or use `solve`.

        Parameters
        ----------
        v : callable, float or str
            The initial value: a vectorised function, a number or a formula, as for `Problem`. It
            is evaluated at n points, and at a few more that check it.
        V : callable, float or str
            The potential, in the same forms. It is evaluated at k n points.

        Returns
        -------
        float
            The sum of ``weights`` times h at ``nodes``.

        Raises
        ------
        ValueError, TypeError
            If v or V is not such a function, is not finite, or lacks a declared period; or if
            their product overflows.

        Examples
        --------
        With :math:`v = \cos x` and :math:`V = 3`, term 1 is :math:`3 t e^{-t/2}`.

        >>> import math
        >>> import fkhybrid as fk
        >>> rule = fk.SmolyakRule(fk.Periodic(), dim=1, order=1, level=0, time=1.0)
        >>> print(f"{rule.apply('cos(x)', 3):.6f} {3 * math.exp(-0.5):.6f}")
        1.819592 1.819592
        """
        # One term is linear in V as well as in v.
        fields = {
            "initial": make_field("v (initial)", Role.LINEAR, v, self.dim),
            "potential": make_field("V (potential)", Role.LINEAR, V, self.dim),
        }
        if timed := [field.name for field in fields.values() if field.timed]:
            raise ValueError(
                f"{timed[0]} depends on the time t, which a rule cannot take; use fk.solve"
            )
        if not self.order:
            del fields["potential"]
        data = Evaluator(fields, self.dim, self.space)
        inspect(data, np.random.default_rng(0), rtol=0)
        total = sum(self._batch_sum(data, start) for start in range(0, len(self.weights), _BATCH))
        if not math.isfinite(total):
            raise ValueError("v and V are so large that their product overflows; scale them down")
        return total

    def _batch_sum(self, data: Evaluator, start: int) -> float:
        nodes, terms = self.nodes[start : start + _BATCH], self.weights[start : start + _BATCH]
        with np.errstate(all="ignore"):
            for slot, name in enumerate(["potential"] * self.order + ["initial"]):
                terms = terms * data.evaluate(name, nodes[:, slot])
            return float(terms.sum())

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the rule to a NumPy ``.npz`` file.

        The write is atomic: a reader sees the old file or the whole new one.

        Parameters
        ----------
        path : str or path-like
            The name of the file. No suffix is added.

        Raises
        ------
        OSError
            If the file cannot be written.
        ValueError
            If the path names something other than a regular file.

        Examples
        --------
        The file holds no pickle, and NumPy alone can read it.

        >>> import tempfile
        >>> import numpy as np
        >>> import fkhybrid as fk
        >>> rule = fk.SmolyakRule(fk.Periodic(), dim=1, order=1, level=0, time=1.0)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     rule.save(f"{folder}/term1.npz")
        ...     with np.load(f"{folder}/term1.npz") as entries:
        ...         print(entries["weights"].shape)
        (256,)
        """
        design = RuleDesign(self.space, self.dim, self.order, self.level, self.time, self.base)
        storage.save(path, design, self.period, self.nodes, self.weights)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read a rule that `save` wrote.

        Parameters
        ----------
        path : str or path-like
            The name of the file.

        Returns
        -------
        SmolyakRule
            The rule. Its weights are checked by their sum, and are not computed again.

        Raises
        ------
        OSError
            If the file cannot be opened.
        ValueError
            If it is damaged, inconsistent, past the limits, of a newer version, or not a rule.

        Examples
        --------
        >>> import tempfile
        >>> import fkhybrid as fk
        >>> rule = fk.SmolyakRule(fk.Periodic(), dim=1, order=1, level=0, time=1.0)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     rule.save(f"{folder}/term1.npz")
        ...     loaded = fk.SmolyakRule.load(f"{folder}/term1.npz")
        >>> loaded.apply(1, "cos(x)") == rule.apply(1, "cos(x)")
        True
        """
        rule = cls.__new__(cls)
        rule._fill(*storage.load(path))
        return rule
