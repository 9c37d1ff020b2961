"""The grid for domains and steady states: spectral elements, by orthogonal spline collocation.

docs/collocation.md has the method. `atlas.py` first finds one of the `charts.py` for the domain,
and `reach.py` cuts its axes into elements (`layout.py`), as far as `excursions.py` finds paths to
go. For each mesh, `refinement.py` has `assessment.py` run:

1. quadrature.py projects v, f and g onto the elements of axis.py and mesh.py.
2. equation.py tabulates the operator, with the conditions at walls and joints.
3. transient.py takes the time steps of radau.py, or steady.py solves for the limit. Both use the
   sparse factors of factorisation.py, and also give the adjoint: the masses of the weighted paths.
4. errors.py weighs the residual by those masses, residuals.py checks the true fields, and
   cut_offs.py the open sides.

Then plan.py raises orders, splits elements and steps, puts breaks on kinks.py, and moves cut-offs.
"""

from .atlas import find_chart
from .charts import Chart
from .refinement import ElementRefinement

__all__ = ["Chart", "ElementRefinement", "find_chart"]
