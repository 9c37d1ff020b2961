"""Randomized quasi-Monte Carlo over whole Brownian paths, in any dimension."""

from .engine import estimate, rounds

__all__ = ["estimate", "rounds"]
