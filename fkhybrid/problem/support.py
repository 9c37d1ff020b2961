"""Which problems a method or a reduction takes."""

from dataclasses import dataclass

from .limits import MAX_DIMENSION
from .statement import Problem


@dataclass(frozen=True)
class Support:
    """Problems that use only these `features`, in up to `max_dimension` variables.

    A feature is an argument of `Problem`, one of the special forms in `Problem._features`, or
    "derivatives". What is not listed is refused. So when `Problem` gains an argument, no method
    can ignore it.
    """

    features: frozenset[str] = frozenset()
    max_dimension: int = MAX_DIMENSION

    def with_features(self, *features: str) -> "Support":
        return Support(self.features | set(features), self.max_dimension)

    def missing(self, problem: Problem, derivatives: int = 0) -> str:
        """The first feature of the problem that is not supported, in words; or "" if none."""
        for feature, words in problem._features.items():
            if feature not in self.features:
                return words
        if derivatives and "derivatives" not in self.features:
            return "the option derivatives"
        if problem.dim > self.max_dimension:
            return f"a dimension above {self.max_dimension} (here {problem.dim})"
        return ""

    def allows(self, problem: Problem, derivatives: int = 0) -> bool:
        return not self.missing(problem, derivatives)


# Brownian paths, weighted by fields that do not depend on time.
BROWNIAN = Support().with_features(
    *("initial", "potential", "time", "point", "space", "diffusivity"),
    *("clock", "variables", "parameters"),
)
# Those that may have an exact reduction to Brownian paths; only evaluations can tell.
REDUCIBLE = BROWNIAN.with_features("drift", "volatility", "correlation")
EVERY_PROBLEM = REDUCIBLE.with_features(
    "source", "delta", "varying diffusivity", "time dependence", "domain", "infinite time"
)
GENERAL = EVERY_PROBLEM.with_features("derivatives")
