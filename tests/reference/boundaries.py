"""Problems with boundaries. Their values are closed forms and series, good to about 1e-10."""

import numpy as np
from scipy.integrate import quad
from scipy.special import erfc, j0, j1, jn_zeros
from scipy.stats import norm

import fkhybrid as fk

from .diffusions import Case, black, lognormal


def down_and_out(rtol, S, K, B, r, sigma, T):
    def plain(s):
        edge, forward = max(K, B), s * np.exp(r * T)
        chance = norm.cdf((np.log(forward / edge) - sigma**2 * T / 2) / (sigma * np.sqrt(T)))
        return np.exp(-r * T) * (black(forward, edge, sigma**2 * T) + (edge - K) * chance)

    return Case(
        rtol,
        plain(S) - (B / S) ** (2 * r / sigma**2 - 1) * plain(B**2 / S),
        lambda: lognormal(S, r, sigma, T, f"max(x - {K}, 0)", domain=fk.Box(B, np.inf)),
    )


def strip(v, drift, sigma, low, high, u, T, start=None, terms=60):
    """E[v(X_T); no exit] for a constant drift, by the sine series."""
    total, tilt = 0.0, drift / sigma**2
    for w in np.pi / (high - low) * np.arange(1, terms):
        if (fade := np.exp(-(sigma**2 * w**2 + drift * tilt) * T / 2)) > 1e-30:
            overlap = quad(
                lambda y, w=w: v(y) * np.exp(tilt * (y - u)) * np.sin(w * (y - low)),
                start or low,
                high,
                limit=500,
            )[0]
            total += 2 / (high - low) * np.sin(w * (u - low)) * fade * overlap
    return total


def double_out(rtol, S, K, low, high, r, sigma, T):
    z = strip(
        lambda y: np.exp(y) - K,
        r - sigma**2 / 2,
        sigma,
        np.log(low),
        np.log(high),
        np.log(S),
        T,
        np.log(K),
    )
    return Case(
        rtol,
        np.exp(-r * T) * z,
        lambda: lognormal(S, r, sigma, T, f"max(x - {K}, 0)", domain=fk.Box(low, high)),
    )


def decision(rtol, drift, bound, u, T):
    """The chance of reaching +bound before -bound, and by the time T."""

    def ever(x):
        return np.expm1(-2 * drift * (x + bound)) / np.expm1(-4 * drift * bound)

    return Case(
        rtol,
        ever(u) - strip(ever, drift, 1, -bound, bound, u, T),
        lambda: fk.Problem(
            0,
            0,
            T,
            u,
            drift=drift,
            domain=fk.Box(-bound, bound, boundary=[(fk.Absorbing(0), fk.Absorbing(1))]),
        ),
    )


def decision_time(rtol, drift, bound):
    return Case(
        rtol,
        bound / drift * np.tanh(bound * drift),
        lambda: fk.Problem(0, 0, np.inf, 0, drift=drift, source=1, domain=fk.Box(-bound, bound)),
    )


def moving_wall(rtol, a, b, T):
    """Survival below a + b t (Bachelier and Levy)."""
    z = norm.cdf((a + b * T) / np.sqrt(T)) - np.exp(-2 * a * b) * norm.cdf((b * T - a) / np.sqrt(T))
    return Case(
        rtol,
        z,
        lambda: fk.Problem(1, 0, T, 0, clock="path", domain=fk.Box(-np.inf, f"{a} + ({b})*t")),
    )


def insulated_rod(rtol, u, T):
    """Held at 1 at x = 0, insulated at x = 1, and cold at first."""
    w = np.pi * (np.arange(200) + 0.5)
    return Case(
        rtol,
        1 - (2 / w * np.sin(w * u) * np.exp(-(w**2) * T)).sum(),
        lambda: fk.Problem(
            0,
            0,
            T,
            u,
            diffusivity=1,
            domain=fk.Box(0, 1, boundary=[(fk.Absorbing(1), fk.Reflecting())]),
        ),
    )


def disc(rtol, u, T):
    w = jn_zeros(0, 200)
    return Case(
        rtol,
        (2 * j0(w * np.hypot(*u)) / (w * j1(w)) * np.exp(-(w**2) * T / 2)).sum(),
        lambda: fk.Problem(1, 0, T, u, domain=fk.Ball([0, 0], 1)),
    )


def capture(rtol, r, T):
    """The chance of meeting the unit ball from outside (Smoluchowski)."""
    return Case(
        rtol,
        erfc((r - 1) / np.sqrt(2 * T)) / r,
        lambda: fk.Problem(
            0, 0, T, [r, 0, 0], domain=fk.Ball([0, 0, 0], 1, outside=True, boundary=fk.Absorbing(1))
        ),
    )


def ellipse_exit(rtol, a, b, u):
    return Case(
        rtol,
        (1 - (u[0] / a) ** 2 - (u[1] / b) ** 2) / (a**-2 + b**-2),
        lambda: fk.Problem(
            0, 0, np.inf, u, source=1, domain=fk.Region(f"1 - (x/{a})^2 - (y/{b})^2")
        ),
    )


def cube(rtol, d, half, T):
    u = (0.3 * np.cos(np.arange(d))).round(2)
    return Case(
        rtol,
        np.prod([strip(np.ones_like, 0, 1, -half, half, x, T) for x in u]),
        lambda: fk.Problem(1, 0, T, u, domain=fk.Box([-half] * d, [half] * d)),
    )


def harmonic_in_ball(rtol, d):
    u = np.r_[0.3, 0.2, np.full(d - 2, 0.5 / np.sqrt(d))]
    return Case(
        rtol,
        np.exp(u[0]) * np.cos(u[1]),
        lambda: fk.Problem(
            0, 0, np.inf, u, domain=fk.Ball([0] * d, 1, boundary=fk.Absorbing("exp(x0)*cos(x1)"))
        ),
    )


BOUNDARIES = {
    "down_and_out": down_and_out(1e-8, 105, 100, 101, 0.0025, 0.28, 1),
    "double_out": double_out(1e-8, 100, 100, 80, 120, 0.1, 0.25, 0.25),
    "decision": decision(1e-8, 1.5, 1, 0.2, 0.6),
    "decision_time": decision_time(1e-8, 0.8, 1.2),
    "moving_wall": moving_wall(1e-6, 1.5, -0.6, 2),
    "insulated_rod": insulated_rod(1e-8, 0.7, 0.1),
    "disc": disc(1e-6, [0.3, 0.4], 0.5),
    "capture_3d": capture(1e-4, 1.6, 2),
    "ellipse_exit": ellipse_exit(1e-4, 2, 1, [0.5, 0.3]),
    "cube_10d": cube(1e-4, 10, 1.5, 0.5),
    "harmonic_in_ball_30d": harmonic_in_ball(1e-4, 30),
}
