"""The one way from a question about a study to its result, with any verified sizes."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import xarray as xr

from .._engine.problem import Kernel
from .._engine.run import RunOptions, float_type
from .._errors import CautionWarning, warn
from .._questions.size import OF_THE_LEVEL, with_true_power
from .._studies.study import FormulaKernel, Study
from .._studies.terms import NOT_VERIFIED
from .._vocabulary.inputs import INPUTS
from .._vocabulary.variables import APPARENT, FOLLOWING, LEADING, REFINED, SIMULATED_ONLY
from .call import Arguments
from .choices import pick_variables
from .grid import LabelledGrid

Names = tuple[str, ...]
# The cells that are verified though nobody has asked for that by name.
MOST_VERIFIED = 10_000
# As `variables`: the default ones, less those that no table or paragraph shows.
ONLY_SHOWN = object()


class _Chosen(NamedTuple):
    names: Names
    simulate: bool = True
    left_out: str = ""  # the warning, if sizes that would usually be verified are not
    leads_with_truth: bool = False  # whether the verified size leads, and not the formula's


@dataclass(frozen=True)
class Question:
    function: str
    grid: LabelledGrid[Any]
    variables: Names  # all that its kernel can give, but `status`
    kernel_for: Callable[[Names, str], Kernel]  # for some of those, and a dtype
    settings: Mapping[str, Any] = field(default_factory=dict)

    def _how_to_ask(self, why: str) -> str:
        doubt = "the formula's size may lack its power"
        if "n_refined" in self.variables:
            doubt = "the refined size, n_refined, stands in"
        return (
            f"{NOT_VERIFIED} {why}, and {doubt}. To verify them all, ask for "
            'variables=["n_verified"] (--variables n_verified).'
        )

    @property
    def _may_simulate(self) -> bool:
        return bool(self.grid.study.may_simulate(self.grid.inputs, self.grid.labels))

    def _following(self, chosen: _Chosen) -> Names:
        """Those of the formula's variables that are to go with the verified size."""
        following = [name for name in FOLLOWING if name in chosen.names and chosen.leads_with_truth]
        return tuple(n for n in following if n != "refined_power" or "n" not in self.grid.inputs)

    def _unverified_kernel(self, names: Names, chosen: _Chosen, dtype: str) -> Kernel:
        """Those such as `n_enrol` go with the refined size, unless only a formula's is named."""
        named = set(self.grid.study.terms.sizes) & set(chosen.names)
        is_refined = "n_refined" in self.variables and (chosen.leads_with_truth or not named)
        if "n_refined" in names or not is_refined or set(names).isdisjoint(FOLLOWING):
            return self.kernel_for(names, dtype)
        return replace(self.kernel_for((*names, "n_refined"), dtype), variables=names)

    def _kernel(self, chosen: _Chosen, dtype: str) -> Kernel:
        study, inputs, (names, simulate, *_) = self.grid.study, self.grid.inputs, chosen
        verified = {*study.verified_variables(inputs), "needs_simulation"}
        if verified.isdisjoint(set(names) - set(self.variables)) and not self._following(chosen):
            return self._unverified_kernel(names, chosen, dtype)
        self.grid.check_verifiable()
        # The question may find some of the study's inputs, such as the best prevalence.
        at_n = study.terms.at_n
        found_inputs = (name for name in self.variables if name in INPUTS and name not in at_n)
        needs = (*found_inputs, *study.power_needs, study.terms.formula_size, "status")
        needs = tuple(name for name in dict.fromkeys(needs) if name not in inputs)
        formula = tuple(dict.fromkeys([*(n for n in names if n not in verified), *needs]))
        return with_true_power(
            study,
            self._unverified_kernel(formula, chosen, "float64"),
            needs,
            names,
            verified,
            following=self._following(chosen),
            fixed_labels=self.grid.power_labels,
            simulate=simulate,
            # A sweep has no caution for each cell, so its status must say why one has no size.
            must_be_verified=study.must_be_verified or self.function == "sweep",
            dense_designs=self.grid.designs * study.verifies_grids(inputs),
            simulates=simulate and self._may_simulate,
        )

    def _computed(self, chosen: _Chosen, options: RunOptions) -> xr.Dataset:
        kernel, (names, simulate, *_) = self._kernel(chosen, float_type(options)), chosen
        if chosen.leads_with_truth:
            self.grid.long_names["achieved_power"] = "True power at n, or at the verified size"
        elif "n_refined" in names:
            self.grid.long_names["achieved_power"] = "Refined power at n, or at the refined size"

        def kernel_for_added(added: Names) -> Kernel | None:
            study = self.grid.study
            # There the formula's own values depend on whether a size is verified beside them.
            if float_type(options) != "float64" or study.terms.describes_the_verified_size:
                return None
            if not set(names).isdisjoint(FOLLOWING):  # which may go with a size that is added
                return None
            verified = [
                name for name in names if name in study.verified_variables(self.grid.inputs)
            ]
            # A caution on the level covers every size in its result.
            again = verified if {*added} & {*verified} and {*names} & {*OF_THE_LEVEL} else []
            own = tuple(dict.fromkeys([*added, *again, "status"]))
            return self._kernel(chosen._replace(names=own), "float64")

        is_partial = not simulate and options.get("store") is not None
        settings = {**self.settings, **({"simulated": False} if is_partial else {})}
        return self.grid.run(self.function, kernel, options, None, kernel_for_added, **settings)

    def _to_simulate(self) -> int:
        """How many cells need that, or 0 if they cannot be too many."""
        if (
            self.grid.unlabelled.cells <= self.grid.study.simulated_unasked
            or not self._may_simulate
        ):
            return 0
        found = self._computed(_Chosen(("needs_simulation", "status"), False), {"progress": False})
        return int(found.variables["needs_simulation"].values.sum())

    def _too_much_to_verify(self) -> tuple[str, bool]:
        """Why not every cell is verified unasked, if so; and whether the sums still are."""
        cells = self.grid.unlabelled.cells
        if cells > MOST_VERIFIED:
            why = f"{cells:,} cells are over the {MOST_VERIFIED:,} that are verified unasked"
            return self._how_to_ask(why), False
        if (count := self._to_simulate()) > (most := self.grid.study.simulated_unasked):
            why = f"{count:,} cells need simulating, which is done unasked for {most}"
            return self._how_to_ask(why), count < cells
        return "", True

    def _named(self, names: Names) -> _Chosen:
        """A variable such as `n_enrol` goes with the size that is named, or else the usual one."""
        terms = self.grid.study.terms
        if any(name.startswith("n_verified") for name in names):
            return _Chosen(names, leads_with_truth=True)
        has_its_size = not set(terms.sizes).isdisjoint(names)
        if has_its_size or set(names).isdisjoint(FOLLOWING) or self.function == "sweep":
            return _Chosen(names)
        left_out, sums = self._too_much_to_verify()
        return _Chosen(names, not left_out, left_out, sums)

    def _chosen(self, wanted: Any) -> _Chosen:
        study, inputs = self.grid.study, self.grid.inputs
        verified = study.verified_variables(inputs)
        leading = (name for name in LEADING if name in verified)
        offered = tuple(dict.fromkeys([*leading, *self.variables, *verified]))
        if wanted is not None and wanted is not ONLY_SHOWN:
            derived = [name for name in ("threshold", *APPARENT) if name in self.grid.coords]
            return self._named(pick_variables(wanted, (*offered, *derived), (*inputs, *derived)))

        def usual(names: Iterable[str]) -> Names:
            shown = [name for name in names if wanted is None or study.is_shown(name)]
            return pick_variables(shown, offered, inputs)

        summed = usual(name for name in offered if name not in SIMULATED_ONLY)
        if not verified or "n_verified" in self.variables:
            return _Chosen(summed, leads_with_truth=bool(verified))
        left_out, sums = self._too_much_to_verify()
        if left_out:
            return _Chosen(summed if sums else usual(self.variables), False, left_out, sums)
        return _Chosen(usual(offered) if self._may_simulate else summed, leads_with_truth=True)

    def answer(self, wanted: Any, options: RunOptions) -> xr.Dataset:
        """`wanted` is the argument `variables`."""
        chosen = self._chosen(wanted)
        result = self._computed(chosen, options)
        if chosen.left_out:
            warn(chosen.left_out, CautionWarning)
        return result


def size_question(function: str, grid: LabelledGrid[Any]) -> Question:
    """How many patients does the grid's study need?"""
    study = grid.study

    def kernel_for(names: Names, dtype: str) -> Kernel:
        formula = FormulaKernel(study, names, dtype)
        if set(names).isdisjoint(REFINED):
            return Kernel(formula, names, tile_points=study.tile_points)
        points = study.refined_points(grid.inputs, grid.choices("analysis"))
        return Kernel(formula, names, tile_points=points, chunk_points=512 * points, by_points=True)

    return Question(function, grid, study.variables(grid.inputs), kernel_for)


def size_of(kind: type[Study]) -> Callable[[Arguments], xr.Dataset]:
    """For `answered_by`: all that a function needs to size a kind of study."""

    def answer(given: Arguments) -> xr.Dataset:
        grid = given.grid(kind.chosen(given), given.numbers_of_a_test())
        return size_question(kind.terms.function, grid).answer(
            given.get("variables"), given.options
        )

    return answer
