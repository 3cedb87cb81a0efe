"""How closely two tests can agree, and the size over that whole range."""

import math
from typing import Any

import numpy as np

from ..._errors import InputError
from ..._vocabulary.inputs import MEASURES
from ..._words.layout import fixed, number, rounded_percent
from ..._words.phrases import Row, has
from ...core.paired import correlation_at, discordance_at, discordance_range
from ..study import Study, formula_at
from ..verification import Verifier
from ..words import SideTable
from .formula import TYPED, discordance_of
from .terms import AGREEMENT, CLASSES, claims_in

_HEADING = "If the two tests agree more, or less"
_OF_THE_STUDY = ("prevalence", "controls_per_case", "power", "alpha", "sides")
_FEWEST = 4  # patients, without whom DeLong's test has no variance
_CORRELATIONS = (1, 0.9, 0.6, 0.3, 0, -0.5, -1)  # a line of the table each; a judgement


def _inwards(low: float, high: float) -> str:
    """Write a range with its ends rounded inwards, so that they lie within it if typed back."""
    ends = math.ceil(low * 1e6 - 1e-3) / 1e6, math.floor(high * 1e6 + 1e-3) / 1e6
    return " to ".join(f"{end + 0.0:g}" for end in ends)


def refuse_impossible(rate: str, new: float, inputs: Row) -> None:
    """Raise if tests with these two single rates cannot agree as stated, anywhere on an axis."""
    old = float(inputs[f"{rate}_old"])
    least, most = discordance_range(new, old)
    discordance = discordance_of(rate, new, inputs)
    wrong = (discordance < least - TYPED) | (discordance > most + TYPED)
    if not np.any(wrong):
        return
    name = f"{rate}_discordance"
    if name not in inputs:
        name = "correlation"
        least, most = correlation_at(new, old, most), correlation_at(new, old, least)
    raise InputError(
        f"{name} {np.asarray(inputs[name])[wrong].flat[0]:g} is impossible: tests with a "
        f"{MEASURES[rate]} of {new:.6g} and {old:g} allow from {_inwards(least, most)}"
    )


def sizes_over_discordance(study: Study, row: Row, n: float) -> SideTable:
    """Tabulate the size, and the power at `n`, from the least discordance to the greatest."""
    rates = claims_in(row)
    own = (f"{rate}{ending}" for rate in rates for ending in ("", "_old", "_margin"))
    designs: dict[str, Any] = {name: row[name] for name in (*_OF_THE_STUDY, *own) if name in row}
    names = ["Greatest", "Halfway", "Independent", "Halfway", "Least"]
    is_given = any(name in row for name in AGREEMENT)
    for rate in rates:
        new, old = row[rate], row[f"{rate}_old"]
        least, most = discordance_range(new, old)
        steps = np.interp(range(5), (0, 2, 4), (least, discordance_at(new, old, 0), most))
        if is_given:
            steps = np.append(steps, discordance_of(rate, new, row))
        designs[f"{rate}_discordance"] = steps
    if is_given:
        names.append("As assumed")
    guess = formula_at(study, designs, "n_paired")["n_paired"]
    verifier = Verifier(study, designs)
    sizes = verifier.size(study.sizes_sought({**designs, "n_paired": guess})["n_verified"]).n
    powers = verifier.power.at(n).favour
    shares = zip(*(100 * designs[f"{rate}_discordance"] for rate in rates), strict=True)
    lines = [
        [
            name,
            "; ".join(f"{fixed(share, 1)}%" for share in own),
            number(size) if size > 0 else f"{number(rough)} (formula)",
            rounded_percent(power) if power >= 0 else "-",
        ]
        for name, own, size, rough, power in zip(names, shares, sizes, guess, powers, strict=True)
    ]
    order = np.argsort(np.where(sizes > 0, sizes, guess), kind="stable")
    who = "; ".join(CLASSES[rate].replace("_", "-") for rate in rates)
    return SideTable(
        _HEADING,
        [
            ["Agreement", f"Discordant {who}", "Size", f"Power with {number(n)}"],
            *(lines[i] for i in order),
        ],
        "Sizes count evaluable patients. They and the powers are by enumeration.",
    )


def sizes_over_correlation(row: Row) -> SideTable:
    """Tabulate the size for two areas by their correlation, roughly: simulating takes too long."""
    from .areas import large_sample_size  # SciPy is slow to import

    assumed = row.get("correlation", 0)
    steps = sorted({*_CORRELATIONS, assumed}, reverse=True)
    sizes = large_sample_size({**row, "correlation": np.array(steps, float)})
    lines = []
    for step, size in zip(steps, sizes, strict=True):
        if step == assumed and has(row, "n_verified"):
            lines.append([f"{step:g}, as assumed", number(row["n_verified"])])
        else:
            to_two_digits = float(f"{size:.2g}")
            lines.append([f"{step:g}", f"about {number(max(to_two_digits, _FEWEST))}"])
    return SideTable(
        _HEADING,
        [["Correlation of the scores", "Size"], *lines],
        "Sizes count evaluable patients. The rough ones are by DeLong's variance in a large "
        "study, and may be too small: give that correlation to verify one.",
    )
