"""What every method runs inside: tolerance, budgets, random streams, workers and progress."""

from .rounds import Rounds, finish
from .run import Run
from .settings import Settings
from .stopping import OutOfBudget

__all__ = ["OutOfBudget", "Rounds", "Run", "Settings", "finish"]
