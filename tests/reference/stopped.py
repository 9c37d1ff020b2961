"""The check that the tests of stopped paths share."""

import fkhybrid as fk

from .problems import assert_honest


def assert_solves(problem, exact, *, method="multilevel", **options):
    """Sampled paths meet the tolerance, within four errors of the exact value."""
    result = fk.solve(problem, method, seed=0, workers=1, **options)
    assert result.converged, result.reason
    assert_honest(result, exact)
    return result
