"""Recording, replay and checkpoints with the real nodes, over DDS."""

import importlib.util
import json
import os
import signal
import subprocess
import sys
import time
from contextlib import closing, contextmanager
from pathlib import Path

import pytest

from btmbrl_ros import Controller, InputError, load_config, simulate, topics
from btmbrl_ros.bags.bag import Bag
from btmbrl_ros.nodes.replay_graph import ReplayGraph
from btmbrl_ros.replay.comparison import replay
from btmbrl_ros.replay.local import LocalPlayer
from btmbrl_ros.replay.source import Source

pytest.importorskip('rosbags')
pytest.importorskip('mcap')
needs_ros = pytest.mark.skipif(not importlib.util.find_spec('rclpy'), reason='rclpy is absent')

SAMPLE = Path(__file__).resolve().parents[1] / 'data' / 'lockstep_mcap_v1'
PAPER = 'manipulator_paper'


def btmbrl(*words):
    command = [sys.executable, '-m', 'btmbrl_ros', *map(str, words), '--json']
    return subprocess.run(command, capture_output=True, text=True, timeout=120)


def replayed(bag):
    source = Source(Bag(bag, lambda _: None))
    return replay(source, LocalPlayer(source, print))


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.1)


def recorded_stamps(bag):
    try:
        states = Bag(bag, lambda _: None).decoded(['/btmbrl/state'])
        return [topics.stamp_of(message) for _, _, message in states]
    except InputError:
        return []


@contextmanager
def running(*words):
    command = [sys.executable, '-m', 'btmbrl_ros', 'run', *map(str, words), '--json']
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.terminate()


@needs_ros
def test_a_plant_that_answers_by_itself_outlasts_the_others_and_its_bag_replays_exactly(tmp_path):
    from rcl_interfaces.srv import GetParameters
    from rig import WARN, Rig, children

    settings = {'torque_source': 'plant', 'rate': 500, 'plant.x0': [1, -1, 0, 0]}
    settings['cost.r'] = [0.03, 0.3]
    with Rig() as rig:
        run = rig.run('manipulator', settings, '--record', tmp_path / 'bag', '--json')
        rig.wait_for_mode('running')
        request = GetParameters.Request(names=['rate'])
        for name in ('estimator', 'learner'):  # A batch must not starve their other work.
            answer = rig.call(f'/btmbrl/{name}/get_parameters', GetParameters, request)
            assert answer.values[0].double_value == 500
        others = [children(run)[name] for name in ('estimator', 'learner')]
        for pid in others:
            os.kill(pid, signal.SIGSTOP)
        try:
            rig.says('plant: mode', 'no weights have come from the learner', WARN)
            rig.send_goal([-1.0, 1.0])
            rig.wait(lambda: rig.next('/btmbrl/state').position[1] > 0.8)
        finally:
            for pid in others:
                os.kill(pid, signal.SIGCONT)
        rig.says('plant: mode', 'running')
        rig.next('/btmbrl/torque_command', count=10)
        run.send_signal(signal.SIGINT)
        assert rig.ended(run) == 0
        live = json.loads(run.output())
    assert live['answered_samples'] > 0.9 * live['samples'] and live['inside']
    summary = replayed(tmp_path / 'bag')
    assert 10 < summary['differences']['theta']['compared'] < live['samples'] / 2
    assert summary['theta'] != list(load_config('manipulator').prior.initial)
    assert [each['largest'] for each in summary['differences'].values()] == [0] * 5


@needs_ros
def test_a_lockstep_run_from_a_checkpoint_loses_nothing_and_replays_exactly(tmp_path):
    kept, bag = tmp_path / 'kept.npz', tmp_path / 'bag'
    simulate(load_config(PAPER, {'checkpoint.save': kept}), 0.2)
    files = ['--set', f'checkpoint.load={kept}', '--set', f'checkpoint.save={kept}']
    files += ['--set', 'plant.lockstep=true', '--record', bag]
    done = btmbrl('run', PAPER, '--duration', 0.2, *files)
    assert done.returncode == 0, done.stderr
    live, summary = json.loads(done.stdout), replayed(bag)
    assert live['samples'] == summary['samples'] == 200 and not summary['warnings']
    assert summary['differences']['torque']['compared'] == 200 and len(summary['differences']) == 5
    assert max(d['largest'] for d in summary['differences'].values()) <= 1e-9
    loaded = Controller(load_config(PAPER, {'checkpoint.load': kept})).report()
    for name in ('theta', 'critic_weights'):
        assert loaded[name] == live[name] == pytest.approx(summary[name], abs=1e-9)


@needs_ros
def test_a_killed_recorder_loses_under_a_second_and_the_control_goes_on(tmp_path):
    from rig import children

    bag = tmp_path / 'bag'
    with running('manipulator', '--set', 'rate=100', '--record', bag) as process:
        wait_for(lambda: len(recorded_stamps(bag)) > 100)
        os.kill(children(process)['recorder'], signal.SIGKILL)
        killed = time.time_ns()
        # The run is still there: a replay into its namespace must keep out.
        refused = btmbrl('replay', SAMPLE, '--publish')
        process.send_signal(signal.SIGINT)
        live = json.loads(process.communicate(timeout=60)[0])
    assert refused.returncode == 1 and 'another publisher' in refused.stderr
    summary = replayed(bag)
    assert killed - recorded_stamps(bag)[-1] < 1e9 and 'never closed' in summary['warnings'][-1]
    assert live['inside'] and live['samples'] > summary['samples'] + 10
    assert 'recorder' in live['failure']
    assert summary['differences']['theta']['scaled'] < 0.01


@needs_ros
def test_the_committed_bag_goes_through_the_live_nodes():
    done = btmbrl('replay', SAMPLE, '--nodes', '--check')
    assert done.returncode == 0, done.stderr
    summary = json.loads(done.stdout)
    assert summary['differences']['torque']['compared'] == summary['samples'] == 150


def test_ros2_bag_play_is_given_the_states_alone_in_a_namespace_of_their_own():
    with closing(ReplayGraph(Source(Bag(SAMPLE / 'metadata.yaml')), 'lab')) as listeners:
        assert [program.name for program in listeners.programs] == ['estimator', 'learner']
        assert ' '.join(listeners.play_command(2.0, 5.0)).startswith(
            f'ros2 bag play {SAMPLE} --topics /btmbrl/state --remap /btmbrl/state:=/lab/state --'
        )
