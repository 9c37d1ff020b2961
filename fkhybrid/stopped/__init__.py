"""Sampled paths that walls stop or reflect, for a finite or an infinite time.

docs/stopped-paths.md has the method. `engine.StoppedSampler` chooses one of three schemes:

    separable.py    exact, for independent axes in a box; interval.py has the law of one axis,
                    and time_table.py that of the time
    sphere.py       exact, for the Laplace and Poisson equations in a ball
    euler.py        anything else, by the adaptive steps of kernel.py

The other modules prepare and judge the sample. findings.py holds what the first four find.

    coordinates.py  finds constant coefficients, and the coordinates to step in their logarithm
    survey.py       a pilot sample of paths: breaks in time, and the step that they need
    landmarks.py    small features of a region that cannot be seen from afar
    long_time.py    follows a population to long times; limits.py decides whether z has a limit
    control.py      chooses a function that nearly solves a steady problem, as a control variate;
                    surrogate.py fits it, from polynomials and the terms of poles.py
    loop.py         what walls and long times add to the error bar
    differences.py  derivatives by the start, from nearby starts inside the domain
"""

from .engine import StoppedSampler

__all__ = ["StoppedSampler"]
