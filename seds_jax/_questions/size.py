"""Adds to any kernel's variables those that a study's power methods give.

They are named for a size, such as `n_verified`, and for what is found at it: `_power`,
`_power_mcse`, `_type1_error`, `_type1_upper`, `_enrol`, `_cost`, or a count such as `_cases`.
`verified_by` is the method of `n_verified`, and `n_verified_fisher` the size by a test that holds
its level, where the planned one does not. The others are at `n`, or else at the formula's size:
`exact_power` by a sum, `empirical_power` by simulation, and the type I error.

The formula's variables in `FOLLOWING`, such as `n_enrol`, may be told to go with the verified size.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._engine.by_cell import label_by_cell
from .._engine.call import for_each_design, in_python
from .._engine.problem import Answers, Convention, Inputs, Kernel
from .._power.method import Columns, rows_of, without
from .._power.true_power import NO_METHOD, SAME_AS, Sized
from .._studies.common import to_enrol
from .._studies.study import Study
from .._studies.verification import Verifier
from .._vocabulary.flags import Status
from ..core import RD
from .exact import type1_inflated
from .objectives import cost_kernel

# Designs at once. More of them share more work, where they share any; fewer lose less to Ctrl-C.
_FEWEST, _MOST, _PARTS_OF_A_GRID = 256, 3 << 14, 8
_SECONDS_EACH = 3e-4
OF_THE_LEVEL = ("type1_inflated", "n_verified_fisher")
# All that the true power of a test of no association depends on.
_OF_THE_POWER = (
    *("se", "sp", "fnr", "fpr", "prevalence", "controls_per_case"),
    *("alpha", "sides", "power"),
)
_SEPARATELY = 32  # designs at once, where each has a sum or a simulation of its own


class _Verification:
    """For designs that have a power. Each part is found only if a variable needs it."""

    def __init__(
        self,
        study: Study,
        designs: Columns,
        variables: Collection[str],
        simulate: bool,
        **labels: Any,
    ) -> None:
        self._study, self._designs, self._labels = study, designs, labels
        self._variables, self._simulate = variables, simulate
        self._each_label = {name: [value] for name, value in labels.items()}
        self._verifier = Verifier(study, designs, simulate, **labels)
        self._truth = self._verifier.power
        self._is_beyond_noise: dict[str, np.ndarray] = {}  # by the prefix of a type I error
        self.sizes = self._search()

    def _wants(self, *starts: str) -> bool:
        return any(name.startswith(starts) for name in self._variables)

    def _needs_the_size(self) -> bool:
        goes_with_it = self._study.terms.describes_the_verified_size or self._wants(*OF_THE_LEVEL)
        return self._wants("verified_by") or (goes_with_it and "n" not in self._designs)

    def _search(self) -> dict[str, Sized]:
        sizes: dict[str, Sized] = {}
        lower: Sized | None = None
        for name, sought in self._study.sizes_sought(self._designs).items():
            if not (self._wants(name) or (name == "n_verified" and self._needs_the_size())):
                continue
            # By the same rule, the size from a lower start stands unless it lies below this one.
            anew = True if lower is None else lower.n < sought.start
            found = self._verifier.size(sought._replace(start=np.where(anew, sought.start, np.nan)))
            sizes[name] = found if lower is None else Sized(*np.where(anew, found, lower))
            lower = None if sought.rule else sizes[name]
        return sizes

    def _allowed(self, method: np.ndarray) -> np.ndarray:
        return (
            method
            if self._simulate
            else np.where(self._truth.is_simulated(method), NO_METHOD, method)
        )

    def _type1(self, prefix: str, n: np.ndarray, method: np.ndarray) -> Answers:
        upper, error = self._verifier.type1_errors(Sized(n, method))
        self._is_beyond_noise[prefix] = self._verifier.is_beyond_noise(upper, method)
        return {f"{prefix}type1_error": error, f"{prefix}type1_upper": upper}

    def _cost(self, n: np.ndarray) -> np.ndarray:
        enrolled = {**self._designs, "n": to_enrol(n, self._designs["dropout"])}
        return for_each_design(cost_kernel, ("cost",), enrolled, study=self._study)["cost"]

    def _at_size(self, name: str) -> Answers:
        (n, method), answers = self.sizes[name], dict[str, Any]()
        if self._wants(f"{name}_power"):
            _, answers[f"{name}_power"], _, mcse = self._truth.by(method, n)
            answers[f"{name}_power_mcse"] = np.where(self._truth.is_simulated(method), mcse, np.nan)
        if self._wants(f"{name}_type1") or (
            self._wants(*OF_THE_LEVEL) and "n" not in self._designs
        ):
            answers |= self._type1(f"{name}_", n, method)
        if self._wants(f"{name}_refined_power"):
            there = {**without(self._designs, ["auc", SAME_AS]), "n": n}
            found = self._study.formula_at(there, "refined_power", **self._labels)
            answers[f"{name}_refined_power"] = found["refined_power"]
        for variable in set(self._variables) - answers.keys() - set(OF_THE_LEVEL):
            if variable == f"{name}_enrol":
                answers[variable] = to_enrol(n, self._designs.get("dropout", 0))
            elif variable == f"{name}_cost":
                answers[variable] = self._cost(n)
            elif variable.startswith(f"{name}_"):
                count = variable.removeprefix(f"{name}_")
                answers[variable] = self._study.count_at(count, n, self._designs)
        return {name: n, **answers}

    def _at_n(self) -> Answers:
        designs, truth, answers = self._designs, self._truth, dict[str, Any]()
        formula_size = designs[self._study.terms.formula_size]
        n = designs.get("n", formula_size)
        if self._study.terms.describes_the_verified_size and "n_verified" in self.sizes:
            n = designs.get("n", self.sizes["n_verified"].n)
        summed, first = truth.method_at(n, simulate=False), self._allowed(truth.method_at(n))
        if self._wants("needs_simulation"):
            answers["needs_simulation"] = truth.is_simulated(truth.search_method(formula_size))
        if self._wants("exact_power"):
            answers["exact_power"] = truth.by(summed, n).either
        if self._wants("type1", *OF_THE_LEVEL):
            # The formula's size is not the study's, and is not worth another simulation.
            simulates = "n" in designs and self._study.may_simulate(designs, self._each_label)
            answers |= self._type1("", n, first if simulates else summed)
        if self._wants("empirical"):
            method = self._allowed(truth.search_method(formula_size))
            method = np.where(truth.is_simulated(method), method, first)
            found = truth.by(np.where(truth.is_simulated(method), method, NO_METHOD), n)
            answers |= {"empirical_power": found.either, "empirical_power_mcse": found.mcse}
        return answers

    def _size_by_exact_test(self, wanted: np.ndarray) -> np.ndarray:
        study, sizes = self._study, np.full(wanted.size, np.nan)
        applies, labels = study.for_exact_test(self._designs, **self._labels)
        if (rows := np.flatnonzero(wanted & applies)).size:
            some = rows_of(self._designs, rows)
            found = _Verification(study, some, ["n_verified"], self._simulate, **labels)
            sizes[rows] = found.sizes["n_verified"].n
        return sizes

    def _is_inflated(self, answers: Answers) -> np.ndarray:
        """At `n`, or else at any size. A default test answers only for the size that leads."""
        designs = self._designs
        if self._study.checks_level(designs, **self._labels):
            prefix = "n_verified_" if "n" not in designs and "n_verified" in self.sizes else ""
            is_over = type1_inflated(answers[f"{prefix}type1_upper"], 0, designs)
            return is_over & self._is_beyond_noise[prefix]
        prefixes = ["", *(f"{name}_" for name in self.sizes if "n" not in designs)]
        errors = ((answers[f"{p}type1_upper"], answers[f"{p}type1_error"]) for p in prefixes)
        return np.any([type1_inflated(*each, designs) for each in errors], axis=0)

    def answers(self) -> Answers:
        answers = self._at_n()
        for name in self.sizes:
            answers |= self._at_size(name)
        if self._wants("verified_by"):
            answers["verified_by"] = self._truth.verified_by(self.sizes["n_verified"])
        if self._wants(*OF_THE_LEVEL):
            answers["type1_inflated"] = self._is_inflated(answers)
        if self._wants("n_verified_fisher"):
            answers["n_verified_fisher"] = self._size_by_exact_test(answers["type1_inflated"])
        return answers


def _sources(name: str, study: Study, inputs: Collection[str]) -> tuple[str, ...]:
    """The verified variables that this one of the formula's follows; the first with a value."""
    if name == "achieved_power":
        return ("exact_power", "empirical_power") if "n" in inputs else ("n_verified_power",)
    if study.terms.describes_the_verified_size:  # the whole formula is computed again there
        return ("n_verified",) if "n" not in inputs else ()
    return (f"n_verified_{name.removeprefix('n_')}",)


def _equal_rows(columns: list[np.ndarray]) -> np.ndarray:
    """A number for each row, which is the same for rows that are equal in every column."""
    order = np.lexsort(columns)
    is_new = np.any([np.diff(column[order], prepend=np.nan) != 0 for column in columns], axis=0)
    numbers = np.empty(order.size)
    numbers[order] = is_new.cumsum()
    return numbers


def _flat(arrays: Inputs, size: int) -> dict[str, np.ndarray]:
    return {name: np.broadcast_to(np.ravel(values), size) for name, values in arrays.items()}


@dataclass(frozen=True)
class _Verified:
    """A kernel of flat arrays. All the estimands of a grid may come in one call."""

    study: Study
    formula: Kernel
    needs: tuple[str, ...]
    variables: tuple[str, ...]  # those that are verified
    following: tuple[str, ...]
    fixed_labels: tuple[tuple[str, Any], ...]
    simulate: bool
    must_be_verified: bool

    def _by_formula(self, inputs: Inputs, **labels: Any) -> dict[str, np.ndarray]:
        kernel = in_python(self.formula)
        if "estimand" in inputs:
            kernel = label_by_cell(kernel, "estimand", labels.pop("estimand"))
        found = kernel.function(inputs, **labels)
        return _flat({name: found[name] for name in kernel.variables}, np.size(inputs["alpha"]))

    def _groups(self, columns: Columns, **labels: Any) -> Iterator[tuple[np.ndarray, Columns, Any]]:
        """The rows that have a power, with their designs and labels, as they can be verified."""
        has_power, designs = self.study.has_power(columns), without(columns, ["estimand"])
        if "estimand" not in columns:
            yield has_power, designs, labels
        elif self.study.has_one_test(designs, **labels):
            shared = _equal_rows([designs[name] for name in _OF_THE_POWER if name in designs])
            yield has_power, {**designs, SAME_AS: shared}, {**labels, "estimand": RD}
        else:
            for position, estimand in enumerate(labels["estimand"]):
                is_own = has_power & (columns["estimand"] == position)
                yield is_own, designs, {**labels, "estimand": estimand}

    def _verified(self, columns: Columns, **labels: Any) -> Answers:
        """The verified variables with their sources, the status, and any `n_verified`."""
        sources = (s for name in self.following for s in _sources(name, self.study, columns))
        names = tuple(dict.fromkeys([*self.variables, *sources]))
        answers = {name: np.full(columns["status"].size, np.nan) for name in (*names, "n_verified")}
        answers["status"] = columns["status"].copy()
        for chosen, all_designs, own_labels in self._groups(columns, **labels):
            if not (rows := np.flatnonzero(chosen)).size:
                continue
            designs = rows_of(all_designs, rows)
            verified = _Verification(self.study, designs, names, self.simulate, **own_labels)
            for name, values in verified.answers().items():
                if name in answers:
                    answers[name][rows] = values
            sized = np.isfinite(designs[self.study.terms.formula_size])
            for n, _ in verified.sizes.values() if self.must_be_verified else ():
                answers["status"][rows[sized & np.isnan(n)]] = Status.too_large
        for flag in answers.keys() & {"type1_inflated", "needs_simulation", "verified_by"}:
            answers[flag] = np.nan_to_num(answers[flag])
        return answers

    def __call__(self, inputs: Inputs, **labels: Any) -> Answers:
        found, size = self._by_formula(inputs, **labels), np.size(inputs["alpha"])
        # So that no power depends on what else was asked for, the methods see only what they need.
        columns = _flat({**{name: found[name] for name in self.needs}, **inputs}, size)
        answers = self._verified(columns, **{**dict(self.fixed_labels), **labels})
        is_at_the_size = self.study.terms.describes_the_verified_size
        if is_at_the_size and "n" not in inputs:
            n = answers["n_verified"]
            there = self._by_formula({**inputs, "n": n}, **labels)
            found = {name: np.where(np.isnan(n), old, there[name]) for name, old in found.items()}
        for name in self.following:
            if name == "achieved_power" or not is_at_the_size:
                for source in reversed(_sources(name, self.study, inputs)):
                    found[name] = np.where(np.isnan(answers[source]), found[name], answers[source])
        return {**found, **{name: answers[name] for name in (*self.variables, "status")}}


def with_true_power(
    study: Study,
    formula: Kernel,
    needs: tuple[str, ...],
    variables: tuple[str, ...],
    verified: Collection[str],
    *,
    following: Collection[str],
    fixed_labels: Inputs,
    simulate: bool,
    must_be_verified: bool,
    dense_designs: int = 0,
    simulates: bool = False,
) -> Kernel:
    """A kernel of `variables`: those that are `verified`, and the `formula` kernel's.

    That also gives what the power methods `need`. Those of its variables that are `following` go
    with the verified size, where there is one. With `must_be_verified`, a size that cannot be
    found makes the status `too_large`. `dense_designs` is the size of the grid, if the study
    `verifies_grids` of its kind. A kernel that `simulates` runs on a device.
    """
    own = tuple(name for name in variables if name in verified)
    labels = tuple(fixed_labels.items())
    function = _Verified(
        study, formula, needs, own, tuple(following), labels, simulate, must_be_verified
    )
    if formula.in_python:
        return replace(formula, function=function, variables=variables)
    kernel = Kernel(
        function,
        variables,
        Convention.NUMPY_ARRAYS,
        tile_points=_SEPARATELY,
        chunk_points=_SEPARATELY * (2 if simulates else 8),
        seconds_each=0.1 if simulates else 0.01,
        calls_devices=simulates and not study.sampling.is_sample,  # whose sums are NumPy's
    )
    if not dense_designs:
        return kernel
    chunk = min(max(dense_designs // _PARTS_OF_A_GRID, _FEWEST), _MOST)
    return replace(
        kernel,
        tile_points=_MOST,
        chunk_points=chunk,
        seconds_each=_SECONDS_EACH,
        calls_devices=True,
        folded_label="estimand",
    )
