"""What every method runs inside: tolerance, budgets, random streams, workers and progress."""

from .run import Run
from .settings import Settings
from .stopping import OutOfBudget

__all__ = ["OutOfBudget", "Run", "Settings"]
