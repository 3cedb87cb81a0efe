"""What every kind of study answers. docs/architecture.md has the recipe for one more."""

import abc
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

import jax
import numpy as np
from jax import Array

from .._engine.call import for_each_design
from .._engine.problem import DENSE_POINTS, Answers, Inputs
from .._errors import unknown
from .._power.choice import SAME_AS, TruePower
from .._power.method import Columns, PowerMethod, SizeRule, without
from .._power.scaling import Scaled
from .._power.simulation import Keys, Simulation
from .._vocabulary.flags import Status
from .._vocabulary.inputs import INFLATING
from .._vocabulary.variables import LEADING, SIMULATED_ONLY
from .._words.phrases import Row, has
from ..core import Estimand, OperatingPoint, Plan
from .sampling import COHORT, SCHEMES, SamplingScheme
from .sentences import paragraphs
from .terms import Terms


class SizeSought(NamedTuple):
    start: Any  # the least size that may be returned; NaN if none is sought
    guess: Any = np.nan  # which only saves time
    rule: type[SizeRule] | None = None  # if it is not the power method's own
    limit: float = np.inf  # the greatest size that is of interest


class SideTable(NamedTuple):
    heading: str
    lines: list[list[str]]  # the first heads the columns
    note: str


def _inflation_kernel(inputs: Inputs) -> Answers:
    return {"variance": COHORT.plan(inputs).inflation}


@dataclass(frozen=True)
class Study(abc.ABC):
    """A kind of study. It is static and hashable, so kernels hold it as they do an estimand.

    `inputs` are one design's, by name, unless a method says otherwise. `labels` are those that are
    chosen by name, such as the estimand. A `row` is one cell of a result, with its inputs.
    """

    terms: ClassVar[Terms]
    # The formula's variables that the power methods read, if they are not inputs.
    power_needs: ClassVar[tuple[str, ...]] = ()
    # Whether a size that verification cannot find makes the status `too_large`.
    must_be_verified: ClassVar[bool] = True
    only_estimand: ClassVar[Estimand | None] = None  # if it tests an effect, and offers no choice
    implies_objective: ClassVar[bool] = False  # whether its inputs alone choose it in `optimize`
    tile_points: ClassVar[int] = DENSE_POINTS  # designs of its formula in one call

    sampling: SamplingScheme = COHORT

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_static(cls)

    # Its inputs and variables

    @classmethod
    def chosen(cls, given: Mapping[str, Any]) -> Self:
        """The study that a call's arguments, or a row, describe; or an error that says why not."""
        name = given.get("sampling", COHORT.name)
        if not isinstance(name, str) or name not in SCHEMES:
            raise unknown("sampling", name, SCHEMES)
        study = cls(SCHEMES[name])
        study.check(given)
        return study

    @property
    def coordinates(self) -> dict[str, str]:
        """What a result records of the choices that made this study."""
        return self.sampling.coordinates

    def check(self, given: Mapping[str, Any]) -> None:
        """Refuse arguments that do not go together."""
        self.sampling.check(given)

    def analysis_named(self, name: Any, given: Mapping[str, Any]) -> str:
        """For a study with analyses of its own: the one named, or with None its default."""
        raise NotImplementedError

    def answers(self, question: str) -> bool:
        """Whether the labelled function of this name is for this study."""
        return question == self.terms.function

    @abc.abstractmethod
    def variables(self, inputs: Collection[str]) -> tuple[str, ...]:
        """Those of its formula, for inputs with these names; without `status`."""

    def verified_variables(self, inputs: Collection[str]) -> tuple[str, ...]:
        """Those that its power methods give. `_searches/verified.py` says what the names mean."""
        return (*LEADING, "exact_power", *SIMULATED_ONLY)

    def may_simulate(self, inputs: Collection[str], labels: Mapping[str, Collection[Any]]) -> bool:
        """Whether some designs with inputs of these names may need that."""
        return True

    def is_shown(self, variable: str) -> bool:
        """Whether its table or its paragraph may need this variable."""
        return True

    # Its formula

    def plan(self, inputs: Inputs) -> Plan:
        return self.sampling.plan(inputs)

    @abc.abstractmethod
    def formula(
        self, inputs: Inputs, variables: Sequence[str], dtype: str, **labels: Any
    ) -> Answers:
        """Pure JAX: at least these variables, which include `status`."""

    def formula_at(self, inputs: Inputs, *names: str, **labels: Any) -> dict[str, np.ndarray]:
        """These variables, for numbers or flat arrays."""
        return for_each_design(FormulaKernel(self, names), names, inputs, 256, **labels)

    def unrounded(self, inputs: Inputs, variables: Sequence[str], **labels: Any) -> Answers:
        """For a user's objective: `formula`, with sizes that are not whole."""
        raise NotImplementedError

    def smooth_power(
        self, point: OperatingPoint, inputs: Inputs, test: Plan, **labels: Any
    ) -> Array:
        """Pure JAX, for a search: the chance of success with `n`, as near the truth as is known."""
        raise NotImplementedError

    def smooth_size(
        self, point: OperatingPoint, inputs: Inputs, test: Plan, **labels: Any
    ) -> Array:
        """The unrounded size at which `smooth_power` is on target."""
        return self.size_and_slack(point, inputs, test)[0]

    def refined_points(self, inputs: Collection[str], analyses: Collection[str]) -> int:
        """How many designs go in one call of a kernel that computes a smooth power or size."""
        return self.tile_points

    def size_and_slack(
        self, point: OperatingPoint, inputs: Inputs, test: Plan
    ) -> tuple[Array, Array]:
        """For `optimize`: the unrounded size, and a number that is negative where it has none."""
        raise NotImplementedError

    # How its data are drawn and judged, for `Simulation`. Each input is a column of designs.

    def draw(self, keys: Keys, inputs: Inputs, capacity: int, **labels: Any) -> Any:
        """The data of studies of `n` patients. Follow-up has room for `capacity` exits."""
        raise NotImplementedError

    def verdict(self, data: Any, inputs: Inputs, **labels: Any) -> Array:
        """1 or true where a study shows what it set out to show, -1 for the opposite, else 0."""
        raise NotImplementedError

    def most_exits(self, inputs: Inputs, **labels: Any) -> Any:
        """The events and losses that a study may have, if its patients are followed in time."""
        return 0

    # Its true power. Here each input is a flat NumPy array, and so is each of `power_needs`.

    def power_methods(self, designs: Columns, **labels: Any) -> list[PowerMethod]:
        """The better ones first. `TruePower` picks among them."""
        return [Simulation(self, designs, labels)]

    def scaled_methods(self, designs: Columns, **labels: Any) -> list[PowerMethod]:
        """With clusters or covariates: those of the plain study, scaled as the variance is."""
        methods = self.power_methods(without(designs, INFLATING), **labels)
        return Scaled.each(methods, designs, self.inflation(designs))

    def inflation(self, designs: Columns) -> np.ndarray:
        """The factor in the variance. A design effect under 1 cannot be verified, and is 1."""
        inputs = {name: designs[name] for name in INFLATING if name in designs}
        inputs["design_effect"] = np.maximum(designs.get("design_effect", 1), 1)
        return for_each_design(_inflation_kernel, ("variance",), inputs)["variance"]

    def true_power(self, designs: Mapping[str, Any], **labels: Any) -> TruePower:
        """For numbers or flat arrays."""
        arrays = np.broadcast_arrays(*(np.atleast_1d(v).astype(float) for v in designs.values()))
        columns = dict(zip(designs, arrays, strict=True))
        methods = (
            self.power_methods if columns.keys().isdisjoint(INFLATING) else self.scaled_methods
        )
        return TruePower(methods(columns, **labels), arrays[0].size, columns.get(SAME_AS))

    def verifies_grids(self, inputs: Collection[str]) -> bool:
        """Whether, with inputs of these names, a dense grid is within its power methods' reach."""
        return False

    def has_power(self, designs: Columns) -> np.ndarray:
        """Which designs have one, given the formula's `status`."""
        return np.isin(designs["status"], (Status.ok, Status.at_bound, Status.too_large))

    def sizes_sought(self, designs: Columns) -> dict[str, SizeSought]:
        """The sizes that its power methods find, in the order of their starts."""
        return {"n_verified": SizeSought(designs[self.terms.formula_size])}

    def under_the_null(self, designs: Columns, **labels: Any) -> list[Columns]:
        """For each of its claims, the designs whose power is that claim's type I error."""
        raise NotImplementedError

    def checks_level(self, inputs: Collection[str], **labels: Any) -> bool:
        """Whether a verified size is raised until the test holds its level there.

        That is so for a default test, unless it holds its level at every size.
        """
        return False

    def has_one_test(self, inputs: Collection[str], **labels: Any) -> bool:
        """Whether every estimand has the same true power, which is then found once."""
        return False

    def count_at(self, what: str, n: np.ndarray, designs: Columns) -> np.ndarray:
        """How many cases, say, go with this size, if that is among its variables."""
        raise NotImplementedError

    def for_exact_test(self, designs: Columns, **labels: Any) -> tuple[Any, dict[str, Any]]:
        """Which designs could use a test that holds its level, and the labels that choose it."""
        raise NotImplementedError

    # Its sentences

    def size_to_plan_with(self, row: Row) -> tuple[float, bool]:
        """The verified size if there is one, or else the best that there is; and which it is."""
        known = [name for name in ("n_verified", "n_refined") if has(row, name)]
        return row[[*known, self.terms.formula_size][0]], has(row, "n_verified")

    @abc.abstractmethod
    def paragraph(self, row: Row, horizon: str | None = None) -> str:
        """For a study protocol. A blank line may part it."""

    def protocol(
        self,
        row: Row,
        cautions: Sequence[str],
        horizon: str | None = None,
        more: Sequence[str] = (),
    ) -> str:
        """Its paragraphs, with any `more` sentences and then the row's cautions."""
        warned = [*["Cautions:"] * bool(cautions), *cautions]
        return paragraphs([self.paragraph(row, horizon), *more], warned)

    def table(self, rows: Sequence[Row]) -> str | None:
        """One design for a terminal, if it has a table of its own."""
        return None

    def side_table(self, row: Row, n: float) -> SideTable | None:
        """What the terminal and the report show beside one design that has `n` patients."""
        return None

    # For a report, if its terms say that it has one

    @property
    def sums_quickly(self) -> bool:
        """Whether a report can wait for a search on its true power."""
        return False

    def share_known(self, row: Row) -> float:
        """Of its patients, those whose outcome at the horizon will be known; or a little under."""
        return 1 - row.get("censoring", 0)

    def aim(self, row: Row) -> str:
        raise NotImplementedError

    def hypotheses(self, row: Row) -> Iterator[tuple[str, str]]:
        """Lines for the table of assumptions."""
        raise NotImplementedError

    def advantages(self, row: Row) -> dict[str, float]:
        """How far each measure is above another test's. Without these it is judged on its own."""
        return {}

    def power_curve(self, row: Row, sizes: np.ndarray) -> tuple[np.ndarray, list[str]]:
        """Which of these sizes to draw, and the variables that hold their true power."""
        raise NotImplementedError


@dataclass(frozen=True)
class FormulaKernel:
    study: Study
    variables: tuple[str, ...]
    dtype: str = "float64"

    def __call__(self, inputs: Inputs, **labels: Any) -> Answers:
        return self.study.formula(inputs, self.variables, self.dtype, **labels)
