"""More problems with boundaries, one for each kind of difficulty, with closed forms and series."""

import math

import numpy as np
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import erf, erfc, gammainc, i0, iv, ive, j0, j1, jn_zeros, jnp_zeros, k0, kv
from scipy.stats import norm

import fkhybrid as fk

from .boundaries import down_and_out, moving_wall, strip
from .diffusions import Case, black, integral, lognormal

INF = math.inf
ONE, ZERO, MIRROR = fk.Absorbing(1), fk.Absorbing(0), fk.Reflecting()
HALF_LINE, UNIT = fk.Box(0, INF), fk.Box(0, 1)


def case(rtol, exact, *arguments, **more):
    return Case(rtol, float(exact), lambda: fk.Problem(*arguments, **more))


def steady(rtol, exact, point, domain, initial=0, potential=0, **more):
    return case(rtol, exact, initial, potential, INF, point, domain=domain, **more)


def survival(u, T, low=0, high=1):
    return strip(np.ones_like, 0, 1, low, high, u, T, terms=200)


def passage(distance, drift, T):
    """The chance that a path with that drift towards a wall has met it."""
    near, far = (drift * T - distance) / T**0.5, (-drift * T - distance) / T**0.5
    return norm.cdf(near) + np.exp(2 * drift * distance + norm.logcdf(far))


def killed(y, u, T):
    """The density on the half-line."""
    return norm.pdf(y, u, T**0.5) - norm.pdf(y, -u, T**0.5)


def up_and_out(rtol, S, K, B, r, sigma, T):
    def capped(s):
        forward, variance = s * np.exp(r * T), sigma**2 * T
        above = norm.cdf((np.log(forward / B) - variance / 2) / variance**0.5)
        return black(forward, K, variance) - black(forward, B, variance) - (B - K) * above

    z = np.exp(-r * T) * (capped(S) - (B / S) ** (2 * r / sigma**2 - 1) * capped(B**2 / S))
    return Case(
        rtol, z, lambda: lognormal(S, r, sigma, T, f"max(x - {K}, 0)", domain=fk.Box(-INF, B))
    )


def kramers(rtol, height):
    """The mean time from one well of height (x² - 1)² to the other, with D = 1."""

    def energy(x):
        return height * (x**2 - 1) ** 2

    def inner(y):
        return quad(lambda x: np.exp(-energy(x)), -3, y, points=[-1], epsrel=1e-13, epsabs=0)[0]

    z = quad(lambda y: np.exp(energy(y)) * inner(y), -1, 1, epsrel=1e-12)[0]
    drift = f"-4*{height}*x*(x^2 - 1)"
    return steady(rtol, z, -1, fk.Box(-INF, 1), drift=drift, diffusivity=1, source=1)


def hot_side(x, y):
    """Laplace's equation in the unit square, with 1 on the side y = 1."""
    n = np.pi * np.arange(1, 4000, 2)
    return (
        4 / n * np.sin(n * x) * np.exp(n * (y - 1)) * np.expm1(-2 * n * y) / np.expm1(-2 * n)
    ).sum()


def wedge(rtol, rho, u, T):
    """Survival of two correlated motions in a quadrant (Iyengar)."""
    angle, x = np.arccos(-rho), (u[0] - rho * u[1]) / np.sqrt(1 - rho**2)
    square, turn, n = (x**2 + u[1] ** 2) / (4 * T), np.arctan2(u[1], x), np.arange(1, 200, 2)
    orders = n * np.pi / angle
    terms = (
        np.sin(orders * turn) / n * (ive((orders + 1) / 2, square) + ive((orders - 1) / 2, square))
    )
    z = np.sqrt(8 * square / np.pi) * terms.sum()
    return case(rtol, z, 1, 0, T, u, correlation=rho, domain=fk.Box([0, 0], [INF, INF]))


def manufactured(rtol, point, domain, T=0.7):
    """z = exp(sin(x + y + …) - t), with varying drift, noise and V, and its value on the walls."""
    d = len(point)
    total = "(" + " + ".join(f"x{i}" for i in range(d)) + ")"
    z = f"exp(sin({total}) - t)"
    slope, bend = f"cos({total})", f"(cos({total})^2 - sin({total}))"
    rates = " + ".join(f"(1 + 0.3*sin(x{i} + t))^2/2*{bend} - x{i}*{slope}" for i in range(d))
    return Case(
        rtol,
        np.exp(np.sin(sum(point)) - T),
        lambda: fk.Problem(
            z,
            "-cos(x0)",
            T,
            point,
            drift="-x[i]",
            volatility="1 + 0.3*sin(x[i] + t)",
            clock="equation",
            source=f"{z}*(cos(x0) - 1 - ({rates}))",
            domain=domain(fk.Absorbing(z)),
        ),
    )


def disc_survival(r, T):
    w = jn_zeros(0, 400)
    return (2 * j0(w * r) / (w * j1(w)) * np.exp(-(w**2) * T / 2)).sum()


def disc_density_at_centre(r, T):
    w = jn_zeros(0, 200)
    return (j0(w * r) / (np.pi * j1(w) ** 2) * np.exp(-(w**2) * T / 2)).sum()


def insulated_disc(r, T):
    """From v = r²."""
    w = jnp_zeros(0, 200)
    return 0.5 + (4 * j0(w * r) / (w**2 * j0(w)) * np.exp(-(w**2) * T / 2)).sum()


def two_media(k):
    """E exp(-k × the time below 0 before leaving (-1, 1)), from 0."""
    w = math.sqrt(2 * k)
    return (1 + w / math.sinh(w)) / (1 + w / math.tanh(w))


def daniels(T):
    """Survival below a curved wall that two images make, and that wall."""
    wall = "0.5 - t*log(0.25 + 0.25*sqrt(1 + 8*exp(-1/max(t, 1e-9))))"
    place = brentq(
        lambda x: 1 - np.exp((2 * x - 1) / (2 * T)) / 2 - np.exp((2 * x - 2) / T) / 2, -5, 5
    )
    z = sum(a * norm.cdf((place - m) / T**0.5) for a, m in [(1, 0), (-0.5, 1), (-0.5, 2)])
    return case(1e-6, z, 1, 0, T, 0, clock="path", domain=fk.Box(-INF, wall))


def step_barrier():
    """A wall at -1 until the time 1/2, and at -1/2 until the time 1."""
    z = integral(lambda y: killed(y + 1, 1, 0.5) * erf(y + 0.5), -0.5, 8)
    return case(1e-3, z, 1, 0, 1, 0, clock="path", domain=fk.Box("where(t < 0.5, -1, -0.5)", INF))


def quadrant_basket():
    def inner(x):
        return integral(lambda y: (x + y - 2) * killed(y, 0.8, 1), max(2 - x, 0), 12)

    z = sum(integral(lambda x: killed(x, 1, 1) * inner(x), *ends) for ends in [(0, 2), (2, 12)])
    return case(1e-5, z, "max(x + y - 2, 0)", 0, 1, [1, 0.8], domain=fk.Box([0, 0], [INF, INF]))


def capture_in_a_flow(x, y):
    """By the unit disc, with the drift (1, 0)."""
    n, r = np.arange(-25, 26), np.hypot(x, y)
    return np.exp(-x) * (iv(n, 1) * kv(n, r) / kv(n, 1) * np.cos(n * np.arctan2(y, x))).sum()


def committor(u, D):
    """The chance of reaching 1 before -1 over the ridge of x⁴/4 - x²/2."""

    def scale(high):
        return quad(lambda x: np.exp((x**4 / 4 - x**2 / 2) / D), -1, high, epsabs=0, epsrel=1e-12)[
            0
        ]

    return scale(u) / scale(1)


def right_well(tilt, D):
    """Its share of the stationary law in x⁴/4 - x²/2 - tilt × x, for x > -3."""

    def mass(low, high):
        return integral(lambda x: np.exp((tilt * x + x**2 / 2 - x**4 / 4 - 0.25) / D), low, high)

    return mass(0, 3) / (mass(-3, 0) + mass(0, 3))


SQUARE = ([0, 0], [1, 1])
TRIANGLE = "min(y, sqrt(3)*x - y, sqrt(3)*(1 - x) - y)"
L_SHAPE = "min(1 - abs(x), 1 - abs(y), max(-x, -y))"

ON_A_LINE = {
    "beside_a_wall": case(1e-8, erf(1e-9 / 2**0.5), 1, 0, 1, 1e-9, domain=HALF_LINE),
    "beside_a_barrier": down_and_out(1e-7, 90.001, 100, 90, 0.05, 0.25, 1),
    "rare_passage": case(1e-8, passage(5.3, 0, 1), 0, 0, 1, 5.3, domain=fk.Box(0, INF, ONE)),
    "very_rare_passage": case(1e-6, passage(12, 0, 1), 0, 0, 1, 12, domain=fk.Box(0, INF, ONE)),
    "against_the_drift": case(
        1e-8, passage(1, -8, 2), 0, 0, 2, 1, drift=8, domain=fk.Box(0, INF, ONE)
    ),
    "rare_survival": case(1e-8, survival(0.3, 3.3), 1, 0, 3.3, 0.3, domain=UNIT),
    "very_rare_survival": case(
        1e-6, 4 / np.pi * np.exp(-10 * np.pi**2), 1, 0, 20, 0.5, domain=UNIT
    ),
    "strong_drift": case(
        1e-6, passage(30, 29, 1), 0, 0, 1, 30, drift=-29, domain=fk.Box(0, INF, ONE)
    ),
    "short_time": case(1e-8, erf(0.5**0.5), 1, 0, 1e-10, 1e-5, domain=UNIT),
    "far_walls": case(1e-8, 2, "x^2", 0, 1, 1, domain=fk.Box(-1e6, 1e6)),
    "low_volatility": down_and_out(1e-6, 100, 101, 99.5, 0.08, 0.01, 0.5),
    "high_volatility": down_and_out(1e-7, 100, 110, 50, 0.02, 0.9, 10),
    "up_and_out": up_and_out(1e-8, 100, 95, 130, 0.03, 0.3, 2),
    "digital": case(1e-8, norm.cdf(-0.3) - norm.cdf(-2.3), "x > 1.3", 0, 1, 1, domain=HALF_LINE),
    "narrow_window": case(
        1e-6,
        integral(lambda y: killed(y, 1, 1), 1.7, 1.705),
        "1.7 < x and x < 1.705",
        0,
        1,
        1,
        domain=HALF_LINE,
    ),
    "far_payoff": case(1e-6, norm.sf(8) - norm.sf(10), "x > 9", 0, 1, 1, domain=HALF_LINE),
    "root_payoff": case(
        1e-7,
        integral(lambda y: y**0.5 * killed(y, 0.5, 1), 0, 12),
        "sqrt(x)",
        0,
        1,
        0.5,
        domain=HALF_LINE,
    ),
    "density": case(1e-8, killed(0.2, 1, 0.5), fk.Delta(0.2), 0, 0.5, 1, domain=HALF_LINE),
    "density_on_a_mirror": case(
        1e-8, 2 * norm.pdf(1), fk.Delta(0), 0, 1, 1, domain=fk.Box(0, INF, MIRROR)
    ),
    "two_mirrors": case(
        1e-8, np.exp(-1 / 2) * np.cos(0.4), "cos(x)", 0, 1, 0.4, domain=fk.Box(0, np.pi, MIRROR)
    ),
    "growth": case(1e-7, np.exp(30) * survival(0.5, 1), 1, 30, 1, 0.5, domain=UNIT),
    "radial_hydrogen": case(1e-7, 1, "x*exp(-x)", "1/x", 2, 1, domain=HALF_LINE),
    "ou_to_its_mean": case(
        1e-8, erf(1 / np.expm1(4) ** 0.5), 1, 0, 2, 1, drift="-x", domain=HALF_LINE
    ),
    "root_noise": case(
        1e-6, gammainc(0.6, 2), 1, 0, 1, 1, drift=0.2, volatility="sqrt(x)", domain=HALF_LINE
    ),
    "barely_reached_edge": case(
        1e-3, gammainc(0.1, 2), 1, 0, 1, 1, drift=0.45, volatility="sqrt(x)", domain=HALF_LINE
    ),
    "unreached_edge": case(
        1e-10, 1, 1, 0, 1, 1, drift=0.51, volatility="sqrt(x)", domain=HALF_LINE
    ),
    "repelling_walls": case(
        1e-7,
        np.cos(1) * np.exp(-1.5),
        "cos(x)",
        0,
        1,
        1,
        drift="cos(x)/sin(x)",
        domain=fk.Box(0, np.pi),
    ),
    "sticky_edge": case(
        1e-6, -np.expm1(-2), "x > 0", 0, 1, 1, volatility="sqrt(x)", domain=fk.Box(-INF, 60)
    ),
    "pulse_on_the_wall": case(
        1e-7,
        passage(1, 0, 0.6) - passage(1, 0, 0.3),
        0,
        0,
        1,
        1,
        clock="path",
        domain=fk.Box(0, INF, fk.Absorbing("0.3 < t and t < 0.6")),
    ),
    "receding_wall": moving_wall(1e-8, 0.5, 2, 3),
    "curved_wall": daniels(1.0),
    "collapsing_bounds": case(
        1e-6, 0.5, 0, 0, 1, 0, clock="path", domain=fk.Box("t - 1", "1 - t", [(ZERO, ONE)])
    ),
    "manufactured_line": manufactured(
        1e-8, [0.3], lambda g: fk.Box("-1 - t^2", "1 + sin(3t)/2", g)
    ),
    "conductor": steady(
        1e-8, np.log(1.5) / np.log(3), 0.25, fk.Box(0, 1, [(ZERO, ONE)]), diffusivity="1 + 2x"
    ),
    "interval_as_region": steady(1e-8, 1.3 * 0.7, 0.3, fk.Region("1 - x^2"), source=1),
    "ruin": steady(1e-8, np.exp(-1.2), 2, fk.Box(0, INF, ONE), drift=0.3),
    "never_ruined": steady(1e-8, -np.expm1(-1.2), 2, HALF_LINE, initial=1, drift=0.3),
    "certain_ruin": steady(1e-8, 1, 2, fk.Box(0, INF, ONE)),
    "time_to_ruin": steady(1e-8, 2 / 0.3, 2, HALF_LINE, drift=-0.3, source=1),
    "perpetual_put": steady(
        1e-8,
        30 * 0.7**2.5,
        100,
        fk.Box(70, INF, fk.Absorbing("100 - x")),
        potential=-0.05,
        drift="0.05x",
        volatility="0.2x",
    ),
    "price_ever_doubles": steady(
        1e-6, 0.5**0.6, 1, fk.Box(0, 2, [(ZERO, ONE)]), drift="0.05x", volatility="0.5x"
    ),
    "nearly_recurrent": steady(
        5e-2, 0.5**0.04, 1, fk.Box(0, 2, [(ZERO, ONE)]), drift="0.12x", volatility="0.5x"
    ),
    "just_recurrent": steady(
        1e-8, 1, 1, fk.Box(0, 2, [(ZERO, ONE)]), drift="0.125x", volatility="0.5x"
    ),
    "slow_absorption": case(
        1e-3, gammainc(5, 10), 1, 0, 5, 1, volatility="x^0.9", domain=HALF_LINE
    ),
    "over_a_ridge": steady(
        1e-4,
        committor(-0.5, 0.005),
        -0.5,
        fk.Box(-1, 1, [(ZERO, ONE)]),
        drift="x - x^3",
        diffusivity=0.005,
    ),
    "well_beyond_a_ridge": steady(
        1e-2,
        right_well(0.01, 0.016),
        -1,
        fk.Box(-3, INF, MIRROR),
        initial="x > 0",
        drift="x - x^3 + 0.01",
        diffusivity=0.016,
    ),
    "heavy_tail": steady(1e-2, 3, 1, fk.Box(1, INF, MIRROR), initial="x", drift="-1.25/x"),
    "saturating_payoff": steady(1e-8, 1, 1, fk.Box(0, INF, MIRROR), initial="x/(1 + x)", drift=1),
    "perpetual_barrier": steady(
        1e-6,
        100 - 60 * 0.6 ** (10 / 9),
        100,
        fk.Box(60, INF),
        "max(x - 100, 0)",
        -0.05,
        drift="0.05x",
        volatility="0.3x",
    ),
    "resolvent": steady(1e-8, np.cos(1) / 2.5, 1, None, potential=-2, source="cos(x)"),
    "annuity": steady(
        1e-7, 100 / 0.03, 100, None, potential=-0.05, source="x", drift="0.02x", volatility="0.3x"
    ),
    "two_media": steady(1e-8, two_media(3), 0, fk.Box(-1, 1.0, ONE), potential="-3*(x < 0)"),
    "shifted_media": steady(
        1e-8, two_media(3), 0.37, fk.Box(-0.63, 1.37, ONE), potential="-3*(x < 0.37)"
    ),
    "wall_of_potential": case(
        1e-5, survival(0.5, 0.3), 1, "where(x > 1, -inf, 0)", 0.3, 0.5, domain=HALF_LINE
    ),
    "faint_noise": steady(1e-8, 1, 1, fk.Box(0, 2), drift=-1, volatility=1e-3, source=1),
    "thin_layer": case(1e-6, np.exp(-1e-7 * 2e8**0.5), 0, -1e8, 1, 1e-7, domain=fk.Box(0, 1, ONE)),
    "steep_layer": case(1e-7, np.exp(-2e-3), 0, 0, 1, 1e-7, drift=1e4, domain=fk.Box(0, INF, ONE)),
    "below_the_eigenvalue": steady(1e-8, 1 / np.cos(1.5), 0.5, fk.Box(0, 1, ONE), potential=4.5),
    "kramers": kramers(1e-7, 16),
    "fixation": steady(
        1e-7,
        np.expm1(-0.4) / np.expm1(-4),
        0.1,
        fk.Box(0, 1, [(ZERO, ONE)]),
        drift="2x*(1 - x)",
        volatility="sqrt(x*(1 - x))",
    ),
    "time_to_fixation": steady(
        1e-6,
        -2 * (0.1 * np.log(0.1) + 0.9 * np.log(0.9)),
        0.1,
        UNIT,
        source=1,
        volatility="sqrt(x*(1 - x))",
    ),
    "bessel": steady(1e-8, 0.75 / 3, 0.5, fk.Box(0, 1, [(MIRROR, ZERO)]), drift="1/x", source=1),
    "insulated": steady(1e-8, 1 / 3, 0.9, fk.Box(0, 1, MIRROR), initial="x^2"),
    "balanced_source": steady(
        1e-8,
        1 + 2 * np.cos(0.3 * np.pi) / np.pi**2,
        0.3,
        fk.Box(0, 1, MIRROR),
        initial=1,
        source="cos(pi*x)",
    ),
    "sedimentation": steady(1e-8, 0.25, 1, fk.Box(0, INF, MIRROR), initial="x", drift=-2),
}

IN_A_PLANE = {
    "square": case(
        1e-8, survival(0.3, 0.1) * survival(0.8, 0.1), 1, 0, 0.1, [0.3, 0.8], domain=fk.Box(*SQUARE)
    ),
    "beside_a_corner": case(
        1e-6, survival(1e-6, 0.1) ** 2, 1, 0, 0.1, [1e-6, 1e-6], domain=fk.Box(*SQUARE)
    ),
    "rare_in_a_square": case(
        1e-6, survival(0.3, 1.7) * survival(0.5, 1.7), 1, 0, 1.7, [0.3, 0.5], domain=fk.Box(*SQUARE)
    ),
    "hot_side": steady(
        1e-8, hot_side(0.3, 0.6), [0.3, 0.6], fk.Box(*SQUARE, [(ZERO, ZERO), (ZERO, ONE)])
    ),
    "hot_corner": steady(
        1e-6, hot_side(0.01, 0.98), [0.01, 0.98], fk.Box(*SQUARE, [(ZERO, ZERO), (ZERO, ONE)])
    ),
    "mixed_faces": case(
        1e-8,
        survival(0.3, 0.4, 0, 2) * np.cos(np.pi * 0.2) * np.exp(-0.2 * np.pi**2),
        "cos(pi*y)",
        0,
        0.4,
        [0.3, 0.2],
        domain=fk.Box(*SQUARE, [(ZERO, MIRROR), (MIRROR, MIRROR)]),
    ),
    "conormal": case(
        1e-6,
        np.cos(0.3 - 0.6 * 0.5) * np.exp(-0.32),
        "cos(x - 0.6y)",
        0,
        1,
        [0.3, 0.5],
        correlation=0.6,
        domain=fk.Box([-INF, 0], [INF, 1], MIRROR),
    ),
    "wedge": wedge(1e-6, 0.6, [1, 0.5], 1),
    "narrow_wedge": wedge(1e-6, -0.8, [1, 1.5], 2),
    "basket": quadrant_basket(),
    "half_plane": steady(
        1e-5,
        (np.arctan(0.7 / 0.5) + np.arctan(1.3 / 0.5)) / np.pi,
        [0.3, 0.5],
        fk.Box([-INF, 0], [INF, INF], fk.Absorbing("abs(x) < 1")),
    ),
    "density_in_a_quadrant": case(
        1e-6,
        killed(0.4, 1, 1) * killed(2, 0.5, 1),
        fk.Delta([0.4, 2]),
        0,
        1,
        [1, 0.5],
        domain=fk.Box([0, 0], [INF, INF]),
    ),
    "manufactured_box": manufactured(
        1e-6, [0.3, -0.2], lambda g: fk.Box([-1, "-1 - t/2"], [1, 0.5], g)
    ),
    "manufactured_disc": manufactured(
        1e-6, [0.3, -0.2], lambda g: fk.Ball([0.1, 0], 1, boundary=g)
    ),
    "disc_centre": case(1e-8, disc_survival(0, 0.3), 1, 0, 0.3, [0, 0], domain=fk.Ball([0, 0], 1)),
    "disc_rim": case(
        1e-6, disc_survival(0.999, 0.01), 1, 0, 0.01, [0.999, 0], domain=fk.Ball([0, 0], 1)
    ),
    "disc_density": case(
        1e-6,
        disc_density_at_centre(0.5, 0.2),
        fk.Delta([0, 0]),
        0,
        0.2,
        [0.3, 0.4],
        domain=fk.Ball([0, 0], 1),
    ),
    "disc_with_drift": steady(
        1e-8,
        i0(1.5) / i0(3) * np.exp(-0.9),
        [0.3, 0.4],
        fk.Ball([0, 0], 1, boundary=fk.Absorbing("exp(-3x)")),
        drift=[3, 0],
    ),
    "centre_with_drift": steady(
        1e-8, 1 / i0(3), [0, 0], fk.Ball([0, 0], 1, boundary=fk.Absorbing("exp(-3x)")), drift=[3, 0]
    ),
    "hot_arc": steady(
        1e-6,
        0.5 + np.arctan(0.8 / 0.75) / np.pi,
        [0.3, 0.4],
        fk.Ball([0, 0], 1, boundary=fk.Absorbing("y > 0")),
    ),
    "insulated_disc": case(
        1e-8,
        insulated_disc(0.5, 0.1),
        "r^2",
        0,
        0.1,
        [0.3, 0.4],
        domain=fk.Ball([0, 0], 1, boundary=MIRROR),
    ),
    "heated_core": steady(
        1e-4, 0.25 * (0.5 + np.log(2)), [0, 0], fk.Ball([0, 0], 1), source="r < 0.5"
    ),
    "outside_a_disc": steady(
        1e-6, 1 + 2 / 5, [2, 1], fk.Ball([0, 0], 1, True, fk.Absorbing("1 + x"))
    ),
    "decay_outside_a_disc": steady(
        1e-8, k0(3) / k0(1), [3, 0], fk.Ball([0, 0], 1, True, ONE), potential=-0.5
    ),
    "capture_in_a_flow": steady(
        1e-4, capture_in_a_flow(-3, 0), [-3, 0], fk.Ball([0, 0], 1, True, ONE), drift=[1, 0]
    ),
    "triangle": steady(
        1e-6,
        0.2 * (3**0.5 * 0.4 - 0.2) * (3**0.5 * 0.6 - 0.2) / 3**0.5,
        [0.4, 0.2],
        fk.Region(TRIANGLE),
        source=1,
    ),
    "square_as_region": case(
        1e-6,
        survival(0.3, 0.1) * survival(0.8, 0.1),
        1,
        0,
        0.1,
        [0.3, 0.8],
        domain=fk.Region("min(x, y, 1 - x, 1 - y)"),
    ),
    "l_shape": steady(
        1e-4,
        np.exp(-0.5) * np.cos(0.3),
        [-0.5, 0.3],
        fk.Region(L_SHAPE, fk.Absorbing("exp(x)*cos(y)")),
    ),
    "insulated_ellipse": steady(
        1e-6, 1, [0.5, 0.3], fk.Region("1 - (x/2)^2 - y^2", MIRROR), initial="x^2"
    ),
    "balanced_in_a_region": steady(
        1e-6, (3 - 0.25) * 0.3 / 4, [0.3, 0.4], fk.Region("1 - r^2", MIRROR), source="x"
    ),
    "thin_ellipse": steady(
        1e-4, (1 - 0.04 - 0.25) / (1.01), [2, 0.5], fk.Region("1 - (x/10)^2 - y^2"), source=1
    ),
}

IN_SPACE = {
    "cube": case(
        1e-5,
        survival(0.3, 0.2) * survival(0.5, 0.2) * survival(0.8, 0.2),
        1,
        0,
        0.2,
        [0.3, 0.5, 0.8],
        domain=fk.Box([0] * 3, [1] * 3),
    ),
    "hot_face": steady(
        1e-5, 1 / 6, [0.5] * 3, fk.Box([0] * 3, [1] * 3, [(ZERO, ONE), (ZERO, ZERO), (ZERO, ZERO)])
    ),
    "ball": case(
        1e-6,
        2
        * sum(
            (-1) ** (n + 1) * np.sinc(n / 2) * np.exp(-0.1 * (n * np.pi) ** 2) for n in range(1, 40)
        ),
        1,
        0,
        0.2,
        [0.3, 0, 0.4],
        domain=fk.Ball([0] * 3, 1),
    ),
    "harmonic_in_a_ball": steady(
        1e-5,
        np.exp(0.3) * np.cos(0.4),
        [0.3, 0.2, 0.4],
        fk.Ball([0] * 3, 1, boundary=fk.Absorbing("exp(x)*cos(z)")),
    ),
    "capture_ever": steady(1e-6, 1 / 3, [1, 2, 2], fk.Ball([0] * 3, 1, True, ONE)),
    "capture_of_a_small_ball": case(
        1e-6,
        0.01 * erfc(0.99 / 2**0.5),
        0,
        0,
        1,
        [1, 0, 0],
        domain=fk.Ball([0] * 3, 0.01, True, ONE),
    ),
    "ellipsoid": steady(
        1e-3,
        0.75 / (1 + 1 / 2.25 + 1 / 1.44),
        [0.5, 0, 0],
        fk.Region("1 - x^2 - (y/1.5)^2 - (z/1.2)^2"),
        source=1,
    ),
    "slab": case(
        1e-5,
        survival(0.3, 0.2) * 1.4,
        "y^2 + z^2",
        0,
        0.2,
        [0.3, 1, 0],
        domain=fk.Box([0, -INF, -INF], [1, INF, INF]),
    ),
}

# Those that only sampled paths take.
WITHOUT_A_CHART = {
    "step_barrier": step_barrier(),
    "overtaken_martingale": case(
        1e-2, 1, "x", 0, 1, 1, clock="path", domain=fk.Box("0.9*(t > 0.37)", INF, fk.Absorbing("x"))
    ),
    "annulus": steady(
        1e-2,
        np.log(1.5) / np.log(2),
        [1.5, 0],
        fk.Region("(r - 1)*(2 - r)", fk.Absorbing("r > 1.5")),
    ),
    "half_plane_as_region": case(1e-2, erf(0.5), 1, 0, 1, [0.5, 0.5], domain=fk.Region("x + y")),
}

# Each is z = inf.
ENDLESS = {
    "exit_from_a_half_line": steady(1e-4, INF, 1, HALF_LINE, source=1),
    "exit_against_the_drift": steady(1e-4, INF, 1, HALF_LINE, source=1, drift=0.5),
    "above_the_eigenvalue": steady(1e-4, INF, 0.5, fk.Box(0, 1, ONE), potential=6),
    "above_the_second_eigenvalue": steady(1e-4, INF, 0.5, UNIT, initial=1, potential=25),
    "source_without_exit": steady(1e-4, INF, 0.5, fk.Box(0, 1, MIRROR), source=1),
    "capture_time": steady(1e-4, INF, [2, 0], fk.Ball([0, 0], 1, True), source=1),
    "capture_time_in_space": steady(1e-4, INF, [2, 0, 0], fk.Ball([0] * 3, 1, True), source=1),
    "exit_from_a_half_plane": steady(1e-4, INF, [0, 1], fk.Box([-INF, 0], [INF, INF]), source=1),
    "drifting_payoff": steady(1e-4, INF, 1, fk.Box(0, INF, MIRROR), initial="x", drift=1),
    "growing_dividends": steady(
        1e-4, INF, 1, None, potential=-0.05, source="x", drift="0.08x", volatility="0.2x"
    ),
}

# With no closed form, so the two engines are held against each other.
HESTON_BARRIER = fk.Problem(
    "max(S - 100, 0)",
    -0.03,
    time=1,
    point=[100, 0.04],
    variables=["S", "v"],
    drift=["0.03*S", "1.5*(0.04 - v)"],
    volatility=["sqrt(v)*S", "0.5*sqrt(v)"],
    correlation=-0.7,
    domain=fk.Box([80, -INF], [INF, INF]),
)
MIXED_FACES = fk.Problem(
    "1 + x*y",
    "-x/2",
    time=0.5,
    point=[0.4, 0.7],
    drift=["sin(3y)", "0.3 - x"],
    volatility=["0.6 + 0.2y", 0.8],
    correlation=0.3,
    source="y",
    domain=fk.Box(*SQUARE, [(fk.Absorbing("2y"), MIRROR), (MIRROR, ZERO)]),
)
