"""Serves the page for one cube, and nothing else."""

import errno
import logging
import socket
from typing import Any
from urllib.parse import urlsplit

import flask
from werkzeug import serving

from .._errors import InputError
from .app import make_app
from .source import Source

_LOOPBACK = ("127.0.0.1", "localhost", "::1")
_POLICY = (
    "default-src 'self' data: blob:; script-src 'self' 'unsafe-inline' 'unsafe-eval'; "
    "style-src 'self' 'unsafe-inline'; frame-ancestors 'self'"
)


def address(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def make_server(store: str, host: str, port: int) -> Any:
    """A bound server; call `serve_forever` on it."""
    host = host.strip("[]")
    site = make_app(Source(store)).server
    site.config["MAX_CONTENT_LENGTH"] = 1 << 20

    @site.before_request
    def refuse_other_names() -> None:
        # Otherwise a web page could point its own name at this machine and read the cube.
        if host in _LOOPBACK and urlsplit(f"//{flask.request.host}").hostname not in _LOOPBACK:
            flask.abort(403)

    @site.after_request
    def allow_no_outside_request(response: flask.Response) -> flask.Response:
        response.headers["Content-Security-Policy"] = _POLICY
        return response

    logging.getLogger("werkzeug").setLevel(logging.WARNING)
    try:
        # Bound here because werkzeug answers a busy port by printing advice and exiting.
        listener = socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET
        )
    except OSError as error:
        reason = str(error.strerror).partition(" (")[0]
        flag = "--port" if error.errno in (errno.EADDRINUSE, errno.EACCES) else "--host"
        raise InputError(
            f"cannot listen on {address(host, port)}: {reason}; try another {flag}"
        ) from None
    with listener:
        bound = listener.getsockname()[1]
        return serving.make_server(host, bound, site, threaded=True, fd=listener.fileno())
