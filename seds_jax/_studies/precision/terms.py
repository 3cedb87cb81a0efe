"""The names of a study of precision, and where its results are weak."""

from ..terms import Concerns, ResultCells, Terms


class PrecisionTerms(Terms):
    function, formula_size = "precision", "n_needed"
    marks = ("measure", "n_needed")
    sizes = ("n_needed", "n_wilson")
    stated_inputs = ("half_width",)

    def weaknesses(self, cells: ResultCells) -> Concerns:
        return {
            "Wald's interval is too narrow for a rate so near 0 or 1: plan with Wilson's size.": (
                cells["n_wilson"] > 1.1 * cells["n_needed"]
            )
        }


PRECISION_TERMS = PrecisionTerms()
