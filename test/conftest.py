"""What every test gets: one BLAS thread, and DDS traffic that no robot and no other test hears."""

import contextlib
import fcntl
import importlib.util
import itertools
import os
import tempfile
from pathlib import Path

import pytest

from btmbrl_ros.support.process import limit_threads

limit_threads()

from btmbrl_ros.compiling import compiled  # noqa: E402

# Of the two ranges that Linux leaves free for DDS, robots seldom use this one.
DOMAINS = range(215, 233)
_turns = itertools.cycle(DOMAINS)


def pytest_configure():
    if os.environ.get('BTMBRL_REQUIRE_ROS') and not importlib.util.find_spec('rclpy'):
        raise pytest.UsageError('BTMBRL_REQUIRE_ROS is set, but rclpy is not installed')
    compiled.enabled()  # Now, so that no test waits for the compiler or sees its notice.


@contextlib.contextmanager
def _free_domain():
    """Set ROS_DOMAIN_ID to one that no other test holds, in this run of pytest or another."""
    for domain in itertools.islice(_turns, len(DOMAINS)):
        path = Path(tempfile.gettempdir()) / f'btmbrl-test-{os.getuid()}-domain-{domain}'
        with path.open('a') as lock, pytest.MonkeyPatch.context() as patch:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                continue
            patch.setenv('ROS_DOMAIN_ID', str(domain))
            yield domain
            return
    pytest.fail(f'other runs of the tests hold all {len(DOMAINS)} domains')


@pytest.fixture(scope='session', autouse=True)
def _local_discovery(tmp_path_factory):
    """Keep discovery on this machine, and give the fixtures that tests share a domain."""
    with pytest.MonkeyPatch.context() as patch, _free_domain():
        patch.setenv('ROS_AUTOMATIC_DISCOVERY_RANGE', 'LOCALHOST')
        if os.environ.get('ROS_DISTRO') == 'humble':
            patch.setenv('ROS_LOCALHOST_ONLY', '1')
        for name in ('ROS_STATIC_PEERS', 'ROS_DISCOVERY_SERVER'):
            patch.delenv(name, raising=False)
        patch.setenv('ROS_LOG_DIR', str(tmp_path_factory.mktemp('ros_log')))
        yield


@pytest.fixture(autouse=True)
def ros_domain():
    """The test's own domain. Processes that it starts inherit it."""
    with _free_domain() as domain:
        yield domain
