"""The paper's algorithms: z as a Dyson series, each term a Smolyak part plus a residual.

Term k is the integral of h_{k+1} = v(z_{k+1}) V(z_1) … V(z_k) against a weight g_{k+1} of mass
1/k!. A surrogate of h_{k+1} is integrated exactly, and the rest is left out, sampled, or summed by
a quantum algorithm. docs/paper.md maps the paper to these files.

A surrogate is a Smolyak interpolant made from values of v and V, and serves as a control variate.
A residual is a term less its surrogate. Counted evaluations are those that the result reports as
its cost; those that fill a quantum oracle's table are not. Numbers are normalized, as
surrogate/normalization.py defines, unless they are said to be in the user's units.

The constants at the head of each file are shares, safety margins and rough models of cost. Unless
a comment derives one, it gives the trade-off, and the exact value is a choice. Changes to those
that enter the error bar should be checked with benchmarks/calibration.py.

Before any surrogate
    term_points.py      random points of g_{k+1}
    pilot.py            a few counted paths, on which every term and residual is measured
    term_statistics.py  what they show, extrapolated to the terms that they do not reach
    diagnostics.py      whether the series suits the problem
    late_terms.py       deep wells that the pilot does not reach
    error_budget.py     the shares of the tolerance, and which terms are left out
The Smolyak part
    surrogate/          the interpolants and their integrals
    builder.py          sets their accuracies and box, and integrates one
    selector.py         refines the surrogate while that pays
    control_variate.py  the outcome: a surrogate, its integrals and their error
The residual
    residual.py         its values at random points
    allocation.py       Monte Carlo: the samples that each term should get
    monte_carlo.py      the rounds of sampling
    sampling_error.py   their error bar
    spot_checks.py      quantum summation: more points, for what the pilot has missed
    narrow_residual.py  the size of a kink's residual, which a pilot would miss
    summation_tasks.py  the bound or rms, the queries and the points that each term should get
    residual_tables.py  the values in the oracles' tables
    quantum_sum.py      the error bar
    quantum_attempts.py chooses the surrogate; tries again, or does its best if that is too little
Outside the adaptive schedule
    paper_schedule.py   the paper's own levels and sample sizes, from the constants in norms.py
    planned_work.py     the work that `fk.plan` predicts
    rule/               `fk.path_weight` and `fk.SmolyakRule`, which no solve uses
"""
