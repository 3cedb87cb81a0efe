"""The model of a kind of study. docs/architecture.md has the recipe for one more."""

import abc
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Generic, NamedTuple, Protocol, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._engine.call import for_each_design
from .._engine.problem import DENSE_POINTS, Answers, Inputs
from .._errors import unknown
from .._power.columns import SAME_AS, Columns, as_columns
from .._power.method import PowerMethod
from .._power.simulator import Experiment, Simulation
from .._power.true_power import SizeSought, TruePower
from .._vocabulary.flags import Status
from ..core import Estimand, OperatingPoint, Plan, round_up
from ..core.wald import upper_power
from .common import point_of
from .sampling import COHORT, SCHEMES, SamplingScheme
from .terms import Terms
from .worth import cost_per_enrolled, net_benefit, worth_variables


class HasTest(Protocol):
    """What every study's design has: the planned test's critical value, null and target."""

    @property
    def test(self) -> Plan: ...


Design = TypeVar("Design", bound=HasTest)
Rounding = Callable[[Array], Array]

# A hidden input, which is 0 at a cutoff that only other assays of an ROC table have.
IS_LISTED = "is listed"
_FORMULAS_AT_ONCE = 256  # designs in one call of `formula_at`, unless its caller has many more


class Variables(NamedTuple):
    """The names of what a study can compute, without `status`."""

    formula: tuple[str, ...]
    verified: tuple[str, ...]  # by its true power; `_questions/size.py` says what the names mean
    on_request: tuple[str, ...] = ()  # more of those, which are computed only if they are named
    details: tuple[str, ...] = ()  # those of the verified ones that its own `details` gives


class Traits(NamedTuple):
    """What the questions may assume of a study's true power, before they compute any."""

    may_simulate: bool = True  # whether some designs may have no sum
    checks_level: bool = False  # whether a size is raised until the test holds its level there
    only_rises: bool = True  # whether a higher Se, or a higher Sp, never loses power
    is_capped: bool = False  # whether a better test may break its `Slack.limits` or events floor
    has_one_test: bool = False  # whether every estimand has the same power, which is found once
    shares_sums: bool = False  # whether designs share their work, so that a dense grid is in reach
    most_summed: float = np.inf  # patients: a search that only sums refuses a larger `n`
    smooth_at_once: int = 256  # designs whose refined sizes go in one call

    @classmethod
    def of_all(cls, each: Sequence["Traits"]) -> "Traits":
        """Return what may be assumed of a grid whose labels give studies with these traits."""
        return cls(
            any(traits.may_simulate for traits in each),
            any(traits.checks_level for traits in each),
            all(traits.only_rises for traits in each),
            any(traits.is_capped for traits in each),
            all(traits.has_one_test for traits in each),
            all(traits.shares_sums for traits in each),
            min(traits.most_summed for traits in each),
            min(traits.smooth_at_once for traits in each),
        )


class Slack(NamedTuple):
    """How far a design is from two kinds of failure. Each number is negative past its failure."""

    limits: Any = jnp.inf  # the study cannot have this test: it is no better than chance, say
    aim: Any = jnp.inf  # the test falls short of what is to be shown, so that no size is enough

    @property
    def least(self) -> Array:
        return jnp.minimum(self.limits, self.aim)


@dataclass(frozen=True)
class Study(abc.ABC, Generic[Design]):
    """A kind of study, with whatever is chosen for it by name.

    It has two powers. The smooth one is pure JAX for one `Design`, a named tuple of the study's
    own, and the questions climb it and find its roots. The true one is for columns of designs, and
    finishes their answers. A study must write the five abstract methods; the others have defaults.

    It is hashable, and JAX takes it as static. `inputs` are one design's numbers, by name.
    """

    terms: ClassVar[Terms]
    power_needs: ClassVar[tuple[str, ...]] = ()  # the formula's variables that its true power reads
    must_be_verified: ClassVar[bool] = True  # whether a size past its methods' reach is `too_large`
    formulas_at_once: ClassVar[int] = DENSE_POINTS  # designs in one call of its formula
    simulated_unasked: ClassVar[int] = 16  # cells, which take seconds; more must be asked for

    sampling: SamplingScheme = COHORT
    estimand: Estimand | None = None  # the effect that it tests, if any
    analysis: str = ""  # the planned test, if it offers a choice

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        jax.tree_util.register_static(cls)

    @classmethod
    def chosen(cls, given: Mapping[str, Any]) -> Self:
        """Make the study that a call's arguments describe, or refuse those that do not go together.

        Choices that may be dimensions of a grid, such as the estimand, are set by `labelled`.
        """
        name = given.get("sampling", COHORT.name)
        if not isinstance(name, str) or name not in SCHEMES:
            raise unknown("sampling", name, SCHEMES)
        SCHEMES[name].check(given)
        return cls(SCHEMES[name])

    @property
    def coordinates(self) -> dict[str, str]:
        """The choices that `chosen` made, as a result records them. Defaults are left out."""
        return self.sampling.coordinates

    def traits(self, inputs: Collection[str]) -> Traits:
        """Describe its true power for designs whose inputs have these names."""
        return Traits()

    def attributes(self, name: str) -> dict[str, Any]:
        """Return the CF attributes of one of its inputs or variables."""
        return self.terms.attributes(name)

    def why_not(self, question: str) -> str | None:
        """Say why this question, named by its function, cannot be asked of it; None if it can."""
        return None

    # Its formula, in pure JAX

    @abc.abstractmethod
    def variables(self, inputs: Collection[str]) -> Variables:
        """Name what it can compute from inputs with these names."""

    @abc.abstractmethod
    def formula(
        self,
        inputs: Inputs,
        variables: Sequence[str],
        dtype: str = "float64",
        whole: Rounding = round_up,
    ) -> Answers:
        """Compute at least these variables, and `status`. `whole` rounds each size."""

    # Its smooth power, in pure JAX. A study with several formulas goes by the one that `rule`
    # names; docs/questions.md lists the rules.

    @abc.abstractmethod
    def design(self, inputs: Inputs, point: OperatingPoint, test: Plan) -> Design:
        """Gather one design's numbers. A search moves `point`, and makes `test` only once."""

    @abc.abstractmethod
    def smooth_size(self, design: Design, rule: str = "refined") -> Array:
        """Return the unrounded size at which the smooth power is on target, with any floor."""

    def smooth_power(self, design: Design, n: Array, rule: str = "refined") -> Array:
        """Return the chance of success with `n` patients, which need not be whole.

        By default it is the power of a z test that is on target at the smooth size.
        """
        mean = design.test.noncentrality * jnp.sqrt(n / self.smooth_size(design, rule))
        return upper_power(mean, design.test)

    def slack(self, design: Design) -> Slack:
        """Say how far the design is from having no size."""
        return Slack()

    # Its true power. `designs` has a column for each input, and for each of `power_needs`.

    @abc.abstractmethod
    def experiment(self) -> Experiment:
        """Return how the simulator draws its data and judges them."""

    def power_methods(self, designs: Columns) -> list[PowerMethod]:
        """Return the ways to find its true power, the better ones first."""
        return [Simulation(self.experiment(), designs)]

    def averaged_power_method(self, design: Columns) -> PowerMethod:
        """Return the way to average one design's power over the posteriors of a pilot's counts."""
        return Simulation(self.experiment(), design)

    def has_power(self, designs: Columns) -> np.ndarray:
        """Say which designs have a true power, given the formula's `status`."""
        return np.isin(designs["status"], (Status.ok, Status.at_bound, Status.too_large))

    def sizes_sought(self, designs: Columns) -> dict[str, SizeSought]:
        """Say where the search for each of its verified sizes starts, the lowest start first."""
        return {"n_verified": SizeSought(designs[self.terms.formula_size])}

    def under_the_null(self, designs: Columns) -> list[Columns]:
        """Return, for each hypothesis that it tests, designs whose power is the type I error."""
        return []

    def details(self, designs: Columns, verified: np.ndarray) -> Answers:
        """Compute its `Variables.details`, for designs with these verified sizes."""
        return {}


AnyStudy = TypeVar("AnyStudy", bound=Study)


def labelled(study: AnyStudy, labels: Mapping[str, Any]) -> AnyStudy:
    """Return the study with one cell's labels: its estimand, its analysis or its measure."""
    return replace(study, **labels)


def formula_and_worth(
    study: Study,
    inputs: Inputs,
    variables: Sequence[str],
    dtype: str = "float64",
    whole: Rounding = round_up,
) -> Answers:
    """Compute a study's `formula`, for variables that may include `net_benefit` and `cost`."""
    own = [name for name in variables if name not in worth_variables(inputs)]
    if "cost" in variables:
        own.append("n_enrol")
    answers = study.formula(inputs, own, dtype, whole)
    if "cost" in variables:
        answers["cost"] = answers["n_enrol"] * cost_per_enrolled(study.sampling, inputs)
    if "net_benefit" in variables:
        answers["net_benefit"] = net_benefit(inputs, point_of(inputs))
    return answers


@dataclass(frozen=True)
class FormulaKernel:
    """A study's formula as a kernel of one design."""

    study: Study
    variables: tuple[str, ...]
    dtype: str = "float64"

    def __call__(self, inputs: Inputs, **labels: Any) -> Answers:
        study = labelled(self.study, labels)
        answers = formula_and_worth(study, inputs, self.variables, self.dtype)
        if IS_LISTED in inputs and "status" in answers:
            absent = jnp.uint8(Status.not_applicable)
            answers["status"] = jnp.where(inputs[IS_LISTED] > 0, answers["status"], absent)
        return answers


def formula_at(
    study: Study,
    inputs: Inputs,
    *names: str,
    width: int = _FORMULAS_AT_ONCE,
    shared: tuple[str, ...] = (),
) -> dict[str, np.ndarray]:
    """Compute these variables of a study's formula, for numbers or flat arrays.

    `width` and `shared` only save time, and are those of `for_each_design`.
    """
    return for_each_design(FormulaKernel(study, names), names, inputs, width, shared)


def true_power(study: Study, designs: Mapping[str, Any]) -> TruePower:
    """Return a study's true power for designs that are given as numbers or flat arrays."""
    columns = as_columns(designs)
    return TruePower(study.power_methods(columns), columns.get(SAME_AS))
