"""The rest of the package asks a study, and never asks which one it is."""

import ast
import collections
import re

import pytest
from support import ROOT

import seds_jax as sj

PACKAGE = ROOT / "seds_jax"
TREES = {
    path.relative_to(PACKAGE): ast.parse(path.read_text()) for path in sorted(PACKAGE.rglob("*.py"))
}


def without_docstrings(tree):
    class Stripper(ast.NodeTransformer):
        def visit_Expr(self, node):
            return ast.Pass() if isinstance(node.value, ast.Constant) else node

    return ast.unparse(Stripper().visit(ast.parse(ast.unparse(tree))))


def test_only_the_studies_their_formulas_and_the_vocabulary_name_a_sampling():
    naming = {
        path.parts[0]
        for path, tree in TREES.items()
        if re.search("nested|case.?control|cohort", without_docstrings(tree), re.IGNORECASE)
    }
    assert naming == {"_studies", "core", "_vocabulary"}


def test_no_two_classes_share_a_name():
    names = collections.Counter(
        node.name.lstrip("_")
        for tree in TREES.values()
        for node in tree.body
        if isinstance(node, ast.ClassDef)
    )
    assert [name for name, count in names.items() if count > 1] == []


@pytest.mark.filterwarnings("ignore::seds_jax.DesignWarning")
@pytest.mark.parametrize("function", [sj.design, sj.sweep])
def test_the_verified_size_is_a_variable_like_any_other(function, tmp_path):
    grid = {"se": [0.1, 0.4, 0.82], "sp": 0.82, "prevalence": 0.05, "estimand": "logHR"}
    names = ["n_verified", "n_verified_power", "n_verified_type1_upper", "exact_power"]
    cube = function(**grid, variables=names, store=tmp_path / "c.zarr")
    assert cube.n_verified[1] == 681 and cube.n_verified[0].isnull()
    assert abs(cube[names] - sj.exact(**grid)[names]).max().to_dataarray().max() < 1e-12
