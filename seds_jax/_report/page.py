"""A study as one HTML page that loads nothing, for people who run no Python."""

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
    """For aims that must all be met."""
    first, together = subjects[0], subjects[0].together
    assert together is not None
    needs = [each.needed for each in subjects]
    aim = sections[needs.index(max(needs))]["aim"]
    is_short = together.chance < first.row["power"]
    said = [*together.sentences, f"The hardest aim is {aim[0].lower()}{aim[1:]}."]
    if is_short:
        said.append(f"The plan is under its target of {percent(first.row['power'])}.")
    return {
        **headline(first, first.size),
        "aim": "The size that was given" if "n" in first.given else "To meet every aim",
        "summary": " ".join(said),
        "doubtful": is_short or any(each["doubtful"] for each in sections),
    }


def _any_estimand(subjects: Sequence[Subject], sections: list[dict[str, Any]]) -> dict[str, Any]:
    """For estimands, of which the protocol will name one."""
    is_given = "n" in subjects[0].given
    n = max(each.size for each in subjects)
    if not is_given:
        n = size_for_each(subjects, n)
    return {
        **headline(subjects[0], n),
        "aim": "The size that was given" if is_given else "To cover every estimand",
        "summary": "Only the primary estimand counts: name one in the protocol, and plan with its "
        + ("power" if is_given else "size")
        + " below."
        + f" A study with {number(n)} evaluable patients covers them all." * (not is_given),
        "doubtful": any(each["doubtful"] for each in sections),
    }


@waiting("Writing the report")
def page(subjects: Sequence[Subject], title: str, command: str) -> str:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CautionWarning)  # the page has those of its own study
        sections = [section(subject) for subject in subjects]
        lead = _one_plan if subjects[0].together else _any_estimand
        plan = lead(subjects, sections) if subjects[1:] else None
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    facts = {"title": title, "studies": sections, "version": __version__, "command": command}
    return templates.get_template("report.html").render(facts, plan=plan)
