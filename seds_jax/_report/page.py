"""Assembles a report as one HTML page that loads nothing, for people who run no Python."""

import re
import warnings
from collections.abc import Sequence
from typing import Any

import jinja2

from .._errors import CautionWarning
from .._version import __version__
from .._waiting import waiting
from .._words.layout import number, percent
from .plan import size_for_each
from .section import headline, section
from .subject import Subject


def _one_plan(subjects: Sequence[Subject], sections: list[dict[str, Any]]) -> dict[str, Any]:
    """Fill the box that heads a report on several aims which must all be met."""
    first = subjects[0]
    together = first.together
    assert together is not None
    needs = [each.needed for each in subjects]
    aim = sections[needs.index(max(needs))]["aim"]
    is_short = together.chance < first.row["power"]
    said = [*together.sentences, f"The hardest aim is {aim[0].lower()}{aim[1:]}."]
    if is_short:
        said.append(f"The plan is under its target of {percent(first.row['power'])}.")
    return {
        **headline(first, first.size, is_short=is_short),
        "aim": "The size that was given" if "n" in first.given else "To meet every aim",
        "summary": " ".join(said),
        "doubtful": is_short or any(each["doubtful"] for each in sections),
    }


def _any_estimand(subjects: Sequence[Subject], sections: list[dict[str, Any]]) -> dict[str, Any]:
    """Fill the box that heads a report on several estimands, of which the protocol names one."""
    n = max(each.size for each in subjects)
    is_short = any(each["is_short"] for each in sections)
    advice = "Only the primary estimand counts: name one in the protocol, and plan with its"
    if "n" in subjects[0].given:
        aim = "The size that was given"
        summary = f"{advice} power below."
    else:
        n = size_for_each(subjects, n)
        aim = "To cover every estimand"
        summary = (
            f"{advice} size below. A study with {number(n)} evaluable patients covers them all."
        )
    return {
        **headline(subjects[0], n, is_short=is_short),
        "aim": aim,
        "summary": summary,
        "doubtful": any(each["doubtful"] for each in sections),
    }


@waiting("Writing the report")
def page(subjects: Sequence[Subject], title: str, command: str) -> str:
    """Return the HTML of a report with a section for each subject, and `command` in its footer."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CautionWarning)  # the page has those of its own study
        sections = [section(subject) for subject in subjects]
        if len(subjects) == 1:
            plan = None
        elif subjects[0].together:
            plan = _one_plan(subjects, sections)
        else:
            plan = _any_estimand(subjects, sections)
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return templates.get_template("report.html").render(
        title=title,
        plan=plan,
        studies=sections,
        version=__version__,
        command=re.split(r" (?=--)", command),
    )
