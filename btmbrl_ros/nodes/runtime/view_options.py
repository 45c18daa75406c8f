"""Where the page with the arm in 3-D is served, and what it may do. It does not import viser."""

import importlib.util
import ipaddress
import re
import socket
from typing import NamedTuple

from btmbrl_ros.errors import InputError, require

DEFAULT = '127.0.0.1:8080'
#: The name of the node that listens for rqt.
RQT_NODE = 'view'


class Address(NamedTuple):
    """Port 0 is any that is free."""

    host: str
    port: int

    @classmethod
    def read(cls, text: str) -> 'Address':
        """Read `PORT` or `HOST:PORT`, or raise `InputError`."""
        found = re.fullmatch(r'(?:([A-Za-z0-9.-]{1,63}):|\[([0-9a-fA-F:]+)\]:)?([0-9]{1,5})', text)
        if found is None or int(found[3]) > 65000:
            raise InputError(f"view address: expected PORT or HOST:PORT, not '{text:.80}'")
        return cls(found[1] or found[2] or '127.0.0.1', int(found[3]))

    @property
    def is_loopback(self) -> bool:
        """Whether only this machine can reach it."""
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host == 'localhost'

    def url(self, port: int) -> str:
        """Return what to open in a browser here, for the port that the server has taken."""
        host = {'0.0.0.0': '127.0.0.1', '::': '::1'}.get(self.host, self.host)
        return f'http://[{host}]:{port}' if ':' in host else f'http://{host}:{port}'


class ViewOptions(NamedTuple):
    """`control` lets the page command a real robot."""

    address: str = DEFAULT
    control: bool = False

    @classmethod
    def of(cls, wanted: bool, address: str | None, control: bool) -> 'ViewOptions | None':
        """Return the options that the user's arguments give, if they ask for the page."""
        if not wanted and (address or control):
            raise InputError("the view's address and control have no effect without the view")
        return cls(address or DEFAULT, control) if wanted else None

    def check(self, hardware: bool) -> Address:
        """Return the address, or raise `InputError` if the page cannot or must not be served."""
        address = Address.read(self.address)
        if hardware and self.control and not address.is_loopback:
            raise InputError(
                'view control: the page has no password, so it commands a real robot only on a '
                'loopback address; reach that through an SSH tunnel'
            )
        _check_host(address.host)
        if importlib.util.find_spec('viser') is None:
            require('viser', 'view')
        return address


def _check_host(host: str) -> None:
    """viser would try a thousand ports of a host that is not this one, and then hang."""
    try:
        family, kind, _, _, place = socket.getaddrinfo(host, 0, type=socket.SOCK_STREAM)[0]
        with socket.socket(family, kind) as trial:
            trial.bind(place)
    except OSError as error:
        raise InputError(f"view address: cannot listen on '{host}': {error.strerror}") from None
