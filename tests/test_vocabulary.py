"""The inputs' records, held to the signatures and the reference."""

import inspect
import re

import pytest
from support import ROOT

import seds_jax as sj
from seds_jax._arguments.studies import StudyOptions
from seds_jax._engine.run import RunOptions
from seds_jax._vocabulary.flags import Status
from seds_jax._vocabulary.inputs import INPUTS, inputs_of
from seds_jax._vocabulary.variables import CATALOGUE

FUNCTIONS = sorted({name for record in INPUTS.values() for name in record.functions.split()})
REFERENCE = (ROOT / "docs" / "reference.md").read_text()


def table(heading):
    """The rows of the first table under a heading of the reference, as their cells."""
    lines = re.search(r"(^\|.*\n)+", REFERENCE.partition(heading)[2], re.MULTILINE)[0].splitlines()
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in lines[2:]]


def names_in(cell):
    return re.findall(r"`(\w+)`", cell)


@pytest.mark.parametrize("function", FUNCTIONS)
def test_signatures_repeat_the_records(function):
    parameters = inspect.signature(getattr(sj, function)).parameters
    assert parameters.keys() - {"options", "data"} == inputs_of(function).keys()
    for name, record in inputs_of(function).items():
        default = parameters[name].default
        if default is inspect.Parameter.empty:
            # These may get their prevalence from a file.
            assert function in (
                *record.required_by.split(),
                "design",
                "sweep",
                "goals",
                "precision",
                "survival",
                "compare",
            ), name
        elif default is None and name in (*StudyOptions.__annotations__, "dropout", "target"):
            assert function not in record.required_by.split()  # the study supplies its default
        elif not isinstance(default, tuple):
            assert default == record.default and function not in record.required_by.split(), name


def test_the_reference_has_every_input_with_its_default():
    stated = {}
    for names, _, defaults in table("## Inputs"):
        values = defaults.replace("`", "").split(", ")
        stated |= dict(
            zip(names_in(names), values * 20 if len(values) == 1 else values, strict=False)
        )
    assert stated.keys() == {name for name, record in INPUTS.items() if record.functions}
    for name, record in INPUTS.items():
        assert not record.functions or record.default is None or stated[name] == str(record.default)


def test_the_reference_has_the_variables_of_a_design_and_the_status_codes():
    rows = table("## Variables of a design") + table("## The size to plan with")
    listed = {name for row in rows for name in names_in(row[0])}
    listed = {f"elasticity{name}" if name[0] == "_" else name for name in listed}
    design = sj.design(auc=0.8, threshold=0.5, prevalence=0.3, estimand="RD", sampling="nested")
    others = {"threshold", "n_verified_cases", "n_verified_cost"}
    assert listed == {*others, *design} - {"status", "n_assays"} and listed <= CATALOGUE.keys()
    codes = {names_in(name)[0]: int(code) for code, name, _ in table("why it has none.")}
    assert codes == {status.name: status.value for status in Status}


def test_the_options_that_editors_see_are_the_inputs_that_the_questions_take():
    declared = inspect.signature(sj.envelope.__wrapped__).parameters
    others = StudyOptions.__annotations__.keys() - RunOptions.__annotations__.keys()
    assert inputs_of("envelope").keys() - declared.keys() == others
