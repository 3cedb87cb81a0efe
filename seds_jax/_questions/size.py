"""The size: a study's formula, and the variables that its true power adds to any kernel's.

Most of those are named for a size, such as `n_verified`, and for what is found at it: `_power`,
`_power_mcse`, `_type1_error`, `_type1_upper`, `_enrol`, `_cost`, `_cases`, `_assays` or `_events`.
`verified_by` is the method of `n_verified`, and `n_verified_fisher` the size by a test that holds
its level, where the planned one does not. The others are at `n`, or else at the formula's size:
`exact_power` by a sum, `empirical_power` by simulation, and the type I error.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._engine.by_cell import label_by_cell
from .._engine.call import for_each_design, in_python
from .._engine.problem import Answers, Convention, Inputs, Kernel
from .._power.columns import SAME_AS, Columns, rows_of, without
from .._power.true_power import NO_METHOD, Sized
from .._studies.common import to_enrol
from .._studies.effects import strata_of, table_inputs
from .._studies.patients import needs_patients
from .._studies.schedule import Calendar, expected_events, is_followed_in_time
from .._studies.study import FormulaKernel, Study, Traits, formula_at, labelled
from .._studies.verification import Verifier, is_inflated
from .._studies.worth import cost_per_enrolled
from .._vocabulary.flags import Status
from .._vocabulary.inputs import SCHEDULE
from .._vocabulary.variables import REFINED
from ..core import RD
from .cases import N_FOUND, in_worst_case

OF_THE_LEVEL = ("type1_inflated", "n_verified_fisher")  # these need the type I error at every size
# All that the true power of a test of no association depends on.
_OF_THE_POWER = (
    *("se", "sp", "fnr", "fpr", "prevalence", "controls_per_case"),
    *("alpha", "sides", "power"),
)


def formula_kernel(study: Study, traits: Traits, variables: tuple[str, ...], dtype: str) -> Kernel:
    """Return the kernel of these variables of a study's formula."""
    formula = FormulaKernel(study, variables, dtype)
    if set(variables).isdisjoint(REFINED):
        return Kernel(formula, variables, tile_points=study.formulas_at_once)
    at_once = traits.smooth_at_once
    return Kernel(
        formula, variables, tile_points=at_once, chunk_points=512 * at_once, by_points=True
    )


def _cost_kernel(inputs: Inputs, study: Study) -> Answers:
    return {"cost": inputs["n_enrol"] * cost_per_enrolled(study.sampling, inputs)}


def _events_kernel(inputs: Inputs) -> Answers:
    return {"events": expected_events(inputs, strata_of(inputs), inputs["n"])}


def _amount_at(what: str, study: Study, designs: Columns, n: np.ndarray) -> np.ndarray:
    """Return the "enrol", "cost", "cases", "assays" or "events" that go with each design's `n`."""
    if what in ("enrol", "cost"):
        enrolled = to_enrol(n, designs.get("dropout", 0))
        if what == "enrol":
            return enrolled
        inputs = {**designs, "n_enrol": enrolled}
        return for_each_design(_cost_kernel, ("cost",), inputs, study=study)["cost"]
    if what == "cases":
        return study.sampling.cases(designs, n)
    cases, controls = study.sampling.assayed(designs, designs["prevalence"])
    if what == "assays":
        return to_enrol(n * (cases + controls))
    if not is_followed_in_time(designs):
        return n * cases
    timing = {
        name: designs[name] for name in (*SCHEDULE, "censoring", "dropout") if name in designs
    }
    inputs = {**table_inputs(designs), **timing, "n": n}
    events = for_each_design(_events_kernel, ("events",), inputs)["events"]
    # With an accrual they are the events to wait for, and so whole.
    return np.ceil(events - 1e-6) if "horizon" in designs else events


def _duration(designs: Columns, n: np.ndarray) -> np.ndarray:
    """Return the time to enrol for `n` patients, and then to follow them if there is a horizon."""
    enrolled = to_enrol(n, designs["dropout"])
    if "horizon" not in designs:
        return enrolled / designs["accrual_rate"]
    schedule = Calendar.of(designs).for_enrolled(enrolled)
    follow_up = np.minimum(schedule.follow_up, schedule.max_follow_up)
    return np.asarray(schedule.accrual_time + follow_up)


class _Verification:
    """The verified `variables` of designs that have a power. Only what those need is computed."""

    def __init__(
        self, study: Study, designs: Columns, variables: Collection[str], simulate: bool
    ) -> None:
        self._study = study
        self._designs = designs
        self._variables = variables
        self._simulate = simulate
        self._verifier = Verifier(study, designs, simulate)
        self._truth = self._verifier.power
        self._is_beyond_noise: dict[str, np.ndarray] = {}  # by the prefix of a type I error's name
        self._wants_details = not set(study.variables(designs).details).isdisjoint(variables)
        self.sizes = self._search()

    def _wants(self, *starts: str) -> bool:
        """Say whether any variable's name starts so."""
        return any(name.startswith(starts) for name in self._variables)

    def _wants_size(self, name: str) -> bool:
        """Say whether this size must be found, for itself or for something that goes with it."""
        if self._wants(name):
            return True
        if name != "n_verified":
            return False
        is_at_n = self._wants(*OF_THE_LEVEL, "duration")
        goes_with_it = self._study.terms.describes_the_verified_size or is_at_n
        is_needed = self._wants("verified_by") or self._wants_details
        return is_needed or (goes_with_it and "n" not in self._designs)

    def _search(self) -> dict[str, Sized]:
        sizes: dict[str, Sized] = {}
        lower: Sized | None = None  # a size by the same rule, from a lower start
        for name, sought in self._study.sizes_sought(self._designs).items():
            if not self._wants_size(name):
                continue
            if name == "n_verified" and N_FOUND in self._designs:
                sought = sought._replace(start=np.maximum(sought.start, self._designs[N_FOUND]))
            # That size stands, unless it lies below this one's start.
            anew = True if lower is None else lower.n < sought.start
            found = self._verifier.size(sought._replace(start=np.where(anew, sought.start, np.nan)))
            sizes[name] = found if lower is None else Sized(*np.where(anew, found, lower))
            lower = None if sought.rule else sizes[name]
        return sizes

    def _type1(self, prefix: str, at: Sized) -> Answers:
        upper, either = self._verifier.type1_errors(at)
        self._is_beyond_noise[prefix] = self._verifier.is_beyond_noise(upper, at.method)
        return {f"{prefix}type1_error": either, f"{prefix}type1_upper": upper}

    def _at_size(self, name: str) -> Answers:
        """Compute the variables that are named for one of the sizes."""
        n, method = sized = self.sizes[name]
        answers = {name: n}
        if self._wants(f"{name}_power"):
            _, answers[f"{name}_power"], _, mcse = self._truth.by(method, n)
            answers[f"{name}_power_mcse"] = np.where(self._truth.is_simulated(method), mcse, np.nan)
        if self._wants(f"{name}_type1") or (
            self._wants(*OF_THE_LEVEL) and "n" not in self._designs
        ):
            answers |= self._type1(f"{name}_", sized)
        if self._wants(f"{name}_refined_power"):
            there = {**without(self._designs, ["auc", SAME_AS]), "n": n}
            found = formula_at(self._study, there, "refined_power")
            answers[f"{name}_refined_power"] = found["refined_power"]
        for what in ("enrol", "cost", "cases", "assays", "events"):
            if f"{name}_{what}" in self._variables:
                answers[f"{name}_{what}"] = _amount_at(what, self._study, self._designs, n)
        return answers

    def _at_n(self) -> Answers:
        """Compute the variables that are at `n`, or else at the formula's size."""
        designs, truth, terms = self._designs, self._truth, self._study.terms
        n = formula_size = designs[terms.formula_size]
        if "n" in designs:
            n = designs["n"]
        elif terms.describes_the_verified_size:
            n = self.sizes["n_verified"].n
        summed = truth.method_at(n, simulate=False)
        allowed = truth.method_at(n, simulate=self._simulate)
        for_search = truth.search_method(formula_size)
        answers: Answers = {"needs_simulation": truth.is_simulated(for_search)}
        if self._wants("exact_power"):
            answers["exact_power"] = truth.by(summed, n).either
        if self._wants("type1", *OF_THE_LEVEL):
            # The formula's size is not the study's, and is not worth another simulation.
            may_simulate = "n" in designs and self._study.traits(designs).may_simulate
            answers |= self._type1("", Sized(n, allowed if may_simulate else summed))
        if self._wants("empirical"):
            method = np.where(truth.is_simulated(for_search) & self._simulate, for_search, allowed)
            found = truth.by(np.where(truth.is_simulated(method), method, NO_METHOD), n)
            answers |= {"empirical_power": found.either, "empirical_power_mcse": found.mcse}
        return answers

    def _is_inflated(self, answers: Answers) -> np.ndarray:
        """Say whether the level is exceeded at `n`, or else at any size in the result.

        A test whose size is raised for its level answers only for the size that leads.
        """
        designs = self._designs
        if self._study.traits(designs).checks_level:
            prefix = "" if "n" in designs else "n_verified_"
            is_over = is_inflated(answers[f"{prefix}type1_upper"], 0, designs)
            return is_over & self._is_beyond_noise[prefix]
        prefixes = [""] if "n" in designs else ["", *(f"{name}_" for name in self.sizes)]
        errors = ((answers[f"{p}type1_upper"], answers[f"{p}type1_error"]) for p in prefixes)
        return np.any([is_inflated(*each, designs) for each in errors], axis=0)

    def _size_by_fisher(self, wanted: np.ndarray) -> np.ndarray:
        """Find the `wanted` designs' verified sizes by Fisher's test, where that test applies."""
        designs, sizes = self._designs, np.full(wanted.size, np.nan)
        applies = ~needs_patients(designs) & (designs.get("null", 0) == 0)
        rows = np.flatnonzero(wanted & applies & ("adjusted_effect" not in designs))
        if rows.size:
            by_fisher = labelled(self._study, {"analysis": "fisher"})
            found = _Verification(by_fisher, rows_of(designs, rows), ["n_verified"], self._simulate)
            sizes[rows] = found.sizes["n_verified"].n
        return sizes

    def answers(self) -> Answers:
        """Return at least the variables that were asked for."""
        answers = self._at_n()
        for name in self.sizes:
            answers |= self._at_size(name)
        if self._wants("verified_by"):
            answers["verified_by"] = self._truth.verified_by(self.sizes["n_verified"])
        if self._wants(*OF_THE_LEVEL):
            answers["type1_inflated"] = self._is_inflated(answers)
        if self._wants("n_verified_fisher"):
            answers["n_verified_fisher"] = self._size_by_fisher(answers["type1_inflated"])
        if "duration" in self._variables:
            n = self._designs["n"] if "n" in self._designs else self.sizes["n_verified"].n
            answers["duration"] = _duration(self._designs, n)
        if self._wants_details:
            answers |= self._study.details(self._designs, self.sizes["n_verified"].n)
        return answers


def _sources(name: str, study: Study, inputs: Collection[str]) -> tuple[str, ...]:
    """Name the verified variables that one of `FOLLOWING` takes its value from, best first."""
    if name == "achieved_power":
        return ("exact_power", "empirical_power") if "n" in inputs else ("n_verified_power",)
    if study.terms.describes_the_verified_size:  # the whole formula is computed again there
        return ()
    return (f"n_verified_{name.removeprefix('n_')}",)


def _equal_rows(columns: list[np.ndarray]) -> np.ndarray:
    """Number the rows, so that those that are equal in every column get the same number."""
    order = np.lexsort(columns)
    is_new = np.any([np.diff(column[order], prepend=np.nan) != 0 for column in columns], axis=0)
    numbers = np.empty(order.size)
    numbers[order] = is_new.cumsum()
    return numbers


def _flat(arrays: Inputs, size: int) -> dict[str, np.ndarray]:
    return {name: np.broadcast_to(np.ravel(values), size) for name, values in arrays.items()}


class Verifying(NamedTuple):
    """What is to be verified, and by which means."""

    variables: tuple[str, ...]
    following: tuple[str, ...]  # the formula's variables that are to go with the verified size
    simulate: bool
    must_be_verified: bool  # whether a size that cannot be found makes the status `too_large`
    # Whether the sums alone answer. A power at `n` is then `ok` though no size could be on target,
    # and no formula's value stands in for a sum that is missing.
    sums_only: bool


@dataclass(frozen=True)
class VerifiedSize:
    """A kernel of flat arrays. All the estimands of a grid may come in one call."""

    study: Study
    formula: Kernel
    needs: tuple[str, ...]  # the formula's variables that the true power reads
    verifying: Verifying

    def _by_formula(self, inputs: Inputs, labels: dict[str, Any]) -> dict[str, np.ndarray]:
        kernel = in_python(self.formula)
        if "estimand" in inputs:
            kernel = label_by_cell(kernel, "estimand", labels["estimand"])
            labels = without(labels, ["estimand"])
        found = kernel.function(inputs, **labels)
        return _flat({name: found[name] for name in kernel.variables}, np.size(inputs["alpha"]))

    def _groups(
        self, columns: Columns, labels: dict[str, Any]
    ) -> Iterator[tuple[Study, np.ndarray, Columns]]:
        """Yield each study in the call, with a mask of its rows that have a power, and all rows."""
        has_power, designs = self.study.has_power(columns), without(columns, ["estimand"])
        if "estimand" not in columns:
            yield labelled(self.study, labels), has_power, designs
            return
        any_estimand = labelled(self.study, {**labels, "estimand": RD})
        if any_estimand.traits(designs).has_one_test:
            shared = _equal_rows([designs[name] for name in _OF_THE_POWER if name in designs])
            yield any_estimand, has_power, {**designs, SAME_AS: shared}
            return
        for position, estimand in enumerate(labels["estimand"]):
            study = labelled(self.study, {**labels, "estimand": estimand})
            yield study, has_power & (columns["estimand"] == position), designs

    def _verified(self, columns: Columns, labels: dict[str, Any]) -> Answers:
        """Compute the verified variables, those that others follow, `n_verified` and the status."""
        wanted = list(self.verifying.variables)
        for name in self.verifying.following:
            wanted += _sources(name, self.study, columns)
        answers = {n: np.full(columns["status"].size, np.nan) for n in (*wanted, "n_verified")}
        status = answers["status"] = columns["status"].copy()
        for study, is_own, all_designs in self._groups(columns, labels):
            rows = np.flatnonzero(is_own)
            if not rows.size:
                continue
            designs = rows_of(all_designs, rows)
            verified = _Verification(study, designs, wanted, self.verifying.simulate)
            for name, values in verified.answers().items():
                if name in answers:
                    answers[name][rows] = values
            if self.verifying.must_be_verified:
                has_size = np.isfinite(designs[study.terms.formula_size])
                for n, _ in verified.sizes.values():
                    status[rows[has_size & np.isnan(n)]] = Status.too_large
            if self.verifying.sums_only and "exact_power" in answers:
                status[rows[np.isnan(answers["exact_power"][rows])]] = Status.too_large
        for flag in answers.keys() & {
            "type1_inflated",
            "needs_simulation",
            "verified_by",
            "binding_goal",
        }:
            answers[flag] = np.nan_to_num(answers[flag])
        return answers

    def __call__(self, inputs: Inputs, **labels: Any) -> Answers:
        found, size = self._by_formula(inputs, labels), np.size(inputs["alpha"])
        if self.verifying.sums_only and "n" in inputs:
            is_infeasible = found["status"] == Status.infeasible
            found["status"] = np.where(is_infeasible, Status.ok.value, found["status"])
        # So that no power depends on what else was asked for, the methods see only what they need.
        columns = _flat({**{name: found[name] for name in self.needs}, **inputs}, size)
        answers = self._verified(in_worst_case(columns), labels)
        is_described = "n" in inputs or N_FOUND in found  # at the size that leads, already
        if self.study.terms.describes_the_verified_size and not is_described:
            n = answers["n_verified"]
            there = self._by_formula({**inputs, "n": n}, labels)
            found = {name: np.where(np.isnan(n), old, there[name]) for name, old in found.items()}
        for name in self.verifying.following:
            if self.verifying.sums_only:
                found[name] = np.full(size, np.nan)
            for source in reversed(_sources(name, self.study, inputs)):
                found[name] = np.where(np.isnan(answers[source]), found[name], answers[source])
        return {**found, **{name: answers[name] for name in (*self.verifying.variables, "status")}}


# Designs in one call. Where they share work, a grid goes in eight parts within these limits: more
# at once share more, and fewer lose less to Ctrl-C.
_FEWEST_SHARING, _MOST_SHARING, _PARTS_OF_A_GRID = 256, 3 << 14, 8
_SEPARATELY = 32
# Roughly the seconds for one design. They decide only whether to show progress, or to use a GPU.
_SHARING_SECONDS, _SUM_SECONDS, _SIMULATION_SECONDS = 3e-4, 0.01, 0.1


def verified_kernel(
    function: VerifiedSize, variables: tuple[str, ...], traits: Traits, designs: int
) -> Kernel:
    """Return the kernel that gives these variables by `function`, for a grid of so many designs."""
    if function.formula.in_python:
        return replace(function.formula, function=function, variables=variables)
    if traits.shares_sums:
        return Kernel(
            function,
            variables,
            Convention.NUMPY_ARRAYS,
            tile_points=_MOST_SHARING,
            chunk_points=min(max(designs // _PARTS_OF_A_GRID, _FEWEST_SHARING), _MOST_SHARING),
            seconds_each=_SHARING_SECONDS,
            calls_devices=True,
            folded_label="estimand",
        )
    simulates = function.verifying.simulate and traits.may_simulate
    return Kernel(
        function,
        variables,
        Convention.NUMPY_ARRAYS,
        tile_points=_SEPARATELY,
        chunk_points=_SEPARATELY * (2 if simulates else 8),
        seconds_each=_SIMULATION_SECONDS if simulates else _SUM_SECONDS,
        calls_devices=simulates and not function.study.sampling.is_sample,  # whose sums are NumPy's
    )
