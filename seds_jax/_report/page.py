"""A study as one HTML page that loads nothing, for people who run no Python."""

import base64
import io
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

import jinja2
import matplotlib
import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from .._cautions import cautions
from .._cube.export import rows_of
from .._errors import CautionWarning
from .._version import __version__
from .._vocabulary.inputs import ANALYSES, INFLATING, INPUTS, MEASURES
from .._waiting import waiting
from .._words.layout import fixed, number, percent, rounded_percent
from ..plots import plot
from .accuracy import goals_protocol
from .planned import Planned
from .protocol import protocol
from .size import classes, power_of, rounded_up
from .wording import ESTIMAND_WORDS, Row, has, natural, sampled, the_null, the_ratio

_WORSE = 0.05  # in Se and Sp
_ODDS = 1.25  # the factor in the odds of the outcome


def _assumptions(row: Row) -> Iterator[tuple[str, str]]:
    for name in ("se", "sp", "prevalence"):
        yield INPUTS[name].long_name, rounded_percent(row[name])
    if "auc" in row:
        yield "AUC; threshold", f"{row['auc']:g}; {row['threshold']:.4g}"
    for rate in ("se", "sp", "ppv", "npv"):
        if f"{rate}_goal" in row:
            yield INPUTS[f"{rate}_goal"].long_name, percent(row[f"{rate}_goal"])
    sides = "two-sided" if row["sides"] == 2 else "one-sided"
    if "estimand" in row:
        yield f"Expected {ESTIMAND_WORDS[row['estimand']]}", number(natural(row, row["effect"]), 3)
        yield "Null hypothesis", the_null(row)
        yield "Analysis", ANALYSES[row.get("analysis", "wald")]
    yield "Significance level", f"{row['alpha']:g}, {sides}"
    yield "Target power", percent(row["power"])
    if sampled(row):
        yield row["sampling"].replace("_", "-").capitalize(), the_ratio(row)
    yield from (
        (INPUTS[n].long_name, percent(row[n])) for n in ("dropout", "censoring") if row.get(n)
    )
    yield from ((INPUTS[name].long_name, f"{row[name]:g}") for name in INFLATING if name in row)


def _expected(row: Row, n: float) -> list[list[str]]:
    cells = np.array([[row["se"], 1 - row["sp"]], [1 - row["se"], row["sp"]]]) * classes(row, n)
    lines = zip(("Test positive", "Test negative", "All"), (*cells, cells.sum(axis=0)), strict=True)
    body = [
        [name, *(fixed(count, 1) for count in (*counts, counts.sum()))] for name, counts in lines
    ]
    return [["", "With the outcome", "Without", "All"], *body]


def _what_if(study: Planned, row: Row, n: float) -> list[list[str]]:
    se, sp = (max(row[rate] - _WORSE, row[rate] / 2) for rate in ("se", "sp"))
    p = row["prevalence"]
    rarer, commoner = (p * factor / (1 - p + p * factor) for factor in (1 / _ODDS, _ODDS))
    changes: dict[str, dict[str, float]] = {
        "As assumed": {},
        f"Sensitivity {rounded_percent(se)}": {"se": se},
        f"Specificity {rounded_percent(sp)}": {"sp": sp},
        f"Prevalence {rounded_percent(rarer)}": {"prevalence": rarer},
        f"Prevalence {rounded_percent(commoner)}": {"prevalence": commoner},
        "All three lower": {"se": se, "sp": sp, "prevalence": rarer},
    }
    rates = {
        rate: xr.DataArray(
            [change.get(rate, row[rate]) for change in changes.values()], dims="case"
        )
        for rate in ("se", "sp", "prevalence")
    }
    lines = [["", "Patients needed", f"Power with {number(n)}"]]
    for name, each in zip(changes, rows_of(study.sized(study.at(row, n=n, **rates))), strict=True):
        (size, verified), (power, truly) = study.needed(each), power_of(each)
        needed = (
            number(size) + " (unverified)" * (not verified) if size > 0 else "no size is enough"
        )
        if each.get("effect", np.inf) < each.get("null", 0):
            needed, power = "no size is enough", np.nan
        lines.append(
            [
                name,
                needed,
                rounded_percent(power) + " (formula)" * (not truly) if power >= 0 else "-",
            ]
        )
    return lines


def _image(result: xr.Dataset, n: float | None = None, **how: Any) -> str:
    figure = Figure((4.2, 3.3), layout="constrained")
    axes = plot(result, axes=figure.subplots(), **how).flat[0]
    axes.set_title("")
    if legend := axes.get_legend():
        legend.set_loc("lower right")
    if n is not None:
        axes.axvline(n, color="0.4", linewidth=0.8, zorder=1)
    # The same inputs then give the same file.
    with matplotlib.rc_context({"svg.hashsalt": "seds_jax"}):
        figure.savefig(drawn := io.BytesIO(), format="svg", metadata={"Date": None})
    return base64.b64encode(drawn.getvalue()).decode()


def _figures(study: Planned, row: Row, n: float) -> list[dict[str, str]]:
    curve, (region, truly) = study.power_curve(row, n), study.enough(row, n)
    basis = "the true power" if truly else "the formula alone"
    unknown = " The true power is not known here." * (
        not curve.keys() & {"exact_power", "empirical_power"}
    )
    return [
        {
            "heading": "Power against size",
            "image": _image(curve, n, kind="power"),
            "caption": f"The grey lines mark the target and {number(n)} patients.{unknown}",
        },
        {
            "heading": "Tests that would be enough",
            "image": _image(region, kind="region", mark={"se": row["se"], "sp": row["sp"]}),
            "caption": f"With {number(n)} patients, by {basis}. The star is the assumed test.",
        },
    ]


def _summary(study: Planned, row: Row, n: float, at_n: Row) -> Iterator[str]:
    (power, truly), (needed, _) = power_of(at_n), study.needed(row)
    how = "by simulation" if has(at_n, "empirical_power") else "exactly"
    if truly:
        yield f"The power is {rounded_percent(power)}, computed {how}."
    else:
        yield f"The formula gives a power of {rounded_percent(power)}, which was not verified."
    allowing = study.piloted.size if study.piloted else np.nan
    if n == allowing:
        yield "The size allows for the pilot's uncertainty."
        yield from [f"If its rates were true, {number(needed)} would do."] * (needed < n)
    elif n != (recommended := np.fmax(allowing, needed)):
        yield f"This size was given; the recommended one is {number(recommended)}."
    if row.get("sampling") == "nested":
        yield f"About {rounded_up(sum(classes(row, n)))} of them are assayed."
    if row["dropout"]:
        enrolled = rounded_up(n, row["dropout"])
        yield f"Enrol {enrolled}, to allow for {percent(row['dropout'])} dropout."


def _section(study: Planned, horizon: str | None) -> dict[str, Any]:
    (row,) = rows_of(study.result)
    paragraph = goals_protocol(row) if study.for_goals else protocol(row, horizon)
    n = row.get("n", study.needed(row)[0])
    (at_n,) = rows_of(study.sized({**study.inputs, "n": n}))
    notes = [each.text for each in cautions(study.result)]
    if study.piloted:
        averaged = " The size has its power on average over what that pilot leaves uncertain."
        paragraph = f"{paragraph} {study.piloted.source}{averaged * (n == study.piloted.size)}"
        notes += study.piloted.notes
    rates = " and ".join(words for rate, words in MEASURES.items() if f"{rate}_goal" in row)
    power, truly = power_of(at_n)
    return {
        "aim": f"To meet the goal{'s' * (' and ' in rates)} for {rates}"
        if rates
        else f"For the {ESTIMAND_WORDS[row['estimand']]}",
        "size": number(n),
        "summary": " ".join(_summary(study, row, n, at_n)),
        "doubtful": not truly or power < row["power"],
        "assumptions": list(_assumptions(row)),
        "expected": _expected(row, n),
        "expected_note": f"Among {'those assayed' if sampled(row) else 'the evaluable patients'}"
        f"{', before any censoring' * bool(row.get('censoring'))}. In the population the positive "
        f"predictive value is {rounded_percent(row['ppv'])}, and the negative "
        f"{rounded_percent(row['npv'])}. {study.piloted.source if study.piloted else ''}",
        "figures": _figures(study, row, n),
        "what_if": _what_if(study, row, n),
        "cautions": notes,
        "protocol": paragraph,
    }


@waiting("Writing the report")
def page(studies: Iterable[Planned], title: str, horizon: str | None, command: str) -> str:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CautionWarning)  # the page has those of its own study
        sections = [_section(study, horizon) for study in studies]
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    facts = {"title": title, "studies": sections, "version": __version__, "command": command}
    return templates.get_template("report.html").render(facts)
