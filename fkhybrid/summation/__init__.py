"""A sum of expectations, each by quantum summation over a table of random points.

The terms of the Dyson series and the levels of sampled paths share it. Every choice here comes from
counted evaluations, and none from an oracle's table or from the backend.

    tails.py    a bound and a root mean square for each term, from a pilot's largest values
    tasks.py    the estimator, the queries and the points that each term gets
    options.py  what the method has fixed, and whether a simulator can run the tasks
    tables.py   fills the tables and sums them
"""

from .options import SummationOptions, SummationTask
from .tables import BEST_EFFORT_DOUBLINGS, OracleTables, SummedTask, band_parts
from .tails import ParetoTails
from .tasks import Summand, planned_tasks

__all__ = [
    "BEST_EFFORT_DOUBLINGS",
    "OracleTables",
    "ParetoTails",
    "Summand",
    "SummationOptions",
    "SummationTask",
    "SummedTask",
    "band_parts",
    "planned_tasks",
]
