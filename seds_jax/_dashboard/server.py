"""Serves the page for one cube, and nothing else."""

import logging
import socket
from typing import Any

import flask
from werkzeug import serving

from .._errors import InputError
from .app import make_app
from .source import Source

_LOOPBACK = ("127.0.0.1", "localhost")
_POLICY = (
    "default-src 'self' data: blob:; script-src 'self' 'unsafe-inline' 'unsafe-eval'; "
    "style-src 'self' 'unsafe-inline'; frame-ancestors 'self'"
)


def make_server(store: str, host: str, port: int) -> Any:
    """A bound server; call `serve_forever` on it."""
    site = make_app(Source(store)).server
    site.config["MAX_CONTENT_LENGTH"] = 1 << 20

    @site.before_request
    def refuse_other_names() -> None:
        # Otherwise a web page could point its own name at this machine and read the cube.
        if host in _LOOPBACK and flask.request.host.partition(":")[0] not in _LOOPBACK:
            flask.abort(403)

    @site.after_request
    def allow_no_outside_request(response: flask.Response) -> flask.Response:
        response.headers["Content-Security-Policy"] = _POLICY
        return response

    logging.getLogger("werkzeug").setLevel(logging.WARNING)
    try:
        # Bound here because werkzeug answers a busy port by printing advice and exiting.
        listener = socket.create_server((host, port))
    except OSError as error:
        reason = str(error.strerror).partition(" (")[0]
        raise InputError(f"cannot listen on {host}:{port}: {reason}; try another --port") from None
    with listener:
        bound = listener.getsockname()[1]
        return serving.make_server(host, bound, site, threaded=True, fd=listener.fileno())
