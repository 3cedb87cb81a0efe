"""Scans, narrows and verifies places along a curve, for problems that each have several cases.

A place is a `Curve.shared_place`. Arrays of them have a row for each problem.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._engine.call import for_each_design
from .._engine.problem import Answers, Inputs
from .._studies.study import Study
from .._studies.verification import Verifier
from .cases import Cases
from .curves import Curve
from .objectives import signed_value
from .scoring import OwnObjective, Scorer

NODES = 129  # in the first scan of a continuous curve, as many as `Scorer.best` has for a size
_AROUND = np.array([-3, -2, -1, 1, 2, 3]) / 4  # where a round looks, in units of its reach
_ON_A_LIMIT = 1e-12  # a place that is so near a limit meets it
_WIDTH = 64  # places in one call of a kernel; a judgement, since most calls have few


@dataclass(frozen=True)
class _AtPlace:
    """A kernel for one case at a `place`: a design's variables, and the search's own.

    Those are the `signed_value` as "value", the unrounded smooth "size", the "slack" of the limits,
    and the derivatives "value slope" and "size slope" in the place.
    """

    study: Study
    curve: Curve
    objective: str | OwnObjective
    variables: tuple[str, ...]

    def __call__(self, inputs: Inputs) -> Answers:
        scorer = Scorer(self.study, self.curve, self.objective)
        held = scorer.hold(inputs)
        if "share" in inputs:
            x = held.span.low * (1 - inputs["share"]) + held.span.high * inputs["share"]
            return {"place": self.curve.shared_place(x, held.span), **self.curve.facts(held.span)}

        def scores(place: Array) -> Answers:
            x, span, inside = self.curve.pinned(place, inputs, held.span)
            merit, slack = scorer.score(x, held._replace(span=span))
            design = self.study.design(inputs, self.curve.point(x, span), held.test)
            return {
                "value": signed_value(self.objective, merit),
                "size": self.study.smooth_size(design),
                "slack": jnp.minimum(slack, inside + _ON_A_LIMIT),
            }

        place = inputs["place"]
        if "value" in self.variables or "size" in self.variables:
            return scores(place)
        if "value slope" in self.variables:
            found, slopes = jax.jvp(scores, (place,), (jnp.ones_like(place),))
            return {"value slope": slopes["value"], "size slope": slopes["size"] / found["size"]}
        x, span, _ = self.curve.pinned(place, inputs, held.span)
        described = scorer.described(x, held._replace(span=span), self.variables)
        return {**described, **self.curve.facts(span)}


class Scores(NamedTuple):
    """The scores of some places, over all their cases."""

    value: np.ndarray  # the objective, in the worst case or on average; more is better
    slack: np.ndarray  # the least; -inf where there is no value

    @property
    def is_allowed(self) -> np.ndarray:
        return self.slack >= 0

    @property
    def ranking(self) -> np.ndarray:
        """Each row's positions, the best first; then those outside the limits, nearest first."""
        goal = np.where(self.is_allowed, self.value, self.slack)
        return np.lexsort([-goal, ~self.is_allowed], axis=-1)


@dataclass(frozen=True)
class Places:
    """Evaluates places for some problems. Their `inputs` have a column for each case."""

    study: Study
    curve: Curve
    objective: str | OwnObjective
    cases: Cases
    inputs: dict[str, np.ndarray]

    def by_case(
        self, names: Collection[str], rows: np.ndarray, **each: np.ndarray
    ) -> dict[str, np.ndarray]:
        """Compute variables of `_AtPlace` for the problems in `rows`, with a column for each case.

        `each` holds the "place" for each of those rows, and any other input of its own.
        """
        columns = {name: values[rows].ravel() for name, values in self.inputs.items()}
        columns |= {name: values.repeat(self.cases.size) for name, values in each.items()}
        names = tuple(dict.fromkeys(names))
        kernel = _AtPlace(self.study, self.curve, self.objective, names)
        found = for_each_design(kernel, names, columns, _WIDTH)
        return {name: values.reshape(-1, self.cases.size) for name, values in found.items()}

    def scores(self, rows: np.ndarray, places: np.ndarray) -> Scores:
        """Score the places, of which there is a row for each problem in `rows`."""
        each = rows.repeat(places.shape[1])
        found = self.by_case(("value", "slack"), each, place=places.ravel())
        value = self.cases.means(found["value"]).min(axis=1)
        slack = found["slack"].min(axis=1)
        slack[np.isnan(slack) | ((slack >= 0) & ~np.isfinite(value))] = -np.inf
        return Scores(value.reshape(places.shape), slack.reshape(places.shape))

    def smooth_sizes(self, rows: np.ndarray, places: np.ndarray) -> np.ndarray:
        """Return the cases' greatest smooth size at each row's place; inf if one has none."""
        # A few are padded to a batch, which has a compiled program sooner than a single place has.
        padded = np.resize(np.arange(rows.size), max(rows.size, _WIDTH) if rows.size else 0)
        found = self.by_case(["size"], rows[padded], place=places[padded])
        sizes = found["size"][: rows.size].max(axis=1)
        return np.where(np.isnan(sizes), np.inf, sizes)

    def verified_sizes(self, rows: np.ndarray, places: np.ndarray) -> np.ndarray:
        """Return the least size that is verified for every case at each row's place, or inf."""
        study, count = self.study, self.cases.size
        there = self.by_case((*study.power_needs, study.terms.formula_size), rows, place=places)
        designs = {name: values[rows] for name, values in self.inputs.items()} | there
        verifier = Verifier(study, {name: values.ravel() for name, values in designs.items()})
        sought = study.sizes_sought(verifier.designs)["n_verified"]
        sizes = verifier.size(sought).n
        # The power is jagged in n, so a case must be verified again at another's greater size.
        while True:
            greatest = sizes.reshape(-1, count).max(axis=1).repeat(count)
            start = np.where(sizes < greatest, greatest, np.nan)
            if np.isnan(start).all():
                return np.nan_to_num(greatest[::count], nan=np.inf)
            raised = verifier.size(sought._replace(start=start, guess=start)).n
            sizes = np.where(np.isnan(start), sizes, raised)

    def first_scan(self) -> tuple[np.ndarray, np.ndarray]:
        """Return rising places that span each problem's curve, and whether that is at chance."""
        count = len(self.inputs["alpha"])
        shares = np.linspace(0, 1, 2 if self.curve.rows else NODES)
        rows = np.arange(count).repeat(shares.size)
        found = self.by_case(("place", "chance"), rows, share=np.tile(shares, count))
        is_at_chance = np.max(found["chance"][:: shares.size], axis=1) > 0
        if self.curve.rows:
            return np.tile(np.arange(self.curve.rows, dtype=float), (count, 1)), is_at_chance
        return found["place"][:, 0].reshape(count, NODES), is_at_chance

    def narrowed(
        self,
        score: Callable[[np.ndarray], Scores],
        start: tuple[np.ndarray, Scores],
        reach: np.ndarray,
        rounds: int,
    ) -> tuple[np.ndarray, Scores]:
        """Improve on some places by ever finer scans, each a quarter as wide as the last.

        `start` holds a column of places and their scores, and so does the result.
        """
        best, scores = start
        for _ in range(rounds):
            trials = best + reach * _AROUND
            if self.curve.rows:
                trials = trials.round()
            tried = Scores(*(np.hstack(pair) for pair in zip(scores, score(trials), strict=True)))
            first = tried.ranking[:, :1]
            best = np.take_along_axis(np.hstack([best, trials]), first, 1)
            scores = Scores(*(np.take_along_axis(each, first, 1) for each in tried))
            reach = reach / 4
        return best, scores
