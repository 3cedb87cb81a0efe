"""A study as one HTML page that loads nothing, for people who run no Python."""

import base64
import io
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import jinja2
import matplotlib
import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from .._cube.export import rows_of
from .._errors import CautionWarning
from .._studies.sentences import is_scaled, power_of, rounded_up
from .._studies.study import Study
from .._version import __version__
from .._vocabulary.inputs import INFLATING, INPUTS, REFERENCE
from .._waiting import waiting
from .._words.layout import fixed, number, percent, rounded_percent
from .._words.phrases import Row, as_seen, has
from ..plots import plot
from .subject import Subject

_WORSE = 0.05  # in Se and Sp
_ODDS = 1.25  # the factor in the odds of the outcome


def _assumptions(study: Study, row: Row) -> Iterator[tuple[str, str]]:
    for name in ("se", "sp", "prevalence"):
        yield INPUTS[name].long_name, rounded_percent(row[name])
    if "auc" in row:
        yield "AUC; threshold", f"{row['auc']:g}; {row['threshold']:.4g}"
    yield from ((INPUTS[name].long_name, percent(row[name])) for name in REFERENCE if name in row)
    yield from study.hypotheses(row)
    sides = "two-sided" if row["sides"] == 2 else "one-sided"
    yield "Significance level", f"{row['alpha']:g}, {sides}"
    yield "Target power", percent(row["power"])
    if study.sampling.is_sample:
        yield study.sampling.in_words.capitalize(), study.sampling.ratio_in_words(row)
    yield from (
        (INPUTS[n].long_name, percent(row[n])) for n in ("dropout", "censoring") if row.get(n)
    )
    yield from ((INPUTS[name].long_name, f"{row[name]:g}") for name in INFLATING if name in row)


def _expected(study: Study, row: Row, n: float) -> list[list[str]]:
    classes = [n * share for share in study.sampling.assayed(row, row["prevalence"])]
    cells = np.array([[row["se"], 1 - row["sp"]], [1 - row["se"], row["sp"]]]) * classes
    lines = zip(("Test positive", "Test negative", "All"), (*cells, cells.sum(axis=0)), strict=True)
    body = [
        [name, *(fixed(count, 1) for count in (*counts, counts.sum()))] for name, counts in lines
    ]
    return [["", "With the outcome", "Without", "All"], *body]


def _what_if(subject: Subject, row: Row, n: float) -> list[list[str]]:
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
    if "adjusted_effect" in row:  # which would not stay as it is if the rates were others
        return []
    lines = [["", "Patients needed", f"Power with {number(n)}"]]
    for name, each in zip(
        changes, rows_of(subject.sized(subject.at(row, n=n, **rates))), strict=True
    ):
        (size, verified), (power, truly) = subject.study.size_to_plan_with(each), power_of(each)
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
        legend.set_loc("lower right" if how else "center right")
    if n is not None:
        axes.axvline(n, color="0.4", linewidth=0.8, zorder=1)
    # The same inputs then give the same file.
    with matplotlib.rc_context({"svg.hashsalt": "seds_jax"}):
        figure.savefig(drawn := io.BytesIO(), format="svg", metadata={"Date": None})
    return base64.b64encode(drawn.getvalue()).decode()


def _figures(subject: Subject, row: Row, n: float) -> list[dict[str, str]]:
    curve, (region, truly) = subject.power_curve(row, n), subject.enough(row, n)
    basis = "the true power" if truly else "the formula alone"
    basis += ", and with no change of the effect on adjustment" * ("adjusted_effect" in row)
    unknown = " The true power is not known here." * (
        not curve.keys() & {"exact_power", "empirical_power"}
    )
    unknown += " The true power is that of a plain study that is as precise." * is_scaled(row)
    calendar = {
        "heading": "Enrolment and events",
        "caption": "Hazards are taken as proportional throughout.",
    }
    return [
        *([{**calendar, "image": _image(subject.result)}] if subject.study.terms.picture else []),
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


def _summary(subject: Subject, row: Row, n: float, at_n: Row, unit: str | None) -> Iterator[str]:
    (power, truly), (needed, _) = power_of(at_n), subject.study.size_to_plan_with(row)
    how = "by simulation" if has(at_n, "empirical_power") else "exactly"
    if truly and is_scaled(at_n):
        yield f"The power is about {rounded_percent(power)}: that of a plain study as precise."
    elif truly:
        yield f"The power is {rounded_percent(power)}, computed {how}."
    else:
        yield f"The formula gives a power of {rounded_percent(power)}, which was not verified."
    allowing = subject.piloted.size if subject.piloted else np.nan
    if subject.is_shared:
        yield f"By itself this aim needs {number(np.fmax(allowing, needed))}."
    elif n == allowing:
        yield "The size allows for the pilot's uncertainty."
        yield from [f"If its rates were true, {number(needed)} would do."] * (needed < n)
    elif n != (recommended := np.fmax(allowing, needed)):
        yield f"This size was given; the recommended one is {number(recommended)}."
    if (assays := subject.study.sampling.assays_apart(as_seen(row), n)) is not None:
        yield f"About {rounded_up(assays)} of them are assayed."
    if has(at_n, "duration"):
        events, duration = fixed(at_n["events"], 1), number(at_n["duration"], 3)
        yield f"It expects {events} events, and reads out after {duration} {unit or 'time units'}."
    if row["dropout"] and not subject.is_shared:
        enrolled = rounded_up(n, row["dropout"])
        yield f"Enrol {enrolled}, to allow for {percent(row['dropout'])} dropout."


def _section(subject: Subject, horizon: str | None) -> dict[str, Any]:
    study, (row,) = subject.study, rows_of(subject.result)
    paragraph = study.protocol(row, subject.cautions, horizon)
    n = row.get("n", study.size_to_plan_with(row)[0])
    (at_n,) = rows_of(subject.sized({**subject.inputs, "n": n}))
    notes = list(subject.cautions)
    if subject.piloted:
        averaged = " The size has its power on average over what that pilot leaves uncertain."
        paragraph = f"{paragraph} {subject.piloted.source}{averaged * (n == subject.piloted.size)}"
        notes += subject.piloted.notes
    power, truly = power_of(at_n)
    return {
        "aim": study.aim(row),
        "size": number(n),
        "summary": " ".join(_summary(subject, row, n, at_n, horizon)),
        "doubtful": not truly or is_scaled(at_n) or power < row["power"],
        "assumptions": list(_assumptions(study, row)),
        "expected": _expected(study, as_seen(row), n),
        "expected_note": f"Among {study.sampling.whose_table}"
        f"{', before any censoring' * (study.share_known(row) < 0.995)}. In the population the "
        f"positive predictive value is {rounded_percent(row['ppv'])}, and the negative "
        f"{rounded_percent(row['npv'])}. {subject.piloted.source if subject.piloted else ''}",
        "figures": _figures(subject, row, n),
        "what_if": _what_if(subject, row, n),
        "cautions": notes,
        "protocol": paragraph,
    }


def _plan(subjects: Sequence[Subject], sections: list[dict[str, Any]]) -> dict[str, Any] | None:
    """The one size of several aims."""
    if not subjects[0].is_shared:
        return None
    rows = [rows_of(each.result)[0] for each in subjects]
    binding = max(
        range(len(rows)),
        key=lambda place: (
            subjects[place].study.size_to_plan_with(rows[place])[0]
            if "n" in subjects[place].given
            else subjects[place].own_size
        ),
    )
    aim, row = sections[binding]["aim"], rows[binding]
    n = row.get("n", subjects[binding].own_size)
    said = [f"The aim that binds is {aim[0].lower()}{aim[1:]}."]
    if lost := row["dropout"]:
        said.append(f"Enrol {rounded_up(n, lost)}, to allow for {percent(lost)} dropout.")
    if (
        known := min(each.study.share_known(own) for each, own in zip(subjects, rows, strict=True))
    ) < 0.995:
        said.append(
            f"Only about {known:.0%} of them will have a known outcome at the horizon, and "
            "the goals' power counts them all: follow them for longer, or allow for the rest as "
            "dropout."
        )
    doubtful = known < 0.995 or any(each["doubtful"] for each in sections)
    aim = "The size that was given" if "n" in subjects[0].given else "To serve every aim"
    return {"aim": aim, "size": number(n), "summary": " ".join(said), "doubtful": doubtful}


@waiting("Writing the report")
def page(subjects: Sequence[Subject], title: str, horizon: str | None, command: str) -> str:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CautionWarning)  # the page has those of its own study
        sections = [_section(subject, horizon) for subject in subjects]
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    facts = {"title": title, "studies": sections, "version": __version__, "command": command}
    return templates.get_template("report.html").render(facts, plan=_plan(subjects, sections))
