"""Paired studies: a million by the formula against a SciPy loop, and 10,000 verified sizes."""

import math

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri
from scipy.stats import binom
from timing import header, race, timed, verdict

import seds_jax as sj

OLD, MARGINS, Z = {"se_old": 0.7, "sp_old": 0.8}, (0, 0.05), ndtri(0.975)
PLAN = {**OLD, "sp_margin": MARGINS[1], "correlation": 0.3}
LOOPED, ENUMERATED = 2000, 10


def axes(*counts: int) -> dict[str, np.ndarray]:
    ends = {"se": (0.8, 0.92), "sp": (0.8, 0.92), "prevalence": (0.15, 0.5)}
    return {name: np.linspace(*ends[name], n) for name, n in zip(ends, counts, strict=True)}


def discordant(new: float, old: float) -> tuple[float, float]:
    both = new * old + PLAN["correlation"] * math.sqrt(new * (1 - new) * old * (1 - old))
    return new - both, old - both


def null_variance(b: np.ndarray, c: np.ndarray, margin: float) -> np.ndarray:
    middle = b + c + margin * (2 - b + c)
    return (middle + abs(middle**2 - 8 * c * margin * (1 + margin)) ** 0.5) / 2 - margin - margin**2


def by_scipy(se: float, sp: float, p: float) -> float:
    lines = []
    for new, old, margin, share in zip((se, sp), OLD.values(), MARGINS, (p, 1 - p), strict=True):
        b, c = discordant(new, old)
        spread = math.sqrt(b + c - (b - c) ** 2)
        slope = (b - c + margin) * math.sqrt(share)
        lines.append((slope / spread, Z * math.sqrt(null_variance(b, c, margin)) / spread))
    root = brentq(lambda x: math.prod(ndtr(a * x - k) for a, k in lines) - 0.8, 0, 1e3, xtol=1e-6)
    return root**2


def likely(n: int, p: float) -> np.ndarray:
    reach = 6.5 * math.sqrt(n * p * (1 - p)) + 3
    return np.arange(max(int(n * p - reach), 0), min(int(n * p + reach), n) + 1)


def by_enumeration(se: float, sp: float, p: float) -> int:
    """Every likely pair of counts, for sizes downwards from a tenth over the formula's."""
    known: dict[tuple[int, int], float] = {}
    shares = [discordant(new, old) for new, old in zip((se, sp), OLD.values(), strict=True)]

    def chance(part: int, m: int) -> float:
        if (part, m) not in known:
            (new, old), margin = shares[part], MARGINS[part]
            b, c = likely(m, new)[:, None], likely(m, old)
            mass = binom.pmf(b, m, new) * binom.pmf(c, m - b, old / (1 - new))
            variance = m * null_variance(b / max(m, 1), c / max(m, 1), margin)
            known[part, m] = mass[b - c + m * margin > Z * abs(variance) ** 0.5].sum()
        return known[part, m]

    n = int(1.1 * by_scipy(se, sp, p)) + 10
    while True:
        cases = likely(n, p)
        if binom.pmf(cases, n, p) @ [chance(0, m) * chance(1, n - m) for m in cases] < 0.8:
            return n + 1
        n -= 1


def sample(grid: dict[str, np.ndarray], found: np.ndarray, count: int) -> tuple[np.ndarray, list]:
    places = np.random.default_rng(0).integers(found.shape, size=(count, 3))
    designs = [[float(axis[i]) for axis, i in zip(grid.values(), at, strict=True)] for at in places]
    return found[tuple(places.T)], designs


if __name__ == "__main__":
    header("Paired studies")
    grid = axes(100, 100, 100)
    found, first = timed(lambda: sj.compare(**grid, **PLAN, variables="n_paired").n_paired.values)
    ours, designs = sample(grid, found, LOOPED)
    assert (np.abs(ours - [by_scipy(*design) for design in designs] - 0.5) < 0.501).all()
    seconds = race(
        {
            "ours": lambda: sj.compare(**grid, **PLAN, variables="n_paired"),
            "SciPy": lambda: [by_scipy(*design) for design in designs],
        },
        rounds=5,
    )
    each = seconds["SciPy"] / LOOPED
    print(
        f"1e6 designs: {seconds['ours']:.2f} s, first {first:.1f}; SciPy {1e6 * each:.0f} us each"
    )
    verdict("speed over a SciPy loop", each * found.size / seconds["ours"], at_least=100)

    grid = axes(25, 20, 20)
    found, taken = timed(
        lambda: sj.compare(**grid, **PLAN, variables="n_verified").n_verified.values
    )
    ours, designs = sample(grid, found, ENUMERATED)
    theirs, plain = timed(lambda: [by_enumeration(*design) for design in designs])
    assert ours.tolist() == theirs
    ratio = plain / ENUMERATED * found.size / taken
    print(
        f"10,000 verified: {taken:.1f} s; NumPy {plain / ENUMERATED:.2f} s each, {ratio:.0f} times"
    )
