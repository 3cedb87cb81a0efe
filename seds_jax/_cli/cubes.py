"""The commands that read a cube. None of them imports JAX."""

import io
import math
from typing import TYPE_CHECKING, Any

import click

from .._errors import import_extra, warn
from .._files import check_target, refuse_an_input, writing
from .flags import flags
from .values import PARSERS, Parsed

if TYPE_CHECKING:
    import xarray as xr


def _merged(selections: tuple[dict[str, Any], ...]) -> dict[str, Any]:
    """Join the selections of repeated --select flags. The last to name a dimension wins."""
    return {name: value for selection in selections for name, value in selection.items()}


@click.command()
@click.argument("cube")
@click.option("--verify", is_flag=True, help="Check every chunk; exit with 1 if any is bad.")
@flags("json")
def info(cube: str, verify: bool, json: bool) -> int:
    """Show a cube's axes, variables, size and progress."""
    from .._cube.summary import summarise
    from .._terminal.cube import cube_report
    from .output import print_json

    summary = summarise(cube, verify=verify)
    if json:
        print_json(summary)
    else:
        click.echo(cube_report(summary))
    if verify and (summary["missing"] or summary["damaged"] or not summary["finished"]):
        return 1
    return 0


def _repeat_file_notes(cube: "xr.Dataset") -> None:
    """Warn again of what was said about the file from which a cube was made."""
    from .._recorded import file_notes_of

    for note in file_notes_of(cube):
        warn(note)


def _export_page(cube: str, out: str, select: dict[str, Any], overwrite: bool) -> None:
    """Write the selected part of a cube to `out`, as a page that explores it offline."""
    from .._explorer.page import export_page
    from .._explorer.source import StoredSource
    from .._words.layout import size_in_words

    source = StoredSource(cube, select)
    size = export_page(source, out, overwrite=overwrite)
    click.echo(f"Wrote {out}: {source.cube['status'].size:,} cells, {size_in_words(size)}")
    if not source.finished:
        warn("the cube is unfinished, and the page shows its gaps")


@click.command()
@click.argument("cube")
@click.option("--out", required=True, help="The .csv, .xlsx, .parquet or .html file to write.")
@flags("select overwrite")
def export(cube: str, out: str, select: tuple[dict[str, Any], ...], overwrite: bool) -> None:
    """Write a slice of a cube as a table, or as one page that explores it offline."""
    from .. import _export
    from .._cube import slicing
    from .._cube.reader import open_cube

    refuse_an_input(out, cube)
    check_target(out, overwrite, *_export.TABLES, ".html")
    if out.lower().endswith(".html"):
        return _export_page(cube, out, _merged(select), overwrite)
    part = slicing.select(open_cube(cube), _merged(select))
    _export.export(part, out, overwrite=overwrite)
    click.echo(f"Wrote {out}: {math.prod(part.sizes.values()):,} rows")
    _repeat_file_notes(part)


@click.command()
@click.argument("cube")
@click.option("--out", required=True, help="The .png, .pdf or .svg file to write.")
@click.option("--kind", help="The picture, if not the one that suits the cube.")
@click.option("--variable", help="The variable to draw.")
@click.option("--x", help="The dimension across.")
@click.option("--y", help="The dimension up.")
@click.option(
    "--mark",
    type=Parsed(*PARSERS["selections"]),
    help="A design to mark: se=0.82,prevalence=0.072.",
)
@click.option("--partial", is_flag=True, help="Draw an unfinished cube, with its gaps.")
@flags("select overwrite")
def plot(
    cube: str,
    out: str,
    partial: bool,
    overwrite: bool,
    select: tuple[dict[str, Any], ...],
    **how: Any,
) -> None:
    """Draw a cube."""
    import matplotlib

    from .._cube.reader import open_cube

    refuse_an_input(out, cube)
    target = check_target(out, overwrite, ".png", ".pdf", ".svg")
    matplotlib.use("Agg")
    from matplotlib import pyplot

    from .._words.layout import wrapped
    from ..plots.choose import draw

    opened = open_cube(cube, partial=partial)
    axes, left_out = draw(opened, select=_merged(select), **how)
    figure = axes.flat[0].figure
    # In memory first, since matplotlib's PDF writer fails a second time when a write has failed.
    drawn = io.BytesIO()
    figure.savefig(drawn, format=out.rpartition(".")[2].lower(), dpi=200)
    pyplot.close(figure)
    with writing(target) as file:
        file.write(drawn.getvalue())
    click.echo(f"Wrote {out}")
    for words in left_out:
        click.echo(wrapped(f"Note: {words} Choose others with --select.", "  "))
    _repeat_file_notes(opened)


@click.command()
@click.argument("cube")
@click.option(
    "--port", type=click.IntRange(0, 65535), default=8050, help="0 picks a free one. [8050]"
)
@click.option("--host", default="127.0.0.1", help="The address to bind. [127.0.0.1]")
def serve(cube: str, port: int, host: str) -> None:
    """Explore a cube in a browser."""
    for module in ("flask", "plotly"):
        import_extra(module, "dashboard")
    from .._explorer.server import address, make_server

    server = make_server(cube, host, port)
    click.echo(f"Serving {cube} at http://{address(server.host, server.port)}/ (Ctrl-C stops it)")
    server.serve_forever()


COMMANDS = (plot, serve, info, export)
