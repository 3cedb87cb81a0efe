"""The one way from a question about a study to its result, with any verified sizes."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import xarray as xr

from .._engine.problem import Convention, Kernel
from .._engine.run import RunOptions, float_type
from .._errors import CautionWarning, ShortfallWarning, warn
from .._searches.verified import OF_THE_LEVEL, with_true_power
from .._studies.study import FormulaKernel, Study
from .._studies.terms import NOT_VERIFIED
from .._vocabulary.inputs import INPUTS
from .._vocabulary.variables import APPARENT, FOLLOWING, LEADING, SIMULATED_ONLY
from .._waiting import on_a_terminal
from .arguments import Arguments
from .choices import pick_variables
from .grid import LabelledGrid
from .size_check import SizeCheck

Names = tuple[str, ...]
# The cells that are verified though nobody has asked for that by name; and of those, simulated.
_MOST_VERIFIED, _MOST_SIMULATED = 10_000, 16
_WORTH_A_BAR = 100  # verified cells
# A larger grid, or a cube, is checked on an even sample that is computed anew.
_CHECKED_WHOLE, _CHECKED_SAMPLE = 1 << 18, 1 << 12
# As `variables`: the default ones, less those that no table or paragraph shows.
ONLY_SHOWN = object()


class _Chosen(NamedTuple):
    names: Names
    simulate: bool = True
    left_out: str = ""  # the warning, if sizes that would usually be verified are not
    leads_with_truth: bool = False  # whether the verified size leads, and not the formula's


def _how_to_ask(why: str) -> str:
    return (
        f"{NOT_VERIFIED} {why}, and the formula's size may lack its power. To verify them all, "
        'ask for variables=["n_verified"] (--variables n_verified).'
    )


@dataclass(frozen=True)
class Question:
    function: str
    grid: LabelledGrid[Any]
    variables: Names  # all that its kernel can give, but `status`
    kernel_for: Callable[[Names, str], Kernel]  # for some of those, and a dtype
    check: SizeCheck | None = None
    settings: Mapping[str, Any] = field(default_factory=dict)
    gives_a_size: bool = True  # of one study in each cell, which can then be verified

    @property
    def _may_simulate(self) -> bool:
        return bool(self.grid.study.may_simulate(self.grid.inputs, self.grid.labels))

    def _following(self, chosen: _Chosen) -> Names:
        """Those of the formula's variables that are to go with the verified size."""
        return tuple(n for n in FOLLOWING if n in chosen.names and chosen.leads_with_truth)

    def _kernel(self, chosen: _Chosen, dtype: str) -> Kernel:
        study, inputs, (names, simulate, *_) = self.grid.study, self.grid.inputs, chosen
        verified = {*study.verified_variables(inputs), "needs_simulation"}
        if verified.isdisjoint(set(names) - set(self.variables)) and not self._following(chosen):
            return self.kernel_for(names, dtype)
        # The question may find some of the study's inputs, such as the best prevalence.
        at_n = study.terms.at_n
        found_inputs = (name for name in self.variables if name in INPUTS and name not in at_n)
        needs = (*found_inputs, *study.power_needs, study.terms.formula_size, "status")
        needs = tuple(name for name in dict.fromkeys(needs) if name not in inputs)
        formula = tuple(dict.fromkeys([*(n for n in names if n not in verified), *needs]))
        return with_true_power(
            study,
            self.kernel_for(formula, "float64"),
            needs,
            names,
            verified,
            following=self._following(chosen),
            fixed_labels=self.grid.power_labels,
            simulate=simulate,
            # A sweep has no caution for each cell, so its status must say why one has no size.
            must_be_verified=study.must_be_verified or self.function == "sweep",
            dense_designs=self.grid.designs * study.verifies_grids(inputs),
            one_by_one=simulate and self._may_simulate,
        )

    def _computed(self, chosen: _Chosen, options: RunOptions) -> xr.Dataset:
        kernel, (names, simulate, *_) = self._kernel(chosen, float_type(options)), chosen
        if chosen.leads_with_truth:
            self.grid.long_names["achieved_power"] = "True power at n, or at the verified size"
        is_long = self.grid.unlabelled.cells > _WORTH_A_BAR or (
            self._may_simulate and self.grid.designs > 1
        )
        if kernel.in_python and is_long and "progress" not in options:
            options = {**options, "progress": on_a_terminal()}

        def kernel_for_added(added: Names) -> Kernel | None:
            study = self.grid.study
            # There the formula's own values depend on whether a size is verified beside them.
            if float_type(options) != "float64" or study.terms.describes_the_verified_size:
                return None
            if self._following(chosen):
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
        if self.grid.unlabelled.cells <= _MOST_SIMULATED or not self._may_simulate:
            return 0
        found = self._computed(_Chosen(("needs_simulation", "status"), False), {"progress": False})
        return int(found.variables["needs_simulation"].values.sum())

    def _too_much_to_verify(self) -> tuple[str, bool]:
        """Why not every cell is verified unasked, if so; and whether the sums still are."""
        cells = self.grid.unlabelled.cells
        if cells > _MOST_VERIFIED:
            why = f"{cells:,} cells are over the {_MOST_VERIFIED:,} that are verified unasked"
            return _how_to_ask(why), False
        if (count := self._to_simulate()) > _MOST_SIMULATED:
            why = f"{count:,} cells need simulating, which is done unasked for {_MOST_SIMULATED}"
            return _how_to_ask(why), count < cells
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
        verified = study.verified_variables(inputs) if self.gives_a_size else ()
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

    def _checked(self, chosen: _Chosen, options: RunOptions) -> tuple[xr.Dataset, str | None]:
        """The result, and which of its formula's sizes lack their power."""
        grid, check, names = self.grid, self.check, chosen.names
        if check is None or not check.applies_to(set(names) - set(self._following(chosen))):
            return self._computed(chosen, options), None
        more, single = check.lacking(grid, names), not grid.sizes
        if options.get("store") is None and grid.unlabelled.cells <= _CHECKED_WHOLE:
            result = self._computed(chosen._replace(names=names + more), options)
            short = check.shortfall(grid, result, single=single)
            return result.drop_vars(more) if more else result, short
        result = self._computed(chosen, options)
        by_formula = tuple(name for name in names if name in (*self.variables, "status"))
        kernel = self.kernel_for(by_formula + more, float_type(options))
        sample = grid.thinned(min(_CHECKED_SAMPLE, 16 * kernel.tile_points))
        return result, check.shortfall(sample, sample.run(self.function, kernel, {}), single=single)

    def answer(self, wanted: Any, options: RunOptions) -> xr.Dataset:
        """`wanted` is the argument `variables`."""
        chosen = self._chosen(wanted)
        result, short = self._checked(chosen, options)
        if chosen.left_out:
            warn(f"{chosen.left_out} {short}." if short else chosen.left_out, CautionWarning)
        elif short and self.check:
            warn(f"{short}. {self.check.advice}", ShortfallWarning)
        return result


def one_at_a_time(function: Callable[..., Any], names: Names) -> Kernel:
    """For a search in Python."""
    return Kernel(function, names, Convention.NUMPY_ARRAYS, tile_points=1, chunk_points=16)


def size_question(
    function: str, grid: LabelledGrid[Any], check: SizeCheck | None = None
) -> Question:
    """How many patients does the grid's study need?"""

    def kernel_for(names: Names, dtype: str) -> Kernel:
        formula = FormulaKernel(grid.study, names, dtype)
        return Kernel(formula, names, tile_points=grid.study.tile_points)

    return Question(function, grid, grid.study.variables(grid.inputs), kernel_for, check)


def size_of(kind: type[Study]) -> Callable[[Arguments], xr.Dataset]:
    """For `answered_by`: all that a function needs to size a kind of study."""

    def answer(given: Arguments) -> xr.Dataset:
        grid = given.grid(kind.chosen(given), given.numbers_of_a_test())
        return size_question(kind.terms.function, grid).answer(
            given.get("variables"), given.options
        )

    return answer
