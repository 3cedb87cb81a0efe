"""The asymptotic size of a million time-to-event studies, against a SciPy loop."""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.special import ndtri
from timing import header, race, timed, verdict

import seds_jax as sj

PLAN = {"horizon": 24, "accrual_time": 24, "follow_up": 12, "loss": 0.05, "loss_per": 12}
AXES = {
    "se": np.linspace(0.5, 0.9, 100),
    "sp": np.linspace(0.6, 0.95, 100),
    "prevalence": np.linspace(0.05, 0.4, 100),
}
LOOPED = 500


def by_scipy(se: float, sp: float, p: float) -> float:
    """All the integrals as one system of equations, which is far quicker than nested `quad`."""
    tau = se * p + (1 - sp) * (1 - p)
    shares = np.array([1 - tau, tau])
    hazards = -np.log1p(-np.array([(1 - se) * p, se * p]) / shares) / PLAN["horizon"]
    loss, end = (
        -np.log1p(-PLAN["loss"]) / PLAN["loss_per"],
        PLAN["accrual_time"] + PLAN["follow_up"],
    )

    def slopes(t: float, so_far: np.ndarray) -> list[float]:
        alive = shares * np.exp(-hazards * t)
        share = alive / alive.sum()
        at_risk = alive * np.exp(-loss * t) * min(1, (end - t) / PLAN["accrual_time"])
        a, pooled = np.array([0, 1]) - share[1], share @ hazards
        excess = a * (hazards - pooled)
        assumed = at_risk.sum() * share[0] * share[1] * pooled
        square = at_risk @ (a**2 * hazards - 2 * so_far[:2] * excess)
        return [*(a * pooled), at_risk @ excess, assumed, square]

    state = np.zeros(5)
    for span in ((0, PLAN["follow_up"]), (PLAN["follow_up"], end)):
        step = span[1] - span[0]
        state = solve_ivp(slopes, span, state, rtol=1e-6, atol=1e-9, first_step=step).y[:, -1]
    mean, assumed, square = state[2:]
    return (ndtri(0.975) * assumed**0.5 + ndtri(0.8) * (square - mean**2) ** 0.5) ** 2 / mean**2


if __name__ == "__main__":
    header("Time-to-event studies")
    found, first = timed(lambda: sj.survival(**AXES, **PLAN, variables="n_logrank").n_logrank)
    places = np.random.default_rng(0).integers(100, size=(LOOPED, 3))
    designs = [[axis[i] for axis, i in zip(AXES.values(), at, strict=True)] for at in places]
    ours, theirs = found.values[tuple(places.T)], np.array([by_scipy(*d) for d in designs])
    assert (np.abs(ours - theirs - 0.5) < 0.5 + 1e-4 * theirs).all()
    seconds = race(
        {
            "ours": lambda: sj.survival(**AXES, **PLAN, variables="n_logrank"),
            "SciPy": lambda: [by_scipy(*design) for design in designs],
        },
        rounds=3,
    )
    each = seconds["SciPy"] / LOOPED
    print(
        f"1e6 designs: {seconds['ours']:.2f} s, first {first:.1f}; SciPy {1e3 * each:.2f} ms each"
    )
    verdict("speed over a SciPy loop", each * found.size / seconds["ours"], at_least=100)
