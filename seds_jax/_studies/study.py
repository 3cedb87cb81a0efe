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
from .._errors import InputError, unknown
from .._power.method import Columns, PowerMethod, SizeRule, as_columns
from .._power.simulator import Experiment, Simulation
from .._power.true_power import SAME_AS, TruePower
from .._vocabulary.flags import Status
from .._vocabulary.inputs import INFLATING
from .._vocabulary.variables import LEADING, SIMULATED_ONLY
from .._words.phrases import Row, has
from ..core import Estimand, OperatingPoint, Plan
from .patients import has_clusters
from .sampling import COHORT, SCHEMES, SamplingScheme
from .schedule import is_followed_in_time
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
    simulated_unasked: ClassVar[int] = 16  # cells; more must be asked for by a variable's name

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
        """Those that its power methods give. `_questions/size.py` says what the names mean."""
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

    # Its true power. Here each input is a flat NumPy array, and so is each of `power_needs`.

    @abc.abstractmethod
    def experiment(self, **labels: Any) -> Experiment:
        """How the simulator draws its data and judges them."""

    def power_methods(self, designs: Columns, **labels: Any) -> list[PowerMethod]:
        """The better ones first. `TruePower` picks among them."""
        return [Simulation(self.experiment(**labels), designs)]

    def check_verifiable(self, inputs: Columns, labels: Mapping[str, Collection[Any]]) -> None:
        """Refuse clusters together with what their model lacks. The arrays may have any shape."""
        if not has_clusters(inputs).any():
            return
        others = {
            "censoring": is_followed_in_time(inputs),
            "covariates": not inputs.keys().isdisjoint(INFLATING),
            f"{self.sampling.in_words} sampling": not self.sampling.takes_clusters,
            "the measure auc": "auc" in labels.get("measure", ()),
        }
        for name, is_given in others.items():
            if is_given:
                raise InputError(
                    f"no method verifies a size for clusters together with {name}: drop one of "
                    f"them. The formula's size, {self.terms.formula_size}, can be asked for alone "
                    "in variables, and may fall short"
                )

    def true_power(self, designs: Mapping[str, Any], **labels: Any) -> TruePower:
        """For numbers or flat arrays."""
        columns = as_columns(designs)
        self.check_verifiable(columns, {name: [value] for name, value in labels.items()})
        methods = self.power_methods(columns, **labels)
        return TruePower(methods, columns["alpha"].size, columns.get(SAME_AS))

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
