"""What protocols and reports of every kind of study say of its size."""

from .._errors import InputError
from .._power.designs import enrolment
from .._vocabulary.flags import STATUS_WORDS, Status
from .._words.layout import number, percent
from ..core.sampled import sampling_in
from .wording import Row, has


def no_size(row: Row, why: str | None = None) -> InputError:
    of = f" for {row['estimand']}" if "estimand" in row else ""
    why = why or STATUS_WORDS[Status[row["status"]]]
    return InputError(f"there is no study size to write up{of}: {why}")


def power_of(row: Row) -> tuple[float, bool]:
    """At the row's n, and whether it is the true power."""
    known = [row[name] for name in ("exact_power", "empirical_power") if has(row, name)]
    return (known[0], True) if known else (row["achieved_power"], False)


def classes(row: Row, n: float) -> list[float]:
    """The cases and the non-cases who are assayed."""
    sampling = sampling_in({row.get("sampling", ""): row.get("controls_per_case")})
    return [n * share for share in sampling.assayed(row["prevalence"])]


def rounded_up(n: float, lost: float = 0) -> str:
    return number(float(enrolment(n, lost)[0]))


def if_underpowered(row: Row) -> list[str]:
    text = f"This is below the target of {percent(row['power'])}: the study is underpowered."
    return [text] if power_of(row)[0] < row["power"] else []


def the_dropout(row: Row, n: float) -> str:
    if lost := row["dropout"]:
        enrolled = rounded_up(n, lost)
        return f"Allowing for {percent(lost)} dropout, {enrolled} patients will be enrolled."
    return "No allowance is made for dropout."
