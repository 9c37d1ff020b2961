"""The problem as the user states it, and the counted evaluator of its fields."""

from .delta import Delta
from .diffusion import Diffusion
from .domains import Absorbing, Ball, Box, Reflecting, Region
from .evaluator import WALL, Evaluator
from .fields import Field, Role
from .spaces import GaussianDecay, Periodic, Space
from .statement import Problem
from .support import Support

__all__ = [
    "WALL",
    "Absorbing",
    "Ball",
    "Box",
    "Delta",
    "Diffusion",
    "Evaluator",
    "Field",
    "GaussianDecay",
    "Periodic",
    "Problem",
    "Reflecting",
    "Region",
    "Role",
    "Space",
    "Support",
]
