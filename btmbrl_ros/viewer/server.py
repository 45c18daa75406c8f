"""A viser server that only its own page can use, and that reaches out to nobody."""

import contextlib
import io
import ipaddress
from collections.abc import Callable
from http import HTTPStatus
from typing import Any
from urllib.parse import urlsplit

from btmbrl_ros.errors import InputError, require
from btmbrl_ros.nodes.runtime.view_options import Address

#: The page may load nothing from elsewhere, and no other page may frame it.
_POLICY = (
    "default-src 'self' data: blob: 'unsafe-inline' 'unsafe-eval'; frame-ancestors 'none'; "
    "form-action 'none'"
)


def open_server(address: Address, label: str) -> Any:
    """Return a running `viser.ViserServer`, or raise `InputError`.

    If the port is taken, it has the next that is free.
    """
    viser, library = require('viser', 'view'), require('websockets.asyncio.server', 'view')

    class Server(viser.ViserServer):  # type: ignore[name-defined]
        def request_share_url(self, verbose: bool = True) -> None:
            """Any client can ask for this, which would open a public tunnel."""

    serve, guarded = library.serve, []

    def guarded_serve(*arguments: Any, process_request: Any, **options: Any) -> Any:
        guarded.append(True)
        return serve(*arguments, process_request=_gate(address.host, process_request), **options)

    library.serve = guarded_serve  # viser has no other way in to its handshake.
    try:
        with contextlib.redirect_stdout(io.StringIO()):
            server = Server(address.host, address.port, label, verbose=False)
    finally:
        library.serve = serve
    if not guarded:
        close_server(server)
        raise InputError(f'view: viser {viser.__version__} cannot be secured; install the extra')
    server.gui.configure_theme(show_share_button=False, show_logo=False, control_width='large')
    return server


def close_server(server: Any) -> None:
    """Stop a server, without its farewell on standard output."""
    with contextlib.redirect_stdout(io.StringIO()):
        server.stop()


def _gate(own_name: str, answer: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    def process_request(connection: Any, request: Any) -> Any:
        hosts, origins = (request.headers.get_all(name) for name in ('Host', 'Origin'))
        if len(hosts) != 1 or not _is_ours(hosts[0], own_name):
            return connection.respond(HTTPStatus.FORBIDDEN, 'Open this page by its address.\n')
        if origins not in ([], [f'http://{hosts[0]}']):
            return connection.respond(HTTPStatus.FORBIDDEN, 'Other pages may not connect.\n')
        if '?' in request.path:  # A query can have viser's page run what another server sends.
            response = connection.respond(HTTPStatus.FOUND, '')
            response.headers['Location'] = '/'
            return response
        response = answer(connection, request)
        if response is not None:
            response.headers['Content-Security-Policy'] = _POLICY
        return response

    return process_request


def _is_ours(header: str, own_name: str) -> bool:
    """A stranger can have a name of theirs point here (DNS rebinding), but not a number."""
    try:
        name = urlsplit(f'//{header}').hostname
        return name in ('localhost', own_name.lower()) or bool(ipaddress.ip_address(name or ''))
    except ValueError:
        return False
