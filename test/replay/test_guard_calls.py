"""A replay repeats the guard's calls, and so `--check` covers what went to the motors."""

import functools
import json

import numpy as np
import pytest
from test_replay import record, rewrite

from btmbrl_ros.assembly.parts import guard_arguments
from btmbrl_ros.bags.guard_calls import ReplayedGuard
from btmbrl_ros.cli.main import main
from btmbrl_ros.drivers.parts import build_arbiter


@pytest.fixture(scope='module')
def run(tmp_path_factory):
    bag = tmp_path_factory.mktemp('guard') / 'bag'
    return bag, record(bag, 'demo', 0.6, **{'plant.delay': 0.006, 'plant.noise': 1e-3})


@pytest.fixture
def check(capsys):
    def check(*words):
        status = main(['replay', *map(str, words), '--check', '--json'])
        summary = json.loads(capsys.readouterr().out)
        moved = {name for name, d in summary['differences'].items() if d['scaled'] != 0}
        return status, moved, summary['differences']['guard']['compared'], summary['warnings']

    return check


def test_every_command_is_compared(run, check):
    bag, result = run
    assert result.summary['guard_interventions'] > 50
    assert check(bag) == (0, set(), len(result.u), [])


@pytest.mark.parametrize('change', ['guard.enabled=false', 'limits.acceleration=0.5'])
def test_a_change_of_the_guard_alone_fails_the_check(run, check, change):
    assert check(run[0], '--set', change)[:2] == (1, {'guard'})


def test_a_lost_message_fails_the_check_and_is_named(run, check, tmp_path):
    def lose(topic, message):
        lost = topic.endswith('guard_calls') and 60 < message.data[0] < 90
        return None if lost else (topic, message)

    status, _, compared, warnings = check(rewrite(run[0], tmp_path / 'lossy', lose))
    assert status == 1 and 60 < compared < 90 and 'lost the calls' in warnings[0]


@pytest.mark.parametrize('interface', ['effort', 'trajectory'])
def test_a_robots_guard_is_repeated_through_a_stop_an_outage_and_a_fault(monkeypatch, interface):
    pytest.importorskip('mujoco')
    import bench

    monkeypatch.setattr(bench, 'build_arbiter', functools.partial(build_arbiter, recorded=True))
    config = bench.upright(hardware__interface=interface, goal=[-1.0, 1.0], plant__noise=5e-4)
    loop = bench.Loop(config)
    loop.run(0.4)
    for event in (
        lambda: loop.arbiter.request('stopped'),
        lambda: loop.arbiter.request('running'),
        loop.measured,
        lambda: loop.arbiter.request('stopped'),
        lambda: loop.arbiter.request('running'),
        lambda: setattr(loop, 'every', 40),
        lambda: setattr(loop, 'every', 1),
        loop.arbiter.reset,
        lambda: setattr(loop, 'wiring', lambda command, x: 0 * command),
    ):
        event()
        loop.run(0.2)
    calls = loop.arbiter.guard.take()
    assert len(set(calls[1::14])) >= 7  # So many of the guard's methods were called.
    ours, recorded = zip(*ReplayedGuard(*guard_arguments(config)).repeat(calls), strict=True)
    assert len(ours) > 250 and np.array_equal(ours, recorded)
