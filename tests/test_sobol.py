import functools

import numpy as np
import pytest
from reference.runs import python
from scipy.special import ndtri
from scipy.stats import kstest, qmc

from fkhybrid import sobol


def cells(points, digits):
    return (points * 2**digits).astype(int)


def assert_scrambles(points, plain, digits):
    """Two points share their leading digits after a nested scrambling just if they did before."""
    for got, want in zip(cells(points, digits).T, cells(plain, digits).T, strict=True):
        assert len(set(zip(got, want, strict=True))) == len(set(got)) == len(set(want))


@pytest.mark.parametrize("digits", [1, 3, 7])
def test_points_are_a_nested_scrambling_of_scipys(digits):
    plain = qmc.Sobol(300, scramble=False).random(1024)
    assert_scrambles(sobol.sequence().uniform(5, 0, 1024, 300), plain, digits)


def directions(sequence, bits=32):
    """Point 2^(k+1) - 1 is direction number k, scrambled one to one; on all of SciPy's axes."""
    return [sequence.uniform(1, 2 ** (k + 1) - 1, 1, qmc.Sobol.MAXDIM) for k in range(bits)]


def test_the_digest_is_that_of_scipys_public_points_on_all_axes():
    public, bits = sobol._from_points()
    assert bits == 32
    assert np.array_equal(directions(sobol._from_file()), directions(public))


def test_the_file_spares_the_import_of_scipy_stats():
    script = """
        import sys
        from fkhybrid.sobol import sequence
        print(sequence().axes, "scipy.stats" in sys.modules)
    """
    done = python(script)
    assert (done.stdout, done.stderr) == ("21201 False\n", "")


@pytest.fixture
def table(monkeypatch, tmp_path):
    """The true sequence, SciPy's table, and the path from which the next use will read one."""
    true, path = sobol.sequence(), tmp_path / "table.npz"
    with np.load(sobol._table_path()) as file:
        arrays = dict(file)
    monkeypatch.setattr(sobol, "_table_path", lambda: path)
    monkeypatch.setattr(sobol, "_load", functools.cache(sobol._load.__wrapped__))
    return true, arrays, path


def one_number_changed(path, poly, vinit):
    vinit[20_000, 17] ^= 2
    np.savez(path, poly=poly, vinit=vinit)


def cut_short(path, **arrays):
    np.savez(path, **arrays)
    path.write_bytes(path.read_bytes()[:100_000])


DAMAGE = {
    "missing": lambda path, **_: None,
    "empty": lambda path, **_: path.touch(),
    "cut short": cut_short,
    "other keys": lambda path, poly, vinit: np.savez(path, polynomials=poly, vinit=vinit),
    "other shape": lambda path, poly, vinit: np.savez(path, poly=poly, vinit=vinit.ravel()),
    "text": lambda path, poly, vinit: np.savez(path, poly=["x"], vinit=vinit),
    "one number changed": one_number_changed,
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_file_gives_one_warning_and_the_same_points(damage, table):
    true, arrays, path = table
    DAMAGE[damage](path, **arrays)
    with pytest.warns(RuntimeWarning, match="Sobol.*only the start is slower"):
        fallback = sobol.sequence()
    assert sobol.sequence() is fallback
    assert np.array_equal(directions(fallback), directions(true))
    assert np.array_equal(fallback.uniform(1, 0, 2**14, 40), true.uniform(1, 0, 2**14, 40))


def test_an_engine_that_cannot_jump_gives_the_leading_points_and_says_so(table, monkeypatch):
    class Walking:
        """Keeps its own count of points."""

        def __init__(self, *arguments, **options):
            engine = sobol_engine(*arguments, **options)
            self.d, self.random, self.fast_forward = engine.d, engine.random, engine.fast_forward

        MAXDIM = qmc.Sobol.MAXDIM

    sobol_engine = qmc.Sobol
    monkeypatch.setattr(qmc, "Sobol", Walking)
    monkeypatch.setattr(sobol, "_WALKED_BITS", 10)
    with pytest.warns(RuntimeWarning, match="Past 1,024 points.*less even"):
        fallback = sobol.sequence()
    assert np.array_equal(directions(fallback, 10), directions(table[0], 10))
    # Each axis still has one point in each cell.
    assert all(len(set(axis)) == 2**12 for axis in cells(fallback.uniform(1, 0, 2**12, 9), 12).T)


def test_a_value_depends_on_key_point_and_axis_alone():
    whole = sobol.sequence().uniform(3, 0, 24, 21300)
    assert np.array_equal(sobol.sequence().uniform(3, 13, 5, 21250), whole[13:18, :21250])
    assert kstest(whole[:, 21201:].ravel(), "uniform").pvalue > 1e-3
    assert np.allclose(sobol.sequence().normal(3, 0, 24, 21300), ndtri(whole), rtol=1e-12)


def test_the_variance_is_that_of_owens_scrambling():
    """One uniform point in each of n cells gives the mean of x the variance 1 / (12 n³)."""
    n = 256
    misses = np.array([sobol.sequence().uniform(key, 0, n, 50).mean(0) - 0.5 for key in range(400)])
    scaled = misses.ravel() * np.sqrt(12 * n**3)
    assert abs(scaled.mean()) < 0.03
    assert scaled.var() == pytest.approx(1, abs=0.15)
    assert (scaled**4).mean() < 10


def test_points_past_the_end_are_refused():
    with pytest.raises(ValueError, match="begin"):
        sobol.sequence().uniform(0, 2**32 - 1, 2, 1)
