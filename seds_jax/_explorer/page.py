"""Builds the explorer as one HTML page: with its cube inside, or for a server to feed."""

import base64
import gzip
import json
import os
from collections.abc import Mapping
from importlib import resources
from typing import Any

import jinja2

from .._errors import InputError, import_extra
from .._files import check_target, writing
from .._waiting import waiting
from .description import describe, field_names
from .fields import fields_of
from .packing import pack
from .source import Source

MOST_VALUES = 5_000_000  # in one exported page, which is 40 MB of float64; a judgement
# The Content-Security-Policy, by which the page can load nothing from elsewhere.
_POLICY = (
    "default-src 'none'; script-src 'unsafe-inline' data:; style-src 'unsafe-inline'; "
    "img-src data: blob:"
)
SERVED_POLICY = f"{_POLICY}; connect-src 'self'"


def _in_a_script(document: Any) -> str:
    """Write a document as JSON that cannot end the script element that it is in."""
    return json.dumps(document, allow_nan=False).replace("<", "\\u003c")


def page(description: Mapping[str, Any], cube: bytes | None = None) -> bytes:
    """Return the HTML of the explorer. Without the packed `cube`, it asks its server for values."""
    assets = resources.files(__package__) / "assets"
    # The modules go into an import map as they are, so no JavaScript needs building.
    modules = {
        f"explorer/{file.name}": "data:text/javascript;base64,"
        + base64.b64encode(file.read_bytes()).decode()
        for file in sorted(assets.iterdir(), key=lambda file: file.name)
        if file.name.endswith(".js")
    }
    template = jinja2.Template((assets / "page.html").read_text("utf-8"), autoescape=True)
    return template.render(
        title=description["name"],
        policy=SERVED_POLICY if cube is None else _POLICY,
        style=(assets / "page.css").read_text("utf-8"),
        modules=_in_a_script({"imports": modules}),
        description=_in_a_script(description),
        cube="" if cube is None else base64.b64encode(gzip.compress(cube, 6, mtime=0)).decode(),
        plotly=import_extra("plotly.offline", "dashboard").get_plotlyjs(),
    ).encode(errors="replace")


@waiting("Writing the explorer")
def export_page(source: Source, path: str | os.PathLike[str], *, overwrite: bool) -> int:
    """Write the explorer to `path` with all of a cube inside, and return its size in bytes."""
    target = check_target(path, overwrite)
    cube = source.cube
    values = sum(each.size for each in cube.data_vars.values())
    if values > MOST_VALUES:
        raise InputError(
            f"{cube['status'].size:,} cells have {values:,} values, and one page holds "
            f"{MOST_VALUES:,}: take a part with --select, or explore it all with seds serve"
        )
    import_extra("plotly", "dashboard")
    description = describe(source)
    fields, cautions = fields_of(cube.compute(), field_names(description))
    content = page(description, pack(fields, cautions, steps={}))
    with writing(target) as file:
        file.write(content)
    return len(content)
