"""A study as one HTML page that loads nothing, for people who run no Python."""

import warnings
from collections.abc import Sequence
from typing import Any

import jinja2

from .._errors import CautionWarning
from .._version import __version__
from .._waiting import waiting
from .._words.layout import number
from .section import headline, section
from .subject import Subject, size_for_all


def _one_plan(subjects: Sequence[Subject], sections: list[dict[str, Any]]) -> dict[str, Any]:
    """For aims that must all be met."""
    is_given = "n" in subjects[0].given
    needs = [each.needed if is_given else each.own_size for each in subjects]
    binding = needs.index(max(needs))
    aim, n = sections[binding]["aim"], subjects[binding].size
    said = f"The aim that binds is {aim[0].lower()}{aim[1:]}."
    if (known := min(each.study.share_known(each.row) for each in subjects)) < 0.995:
        said += (
            f" Only about {known:.0%} of them will have a known outcome at the horizon, and the "
            "goals' power counts them all: follow them for longer, or allow for the rest as "
            "dropout."
        )
    return {
        **headline(subjects[binding], n),
        "aim": "The size that was given" if is_given else "To serve every aim",
        "summary": said,
        "doubtful": known < 0.995 or any(each["doubtful"] for each in sections),
    }


def _any_estimand(subjects: Sequence[Subject], sections: list[dict[str, Any]]) -> dict[str, Any]:
    """For estimands, of which the protocol will name one."""
    is_given = "n" in subjects[0].given
    n = max(each.size for each in subjects) if is_given else size_for_all(subjects)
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
        lead = _one_plan if subjects[0].is_shared else _any_estimand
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
