"""What protocols and reports of every kind of study say of its size."""

from collections.abc import Iterable, Iterator

from .._errors import InputError
from .._version import __version__
from .._vocabulary.flags import STATUS_WORDS, Status
from .._vocabulary.inputs import CLUSTERS, INFLATING, INPUTS, SCHEDULE
from .._words.layout import number, percent, rounded_percent
from .._words.phrases import Row, has, null_in_words, the_test
from ..core.sites import sites_among
from .common import to_enrol
from .sampling import SamplingScheme

CREDIT = f"The calculation used seds_jax {__version__}."


def paragraphs(*groups: Iterable[str]) -> str:
    """Of these sentences, with a blank line between them."""
    return "\n\n".join(filter(None, map(" ".join, groups)))


def no_size(row: Row, why: str | None = None) -> InputError:
    of = f" for {row['estimand']}" if "estimand" in row else ""
    why = why or STATUS_WORDS[Status[row["status"]]]
    return InputError(f"there is no study size to write up{of}: {why}")


def power_of(row: Row) -> tuple[float, bool]:
    """At the row's n, and whether it is the true power."""
    known = [row[name] for name in ("exact_power", "empirical_power") if has(row, name)]
    return (known[0], True) if known else (row["formula_power"], False)


def is_scaled(row: Row) -> bool:
    return bool(row.get("verified_by") == "scaling")


def with_error(power: float, error: float) -> str:
    """A simulated chance."""
    if power > 0.999:
        return "over 99.9% (Monte Carlo standard error under 0.1 points)"
    return f"{rounded_percent(power)} (Monte Carlo standard error {100 * error:.2f} points)"


def the_size(row: Row, n: float) -> str:
    """How a sentence begins that gives it. It is said to be needed only if that was shown."""
    verb = "therefore needs" if has(row, "n_verified") else "would, by the formula alone, have"
    is_estimated = is_scaled(row) or (has(row, "n_refined") and not has(row, "n_verified"))
    verb = "is estimated to need" if is_estimated else verb
    return f"The study {'is planned with' if 'n' in row else verb} {number(n)} evaluable patients"


def conditions(sampling: SamplingScheme, row: Row, estimands: Iterable[str]) -> str:
    """The test, its null, the target power, and any censoring, sampling or clusters."""
    null = f"an effect of {null_in_words(row['null'], estimands)}" if row["null"] else "no effect"
    censoring = f", with {percent(row['censoring'])} censoring" if row["censoring"] else ""
    test, more = (
        the_test(row),
        [f", {name} {row[name]:g}" for name in (*INFLATING, *CLUSTERS) if name in row],
    )
    if sampling.is_sample:
        more.insert(0, f", {sampling.in_words} with {sampling.ratio_in_words(row)}")
    aim = f"for {percent(row['power'])} power{censoring}{''.join(more)}"
    return f"{test[0].upper()}{test[1:]} against {null}, {aim}"


def rounded_up(n: float, lost: float = 0) -> str:
    return number(float(to_enrol(n, lost)[0]))


def if_underpowered(row: Row) -> list[str]:
    text = f"This is below the target of {percent(row['power'])}: the study is underpowered."
    return [text] if power_of(row)[0] < row["power"] else []


def the_dropout(row: Row, n: float) -> str:
    if lost := row["dropout"]:
        enrolled = rounded_up(n, lost)
        return f"Allowing for {percent(lost)} dropout, {enrolled} patients will be enrolled."
    return "No allowance is made for dropout."


def the_clusters(sampling: SamplingScheme, row: Row, n: float) -> Iterator[str]:
    """The model of a study of `n` patients in clusters, and its analysis."""
    effect, given = max(row.get("design_effect", 1), 1), row.get("clusters")
    if effect == 1 and given is None:
        return
    fewest = min(sampling.fixed_groups(row, n) or [n])
    counted = sites_among(fewest, effect, given)
    sites = f"{counted:.0f} sites" if counted == given else f"at least {counted:.0f} clusters"
    yield (
        f"We assume that the patients are shared evenly among {sites}, whose own rates vary at "
        f"random (Dirichlet-multinomial) so as to give a design effect of {effect:g}. The analysis "
        "will estimate the design effect from the variance between them, and take it as at least "
        "1. It will divide the counts by that estimate, and take its critical value from Student's "
        "t, on one degree of freedom fewer than their number."
    )


def in_unit(time: float, unit: str | None) -> str:
    return f"{number(time, 3)} {unit or 'time units'}"


def the_schedule(row: Row, unit: str | None) -> Iterator[str]:
    """When patients enter a study with a horizon, and when their follow-up ends."""
    cap = ""
    if "max_follow_up" in row:
        cap = f", and nobody is followed for over {in_unit(row['max_follow_up'], unit)}"
    follow_up = in_unit(row.get("follow_up", row["horizon"]), unit)
    yield f"Entry is uniform, and the analysis comes {follow_up} after the last entry{cap}."
    if row.get("loss"):
        per = in_unit(row.get("loss_per", row["horizon"]), unit)
        yield f"We allow for an independent loss to follow-up of {percent(row['loss'])} in {per}."


def the_event_times(row: Row) -> str:
    shape = row.get("weibull_shape", 1)
    return f"Event times are {'exponential' if shape == 1 else f'Weibull, of shape {shape:g}'}."


def schedule_lines(row: Row) -> Iterator[tuple[str, str]]:
    """For a report's table of assumptions."""
    for name in SCHEDULE:
        if name == "loss" and row.get(name):
            yield INPUTS[name].long_name, percent(row[name])
        elif name in row and row[name] != INPUTS[name].default:
            yield INPUTS[name].long_name, number(row[name], 3)
