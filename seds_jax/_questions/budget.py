"""Chooses the best place on a curve that a budget of patients can afford.

Sizes are jagged along a curve, so a climb could not promise to stay within a budget, or that more
budget is never worse. Instead each problem has places that do not depend on the budget, ranked by
the objective. A budget takes the first that it can afford, and then moves towards a better
neighbour by halving. All the budgets of one problem share that work.
"""

from typing import NamedTuple

import numpy as np

from .places import NODES, Places, Scores

_PEAKS, _PEAK_ROUNDS = 2, 10  # so many peaks are each narrowed to 1e-8 of the curve
_NEAR_A_LIMIT = 1e-6  # in slack, which is in rates or thresholds
# A verified size is over the smooth one divided by this, less so many patients: closely for the
# refined size, and widely for a formula's. These spare places from being verified.
_REFINED_MARGIN, _FORMULA_MARGIN, _SPARE_PATIENTS = 1.1, 2.0, 3
_LEAST_TRIALS, _LEAST_ROUNDS = 16, 3  # in the search for the least size; judgements
_HALVINGS = 8  # of a step of the scan, which leaves well under a patient
# A smooth size ends within so much of a patient of its budget, and so above any lesser budget.
_SMOOTH_ACCURACY, _MOST_SECANTS = 0.9, 24


def picked(values: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Return one value from each row."""
    return values[np.arange(len(values)), positions]


def _with_peaks(places: Places, nodes: np.ndarray) -> tuple[np.ndarray, Scores]:
    """Score the first scan, and add to it the tops of its best peaks."""
    problems = np.arange(len(nodes))
    scores = places.scores(problems, nodes)
    if places.curve.rows:
        return nodes, scores
    rank = np.pad(scores.ranking.argsort(axis=1), [(0, 0), (1, 1)], constant_values=NODES)
    is_peak = (rank[:, 1:-1] < rank[:, :-2]) & (rank[:, 1:-1] < rank[:, 2:])
    peaks = np.where(is_peak, rank[:, 1:-1], NODES + rank[:, 1:-1]).argsort(axis=1)[:, :_PEAKS]

    def at_peaks(values: np.ndarray) -> np.ndarray:
        return np.take_along_axis(values, peaks, 1).reshape(-1, 1)

    def score(trials: np.ndarray) -> Scores:
        return places.scores(problems.repeat(_PEAKS), trials)

    start = at_peaks(nodes), Scores(*map(at_peaks, scores))
    reach = 2 * np.abs(at_peaks(np.gradient(nodes, axis=1)))
    tops, at_tops = places.narrowed(score, start, reach, _PEAK_ROUNDS)
    nodes, value, slack = (
        np.hstack([old, new.reshape(-1, _PEAKS)])
        for old, new in zip((nodes, *scores), (tops, *at_tops), strict=True)
    )
    return nodes, Scores(value, slack)


class Choice(NamedTuple):
    """Each cell's place, which is NaN if it has none, with what is known of it."""

    place: np.ndarray
    size: np.ndarray  # that serves every case
    is_on_budget: np.ndarray  # whether the budget keeps out a better place
    is_on_limit: np.ndarray  # whether a clinical limit does
    least_size: np.ndarray  # at any place, where the budget is too small for that; else NaN


class Frontier:
    """Holds the ranked places of some problems, and their sizes as far as those are known."""

    def __init__(self, places: Places, nodes: np.ndarray, *, verifies: bool) -> None:
        self._places = places
        self._verifies = verifies
        self._size_at = places.verified_sizes if verifies else places.smooth_sizes
        self._margin = _REFINED_MARGIN if places.study.terms.is_refined else _FORMULA_MARGIN
        self._problems = np.arange(len(nodes))
        self._scan = nodes
        self._nodes, self._scores = _with_peaks(places, nodes)
        self._sizes = np.where(self._scores.is_allowed, np.nan, np.inf)  # NaN until it is found
        self._smooth = np.zeros(self._nodes.shape)  # so no place is ruled out before `_size_all`

    def _size_all(self) -> None:
        """Find the smooth size at every place that is allowed."""
        rows, columns = np.nonzero(self._scores.is_allowed)
        self._smooth[:] = np.inf
        self._smooth[rows, columns] = self._places.smooth_sizes(rows, self._nodes[rows, columns])
        if not self._verifies:
            self._sizes = self._smooth.copy()

    def _find_sizes(self, wanted: np.ndarray) -> None:
        """Find the sizes that are not yet known, of the places that are marked as `wanted`."""
        rows, columns = np.nonzero(wanted & np.isnan(self._sizes))
        if rows.size:
            self._sizes[rows, columns] = self._size_at(rows, self._nodes[rows, columns])

    def _sizes_if_allowed(self, rows: np.ndarray, places: np.ndarray) -> tuple[np.ndarray, Scores]:
        """Return the size and the scores at each row's place. Outside the limits it is inf."""
        pairs, which = np.unique(np.column_stack([rows, places]), axis=0, return_inverse=True)
        rows, places = pairs[:, 0].astype(int), pairs[:, 1]
        value, slack = (each[:, 0] for each in self._places.scores(rows, places[:, None]))
        sizes = np.full(rows.size, np.inf)
        is_allowed = slack >= 0
        if is_allowed.any():
            sizes[is_allowed] = self._size_at(rows[is_allowed], places[is_allowed])
        which = which.ravel()
        return sizes[which], Scores(value[which], slack[which])

    def _add_least(self) -> np.ndarray:
        """Add the place of each problem's least size as its last one, and return that size."""
        self._size_all()
        order = self._nodes.argsort(axis=1)
        smooth = np.take_along_axis(self._smooth, order, 1)
        is_near = smooth <= self._margin * smooth.min(axis=1, keepdims=True)
        strides = np.ceil(is_near.sum(axis=1, keepdims=True) / _LEAST_TRIALS)
        wanted = np.zeros(smooth.shape, bool)
        np.put_along_axis(wanted, order, is_near & (is_near.cumsum(axis=1) % strides == 0), 1)
        wanted[self._problems, self._smooth.argmin(axis=1)] = True
        self._find_sizes(wanted)
        first = np.where(wanted, self._sizes, np.inf).argmin(axis=1)

        def score(trials: np.ndarray) -> Scores:
            rows = self._problems.repeat(trials.shape[1])
            sizes = self._sizes_if_allowed(rows, trials.ravel())[0].reshape(trials.shape)
            return Scores(-sizes, np.zeros(trials.shape))

        start = picked(self._nodes, first)[:, None]
        gaps = np.abs(self._scan - start)
        step = np.sort(gaps, axis=1)[:, :3].max(axis=1)  # of the first scan, there
        known = Scores(-picked(self._sizes, first)[:, None], np.zeros(start.shape))
        place, least = self._places.narrowed(
            score, (start, known), 2 * strides * step[:, None], _LEAST_ROUNDS
        )
        scores = self._places.scores(self._problems, place)
        self._nodes = np.hstack([self._nodes, place])
        self._scores = Scores(*(np.hstack(pair) for pair in zip(self._scores, scores, strict=True)))
        self._sizes = np.hstack([self._sizes, -least.value])
        self._smooth = np.hstack([self._smooth, np.zeros(place.shape)])
        return -least.value[:, 0]

    def _first_affordable(self, rows: np.ndarray, most: np.ndarray) -> np.ndarray:
        """Return for each cell the position of the best place with at `most` so many patients.

        `rows` has each cell's problem. The position is -1 if there is no such place.
        """
        ranking = self._scores.ranking[rows]
        reach = self._margin * most[:, None] + _SPARE_PATIENTS
        may_do = self._smooth[rows[:, None], ranking] <= reach
        batch = 2
        while True:
            sizes = self._sizes[rows[:, None], ranking]
            is_open = may_do & ~(sizes > most[:, None])
            first = is_open.argmax(axis=1)
            is_unsettled = is_open.any(axis=1) & np.isnan(picked(sizes, first))
            if not is_unsettled.any():
                return np.where(is_open.any(axis=1), picked(ranking, first), -1)
            cells, ranks = np.nonzero(
                is_open & (is_open.cumsum(axis=1) <= batch) & is_unsettled[:, None]
            )
            wanted = np.zeros(self._nodes.shape, bool)
            wanted[rows[cells], ranking[cells, ranks]] = True
            self._find_sizes(wanted)
            batch *= 2

    def _better_neighbours(self, rows: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        """Return the position of the better place beside each `chosen` one, or else its own."""
        nodes = self._nodes[rows]
        values = np.where(self._scores.is_allowed, self._scores.value, -np.inf)[rows]
        gaps = nodes - picked(nodes, chosen)[:, None]
        sides = [np.where(way * gaps > 0, way * gaps, np.inf) for way in (-1, 1)]
        beside = [
            np.where(each.min(axis=1) < np.inf, each.argmin(axis=1), chosen) for each in sides
        ]
        options = np.column_stack([chosen, *beside])
        return picked(options, np.take_along_axis(values, options, 1).argmax(axis=1))

    def _towards_better(
        self, rows: np.ndarray, chosen: np.ndarray, most: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Move each chosen place as far towards a better one as its budget allows, with its size.

        Halving keeps a greater budget at least as far. A smooth size is followed by its chords.
        """
        far = self._better_neighbours(rows, chosen)
        near_place, far_place = self._nodes[rows, chosen], self._nodes[rows, far]
        near_size, far_size = self._sizes[rows, chosen], self._sizes[rows, far]
        value = self._scores.value[rows, chosen]
        aim = most - _SMOOTH_ACCURACY / 2
        for step in range(_HALVINGS if self._verifies else _MOST_SECANTS):
            is_open = near_place != far_place
            share = np.full(rows.size, 0.5)
            if not self._verifies:
                is_open &= near_size < most - _SMOOTH_ACCURACY
                if step < 4 or step % 2:  # chords alone would crawl along a kink
                    with np.errstate(all="ignore"):
                        chord = np.log(aim / near_size) / np.log(far_size / near_size)
                    share = np.where((chord > 0) & (chord < 1), chord, share)
            cells = np.flatnonzero(is_open)
            if not cells.size:
                break
            trials = (near_place + share * (far_place - near_place))[cells]
            sizes, scores = self._sizes_if_allowed(rows[cells], trials)
            moves = (sizes <= most[cells]) & (scores.value >= value[cells])
            nearer, farther = cells[moves], cells[~moves]
            near_place[nearer], near_size[nearer] = trials[moves], sizes[moves]
            value[nearer] = scores.value[moves]
            far_place[farther], far_size[farther] = trials[~moves], sizes[~moves]
        return near_place, near_size

    def _is_on_limit(self, rows: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        """Say whether a clinical limit keeps out a better place than each chosen one."""
        value, slack = self._scores
        if not self._places.curve.rows:
            return slack[rows, chosen] < _NEAR_A_LIMIT
        best_of_all = np.where(np.isfinite(value), value, -np.inf).max(axis=1)
        return best_of_all[rows] > value[rows, chosen]

    def choose(self, rows: np.ndarray, most: np.ndarray, *, seeks_least: bool) -> Choice:
        """Choose a place for each cell, of a problem in `rows`, with at `most` so many patients.

        That is the place of the least size if the objective `seeks_least`, and else the best.
        """
        best = self._scores.ranking[:, 0]
        least = np.full(best.size, np.nan)
        chosen = best[rows]
        if seeks_least:
            least = self._add_least()
            chosen = np.where(least[rows] <= most, self._nodes.shape[1] - 1, -1)
        else:
            self._find_sizes(np.arange(self._nodes.shape[1]) == best[:, None])
            if (self._sizes[rows, chosen] > most).any():
                least = self._add_least()
                chosen = self._first_affordable(rows, most)
        has_place = (chosen >= 0) & self._scores.is_allowed[rows, chosen]
        is_on_budget = has_place & (self._sizes[rows, best[rows]] > most) & (not seeks_least)
        place, size = self._nodes[rows, chosen], self._sizes[rows, chosen]
        if is_on_budget.any() and not self._places.curve.rows:
            place[is_on_budget], size[is_on_budget] = self._towards_better(
                rows[is_on_budget], chosen[is_on_budget], most[is_on_budget]
            )
        least_size = np.where(has_place | np.isinf(least[rows]), np.nan, least[rows])
        place = np.where(has_place, place, np.nan)
        return Choice(place, size, is_on_budget, self._is_on_limit(rows, chosen), least_size)
