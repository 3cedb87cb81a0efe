"""What protocols and reports of every kind of study say of its size."""

from collections.abc import Iterable, Iterator

from .._errors import InputError
from .._version import __version__
from .._vocabulary.flags import STATUS_WORDS, Status
from .._vocabulary.inputs import CLUSTERS, INFLATING, INPUTS, SCHEDULE
from .._words.layout import fixed, number, percent, rounded_percent
from .._words.phrases import Row, has, null_in_words, the_test
from ..core.sites import sites_among
from .common import to_enrol
from .sampling import CASE_CONTROL, SamplingScheme

CREDIT = f"The calculation used seds_jax {__version__}."


def paragraphs(*groups: Iterable[str]) -> str:
    """Join each group of sentences into a paragraph, with a blank line between paragraphs."""
    return "\n\n".join(filter(None, map(" ".join, groups)))


def no_size(row: Row, why: str | None = None) -> InputError:
    """Make the error for a design that has no size to write up, by default from its status."""
    of = f" for {row['estimand']}" if "estimand" in row else ""
    why = why or STATUS_WORDS[Status[row["status"]]]
    return InputError(f"there is no study size to write up{of}: {why}")


def power_of(row: Row) -> tuple[float, bool]:
    """Return a design's power at its `n`, and whether that is the true power."""
    known = [row[name] for name in ("exact_power", "empirical_power") if has(row, name)]
    return (known[0], True) if known else (row["formula_power"], False)


def is_scaled(row: Row) -> bool:
    """Say whether a design's size is that of a plain study, scaled for its covariates."""
    return bool(row.get("verified_by") == "scaling")


def with_error(power: float, error: float) -> str:
    """Word a simulated chance, with its Monte Carlo error."""
    points = "under 0.1" if power > 0.999 else f"{100 * error:.2f}"
    return f"{rounded_percent(power)} (Monte Carlo standard error {points} points)"


def the_size(row: Row, n: float) -> str:
    """Begin the sentence that gives a study's size. It "needs" `n` only if that was verified."""
    if "n" in row:
        verb = "is planned with"
    elif is_scaled(row) or (has(row, "n_refined") and not has(row, "n_verified")):
        verb = "is estimated to need"
    elif has(row, "n_verified"):
        verb = "therefore needs"
    else:
        verb = "would, by the formula alone, have"
    return f"The study {verb} {number(n)} evaluable patients"


def the_alternative(row: Row) -> str:
    """Return the clause that ends a sentence about a one-sided test; "" for a two-sided one."""
    return ", the alternative being a greater value" if row["sides"] == 1 else ""


def conditions(sampling: SamplingScheme, row: Row, estimands: Iterable[str]) -> str:
    """Word the test, its null, the target power, and any censoring, sampling or clusters."""
    estimands = list(estimands)
    null = f"an effect of {null_in_words(row['null'], estimands)}" if row["null"] else "no effect"
    censoring = f", with {percent(row['censoring'])} censoring" if row["censoring"] else ""
    test = the_test(row)
    if row["analysis"] == "wald" and "logHR" in estimands:  # Cox's can have far less power
        test += " (at the horizon, not Cox's)"
    more = [f", {name} {row[name]:g}" for name in (*INFLATING, *CLUSTERS) if name in row]
    if sampling.is_sample:
        more.insert(0, f", {sampling.in_words} with {sampling.ratio_in_words(row)}")
    aim = f"for {percent(row['power'])} power{censoring}{''.join(more)}"
    return f"{test[0].upper()}{test[1:]} against {null}, {aim}"


def rounded_up(n: float, lost: float = 0) -> str:
    """Write the whole patients to enrol for `n` to remain, if the share `lost` drops out."""
    return number(float(to_enrol(n, lost)[0]))


def if_underpowered(row: Row) -> Iterator[str]:
    """Yield a warning sentence if the power at the design's `n` is below its target."""
    if power_of(row)[0] < row["power"]:
        yield f"This is below the target of {percent(row['power'])}: the study is underpowered."


def the_dropout(row: Row, n: float) -> str:
    """Return the sentence that says how many to enrol for `n` to be evaluable."""
    if lost := row["dropout"]:
        enrolled = rounded_up(n, lost)
        return f"Allowing for {percent(lost)} dropout, {enrolled} patients will be enrolled."
    return "No allowance is made for dropout."


def the_clusters(sampling: SamplingScheme, row: Row, n: float) -> Iterator[str]:
    """Yield the model and the analysis of a study of `n` patients, if they are in clusters."""
    effect = max(row.get("design_effect", 1), 1)
    given = row.get("clusters")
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


def the_size_by_classes(sampling: SamplingScheme, row: Row, by_formula: float) -> Iterator[str]:
    """Yield the sentences on the size of a study of goals, or of two tests, and on its power."""
    n = by_formula
    yield f"For {percent(row['power'])} power the normal formula gives {number(n)} patients."
    if has(row, "n_verified"):
        n = row["n_verified"]
        if has(row, "n_verified_power_mcse"):
            simulated = with_error(row["n_verified_power"], row["n_verified_power_mcse"])
            yield f"With {number(n)} patients the simulated power is {simulated}."
        else:
            over = ""
            if sampling != CASE_CONTROL:
                over = ", over the random numbers that a cohort will have,"
            yield (
                f"The exact power{over} reaches that target and stays there from {number(n)} "
                f"patients, where it is {rounded_percent(row['n_verified_power'])}."
            )
    else:
        yield "That size rests on the formula alone: its true power was not verified."

    n = row.get("n", n)
    groups = sampling.fixed_groups(row, n)
    if groups:
        cases = f"{number(groups[0])} are cases"
    else:
        cases = f"{fixed(n * row['prevalence'], 1)} cases are expected"
    yield f"{the_size(row, n)}, among whom {cases}."
    if "n" in row:
        power, is_true = power_of(row)
        kind = "exact" if is_true else "formula's"
        if has(row, "empirical_power"):
            kind = "simulated"
        yield f"At that size the {kind} power is {rounded_percent(power)}."
        yield from if_underpowered(row)
    yield from the_clusters(sampling, row, n)
    yield the_dropout(row, n)
    yield CREDIT


def in_unit(time: float, unit: str | None) -> str:
    return f"{number(time, 3)} {unit or 'time units'}"


def the_schedule(row: Row, unit: str | None) -> Iterator[str]:
    """Yield the sentences on when a study's patients enter, and when their follow-up ends."""
    cap = ""
    if "max_follow_up" in row:
        cap = f", and nobody is followed for over {in_unit(row['max_follow_up'], unit)}"
    follow_up = in_unit(row.get("follow_up", row["horizon"]), unit)
    yield f"Entry is uniform, and the analysis comes {follow_up} after the last entry{cap}."
    if row.get("loss"):
        per = in_unit(row.get("loss_per", row["horizon"]), unit)
        yield f"We allow for an independent loss to follow-up of {percent(row['loss'])} in {per}."


def the_event_times(row: Row) -> str:
    """Return the sentence that names the distribution of the event times."""
    shape = row.get("weibull_shape", 1)
    return f"Event times are {'exponential' if shape == 1 else f'Weibull, of shape {shape:g}'}."


def the_level(row: Row) -> str:
    """Word the sides and the alpha of a test of an effect, for a table."""
    return f"{'two' if row['sides'] == 2 else 'one'}-sided, {row['alpha']:g}"


def schedule_lines(row: Row, unit: str | None) -> Iterator[tuple[str, str]]:
    """Yield each timing input that is not at its default, for a report's table of assumptions."""
    for name in SCHEDULE:
        if name not in row or row[name] == INPUTS[name].default:
            continue
        if name == "loss":
            text = percent(row[name])
        elif name == "accrual_rate":
            text = f"{number(row[name], 3)} per {(unit or 'time unit').removesuffix('s')}"
        elif name == "weibull_shape":
            text = number(row[name], 3)
        else:
            text = in_unit(row[name], unit)
        yield INPUTS[name].long_name, text
