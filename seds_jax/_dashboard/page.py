"""The page's controls and tables."""

from typing import Any

import xarray as xr
from dash import dcc, html

from .._cautions import cautions_of
from .._commands import commands_for
from .._cube.slicing import briefly, is_numeric, label
from .._vocabulary.flags import STATUS_WORDS, Status
from .._vocabulary.variables import in_words
from .source import Source
from .view import View, drawable

_GRAPH: Any = {"displayModeBar": False, "responsive": True}
_TICKS: Any = {"threshold": "Non-event SDs", "se": "Sensitivity", "sp": "Specificity"}
_REFRESH_MS = 5000


def _field(words: str, control: Any) -> html.Label:
    return html.Label([html.Span(words), control], className="field")


def _chooser(name: str, words: str, cube: xr.Dataset, names: list[str], value: str) -> html.Label:
    options: Any = [{"label": in_words(cube[each]), "value": each} for each in names]
    return _field(words, dcc.Dropdown(options, value, id=name, clearable=False, searchable=False))


def _slider(cube: xr.Dataset, dim: str, index: int) -> html.Div:
    """Or for names, such as the estimands', a choice."""
    tag: Any = {"className": "slider", "data-dim": dim}
    if not is_numeric(cube[dim]):
        names: Any = [{"label": label(name), "value": i} for i, name in enumerate(cube[dim].values)]
        choice = dcc.Dropdown(names, index, id={"slider": dim}, clearable=False, searchable=False)
        return html.Div(
            [_field(in_words(cube[dim]), choice), html.Output(id={"value": dim}, hidden=True)],
            **tag,
        )
    slider = dcc.Slider(
        0,
        max(cube.sizes[dim] - 1, 1),
        1,
        value=index,
        marks=None,
        allow_direct_input=False,
        disabled=cube.sizes[dim] == 1,
        id={"slider": dim},
    )
    heading = [html.Span(in_words(cube[dim]).partition(" (")[0]), html.Output(id={"value": dim})]
    return html.Div([html.Div(heading, className="heading"), slider], **tag)


def _limits(source: Source, view: View) -> list[Any]:
    boxes = (
        ("budget", "Most patients to enrol", "e.g. 200", source.size is not None),
        ("min_se", "Least sensitivity", "e.g. 0.7", source.has_rates),
        ("min_sp", "Least specificity", "e.g. 0.7", source.has_rates),
    )
    return [
        _field(
            words,
            dcc.Input(
                view.limits.get(name),
                "number",
                id=name,
                placeholder=example if usable else "not in this cube",
                disabled=not usable,
                debounce=0.4,
                step="any",
            ),
        )
        for name, words, example, usable in boxes
    ]


def page(source: Source, view: View) -> list[Any]:
    cube, dims = source.cube, list(view.at)
    controls = [
        _chooser("variable", "Show", cube, drawable(cube), view.variable),
        _chooser("x", "Across", cube, dims, view.x),
        _chooser("y", "Up", cube, dims, view.y),
        html.Div(
            _field(
                "Label thresholds by",
                dcc.Dropdown(_TICKS, view.ticks, id="ticks", clearable=False, searchable=False),
            ),
            hidden="threshold" not in dims,
        ),
        html.H2("Selected design"),
        *(_slider(cube, dim, index) for dim, index in view.at.items()),
        html.H2("Limits"),
        html.Div(_limits(source, view), className="limits"),
    ]
    buttons = [
        html.Button("Go to best", id="to-best"),
        html.Button("Download CSV", id="csv"),
        html.Button("Download PNG", id="png"),
    ]
    picture = [
        dcc.Graph(id="map", config=_GRAPH, clear_on_unhover=True, className="map"),
        html.P(id="caption"),
        html.Div([dcc.Graph(id=f"along-{a}", config=_GRAPH) for a in "xy"], className="profiles"),
    ]
    cells = f"{cube.attrs['function']} cube, {cube['status'].size:,} cells"
    return [
        html.Header(
            [html.H1(source.name), html.Span(cells), html.Div(buttons, className="buttons")]
        ),
        html.P(id="progress", role="status"),
        html.Main(
            [
                html.Section(controls, className="controls"),
                html.Section(picture, className="picture"),
                html.Section(id="details", className="details"),
            ]
        ),
        dcc.Interval(id="tick", interval=_REFRESH_MS, disabled=source.finished),
        dcc.Download(id="download"),
        *(dcc.Store(id=name) for name in ("query", "best", "done")),
    ]


def _value(array: xr.DataArray) -> str:
    if array.name == "status":
        return STATUS_WORDS[Status(int(array))]
    if "flag_meanings" in array.attrs:
        return str(array.attrs["flag_meanings"].split()[int(array)].replace("_", " "))
    return "no answer" if array.isnull() else briefly(array.values)


def details(cell: xr.Dataset, axes: list[str], heading: str) -> list[Any]:
    """Everything that the cube holds about one design."""

    def table(names: list[Any]) -> html.Table:
        rows = [
            html.Tr([html.Th(in_words(cell[n])), html.Td(_value(cell[n]), id={"detail": str(n)})])
            for n in names
        ]
        return html.Table(html.Tbody(rows))

    commands = commands_for(cell)
    fixed = [name for name in cell.coords if name not in axes]
    return [
        html.H2(heading),
        table([*axes, *cell.data_vars]),
        *(html.P(each.text, className="caution") for each in cautions_of(cell)),
        *[html.H2("To verify it, and write it up")] * bool(commands),
        *(
            html.Div(
                [html.Code(line), dcc.Clipboard(content=line, title="Copy")], className="command"
            )
            for line in commands
        ),
        html.H2("Fixed inputs"),
        table(fixed),
    ]
