"""Who can reach the page's server. Every connection here is to its own port on the loopback."""

import http.client
import socket
from pathlib import Path
from unittest import mock

import pytest

from btmbrl_ros import InputError
from btmbrl_ros.cli.main import main
from btmbrl_ros.nodes.runtime.view_options import Address, ViewOptions
from btmbrl_ros.viewer.server import close_server, open_server

pytest.importorskip('viser')

import msgspec
import viser
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect


@pytest.fixture(scope='module')
def tunnel():
    with mock.patch('viser._viser.ViserTunnel') as tunnel:
        tunnel.return_value.get_status.return_value = 'failed'
        yield tunnel


@pytest.fixture(scope='module')
def server(tunnel):
    server = open_server(ViewOptions().check(hardware=False)._replace(port=0), 'test')
    yield server
    close_server(server)


def websocket(server, origin, host='127.0.0.1'):
    port = server.get_port()
    return connect(
        f'ws://{host}:{port}',
        sock=socket.create_connection(('127.0.0.1', port)),
        origin=origin and origin.format(port),
        subprotocols=[f'viser-v{viser.__version__}'],
    )


def get(server, path, **headers):
    connection = http.client.HTTPConnection('127.0.0.1', server.get_port(), timeout=30)
    connection.request('GET', path, headers=headers)
    return connection.getresponse()


def test_by_default_it_listens_on_the_loopback_alone(server):
    tables = [Path('/proc/net', name) for name in ('tcp', 'tcp6')]
    rows = [line.split() for each in tables if each.exists() for line in each.open()]
    ours = [row[1] for row in rows if row[3] == '0A' and int(row[1][-4:], 16) == server.get_port()]
    assert [address[:-5] for address in ours] == ['0100007F']


@pytest.mark.parametrize(
    ('origin', 'host'),
    [('http://127.0.0.1:{}', '127.0.0.1'), ('http://localhost:{}', 'localhost'), (None, '[::1]')],
)
def test_its_own_page_connects(server, origin, host):
    with websocket(server, origin, host) as connection:
        assert connection.recv(30)


@pytest.mark.parametrize(
    ('origin', 'host'),
    [
        ('http://other.invalid', '127.0.0.1'),
        ('http://127.0.0.1:1', '127.0.0.1'),
        ('null', '127.0.0.1'),
        ('http://rebound.invalid:{}', 'rebound.invalid'),
    ],
)
def test_a_page_of_another_origin_is_refused(server, origin, host):
    with pytest.raises(InvalidStatus, match='403'), websocket(server, origin, host):
        pass


def test_the_page_cannot_be_framed_or_be_pointed_elsewhere(server):
    assert "frame-ancestors 'none'" in get(server, '/').getheader('Content-Security-Policy')
    sent_on = get(server, '/?websocket=ws://other.invalid')
    assert (sent_on.status, sent_on.getheader('Location')) == (302, '/')
    assert get(server, '/', Host='rebound.invalid').status == 403


def test_a_client_that_asks_for_a_public_tunnel_gets_none(server, tunnel):
    with mock.patch.object(server, 'request_share_url', wraps=server.request_share_url) as asked:
        with websocket(server, None) as connection:
            connection.recv(30)
            connection.send(msgspec.msgpack.encode({'type': 'ShareUrlRequest'}))
            while not asked.called:
                assert connection.ping().wait(30)
        assert server.request_share_url() is None and not tunnel.called
    viser.ViserServer.request_share_url(server, verbose=False)
    assert tunnel.called  # So it is this that viser would have used.


def test_an_address_is_a_port_or_a_host_and_a_port():
    assert Address.read('0') == ('127.0.0.1', 0) and Address.read('[::1]:80').is_loopback
    for text in ('', 'localhost', 'http://localhost:80', '99999', ':80'):
        with pytest.raises(InputError, match='expected PORT or HOST:PORT'):
            Address.read(text)


@pytest.mark.parametrize(
    ('words', 'cause'),
    [
        ('run demo --view-control', 'no effect without the view'),
        ('run demo --hardware --view --view-control --view-address 0.0.0.0:80', 'no password'),
        ('replay bag --view --check', 'does not go with --check'),
    ],
)
def test_arguments_that_do_not_fit_start_nothing(words, cause, capsys):
    if words.startswith('run'):
        pytest.importorskip('rclpy')
    assert main(words.split()) == 2 and cause in capsys.readouterr().err
