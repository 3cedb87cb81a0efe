"""Wires the page's controls to its pictures. The sliders alone hold the selected cell."""

from pathlib import Path
from typing import Any

import numpy as np
from dash import ALL, Dash, Input, Output, State, ctx, dcc, html, no_update

from .._cube.export import csv_text, tidy
from .._cube.overlays import FORMULA_SIZES, contoured, ridge_of
from .._cube.slicing import short_label
from .._errors import CubeError
from .._vocabulary.variables import in_words
from .figures import is_surface, map_figure, places, profile_figure, rate_ticks
from .page import details, page
from .source import Fit, Source
from .view import LIMITS, View, drawable, from_query, make_view, to_query

_SLIDERS = {"slider": ALL}


def _controls(kind: Any) -> list[Any]:
    return [kind(name, "value") for name in ("variable", "x", "y", "ticks", _SLIDERS, *LIMITS)]


def _caption(source: Source, view: View, fit: Fit, shape: tuple[int, ...]) -> str:
    parts = ["Click a cell to select it. Grey cells have no answer."]
    if any(view.limits.get(name, 0) > 1 for name in ("min_se", "min_sp")):
        parts.append("Give sensitivity and specificity as fractions, such as 0.7.")
    if view.limits:
        parts.append(
            f"{fit.inside.sum():,} of {fit.inside.size:,} cells meet the limits; others fade."
        )
    if fit.best is not None:
        parts.append(f"The star is the best: the {fit.criterion}.")
    if is_surface(source.cube, view) and (size := contoured(source.cube, view.variable)):
        parts.append(f"Thin lines join equal values of {in_words(source.cube[size]).lower()}.")
    if merit := ridge_of(source.cube, view.variable, view.y):
        best = "most efficient operating point" if merit == "efficiency" else "least verified size"
        parts.append(f"The orange line is the {best}.")
    if "n_verified_type1_upper" in source.cube:
        parts.append("Under white stripes the test exceeds its level.")
    if "n_verified" in source.cube:
        has_doubts = view.variable in FORMULA_SIZES and "n_final" in source.cube
    else:
        has_doubts = "refined_power" in source.cube
    if has_doubts:
        parts.append(
            "Hatched sizes lack their power, and dotted ones could not be checked. The star passes "
            "over both, unless only dotted ones are left."
        )
    elif "n_final" in source.cube and not source.cube.keys() & {"n_verified", "assurance"}:
        parts.append("The sizes are the formula's, and are unverified.")
    if (
        view.ticks == "se"
        and "threshold" in (view.x, view.y)
        and not rate_ticks(source.cube, view, "threshold")
    ):
        parts.append("Sensitivity cannot label this threshold axis, since the curve varies.")
    if source.stride(view.x) * source.stride(view.y) > 1:
        parts.append(f"The slice, and its CSV, are thinned to {shape[1]:,} x {shape[0]:,} cells.")
    return " ".join(parts)


def make_app(source: Source) -> Dash:
    app = Dash(
        __name__,
        title="seds_jax",
        update_title="",
        assets_folder=str(Path(__file__).with_name("assets")),
        suppress_callback_exceptions=True,
    )
    app.layout = html.Div([dcc.Location(id="url"), html.Div(id="page")])
    cube, dims = source.cube, [str(dim) for dim in source.cube["status"].dims]

    def view_of(variable: Any, x: Any, y: Any, ticks: Any, at: list[Any], *limits: Any) -> View:
        pairs = dict(zip(dims, at, strict=False)), dict(zip(LIMITS, limits, strict=True))
        return make_view(cube, variable, x, y, *pairs, ticks)

    def cell_under(pointer: Any, view: View) -> dict[str, int]:
        point = pointer["points"][0]
        ends = ((view.x, point["x"]), (view.y, point["y"]))
        return {
            **view.at,
            **{dim: int(np.abs(places(cube[dim]) - at).argmin()) for dim, at in ends},
        }

    @app.callback(Output("page", "children"), Input("url", "pathname"), State("url", "search"))
    def load(_: str, query: str | None) -> list[Any]:
        return page(source, from_query(cube, query or ""))

    @app.callback(
        Output("progress", "children"),
        Output("done", "data"),
        Input("tick", "n_intervals"),
        State("done", "data"),
    )
    def watch(_: int, before: int | None) -> tuple[Any, Any]:
        if source.finished:
            return "", no_update
        done, total = source.progress()
        text = (
            f"This cube is unfinished: {done:,} of {total:,} chunks ({100 * done // total}%). "
            "Cells that are not computed yet are pale orange."
        )
        return text if done < total else "", no_update if done == before else done

    @app.callback(
        [Output(name, "figure") for name in ("map", "along-x", "along-y")],
        Output("caption", "children"),
        Output({"value": ALL}, "children"),
        [Output(name, "data") for name in ("query", "best")],
        Input("done", "data"),
        *_controls(Input),
    )
    def draw(_: Any, *controls: Any) -> tuple[Any, ...]:
        view = view_of(*controls)
        values = [short_label(cube[dim], index) for dim, index in view.at.items()]
        try:
            plane = source.plane(view)
            here = float(cube[view.variable].isel(view.at))
            profiles = [
                profile_figure(
                    source.profile(view, dim),
                    places(cube[dim])[view.at[dim]],
                    here,
                    rate_ticks(cube, view, dim),
                )
                for dim in (view.x, view.y)
            ]
        except CubeError as error:
            return {}, {}, {}, str(error), values, to_query(cube, view), None
        fit, best = source.fit(view, plane), None
        if fit.best is not None:
            ends = zip((view.y, view.x), fit.best, strict=True)
            best = {dim: index * source.stride(dim) for dim, index in ends}
        caption = _caption(source, view, fit, fit.inside.shape)
        return (
            map_figure(cube, view, plane, fit),
            *profiles,
            caption,
            values,
            to_query(cube, view),
            best,
        )

    @app.callback(
        Output("details", "children"),
        Input("map", "hoverData"),
        Input("done", "data"),
        *_controls(Input),
    )
    def describe(hover: Any, _: Any, *controls: Any) -> Any:
        view = view_of(*controls)
        at = cell_under(hover, view) if hover else view.at
        try:
            return details(
                source.cell(at), dims, "Selected cell" if at == view.at else "Under the pointer"
            )
        except CubeError as error:
            return str(error)

    @app.callback(
        Output(_SLIDERS, "value"),
        Input("map", "clickData"),
        Input("to-best", "n_clicks"),
        State("best", "data"),
        *_controls(State),
        prevent_initial_call=True,
    )
    def move(click: Any, _: int, best: Any, *controls: Any) -> list[int]:
        view = view_of(*controls)
        at = cell_under(click, view) if ctx.triggered_id == "map" else {**view.at, **(best or {})}
        return [at[dim] for dim in dims]

    @app.callback(
        [Output(axis, "value") for axis in "xy"],
        [Input(axis, "value") for axis in "xy"],
        prevent_initial_call=True,
    )
    def keep_axes_apart(x: Any, y: Any) -> tuple[Any, Any]:
        if x != y:
            return no_update, no_update
        x, y = (x, None) if ctx.triggered_id == "x" else (None, y)
        view = make_view(cube, None, x, y, {}, {})
        return view.x, view.y

    @app.callback(
        Output("download", "data"),
        Input("csv", "n_clicks"),
        *_controls(State),
        prevent_initial_call=True,
    )
    def download(_: int, *controls: Any) -> Any:
        plane = source.plane(view_of(*controls), drawable(cube))
        return {"content": csv_text(tidy(plane)), "filename": "slice.csv", "type": "text/csv"}

    app.clientside_callback(
        "query => { history.replaceState(null, '', query); }", Input("query", "data")
    )
    app.clientside_callback(
        """clicks => {
            const map = document.querySelector('#map .js-plotly-plot');
            const size = {width: 900, height: 640, scale: 2};
            Plotly.downloadImage(map, {format: 'png', filename: 'slice', ...size});
        }""",
        Input("png", "n_clicks"),
        prevent_initial_call=True,
    )
    return app
