"""The launch files under the real `ros2 launch`."""

import contextlib
import os
import re
import shutil
import signal
import subprocess
import threading
import time
from pathlib import Path

import pytest

pytest.importorskip('launch_ros', reason='launch_ros comes only with an installed ROS 2')
pytestmark = pytest.mark.skipif(not shutil.which('ros2'), reason='ros2 is not on the PATH')

LAUNCH = Path(__file__).parents[2] / 'launch'
COPIES = Path(__file__).parents[1] / 'data' / 'launch_v1'
PATIENCE = 90


def is_running(pid):
    try:
        return ') Z ' not in Path(f'/proc/{pid}/stat').read_text()
    except OSError:
        return False


class Launch:
    def __init__(self, file, *arguments):
        self.output = ''
        self.process = subprocess.Popen(
            ['ros2', 'launch', LAUNCH / file, *arguments],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            start_new_session=True,
            # A shell's background job would otherwise hand down an ignored SIGINT.
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
            env={**os.environ, 'PYTHONUNBUFFERED': '1', 'QT_QPA_PLATFORM': 'offscreen'},
        )
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def _read(self):
        for line in self.process.stdout:
            self.output += line

    def until(self, condition):
        deadline = time.monotonic() + PATIENCE
        while not condition():
            assert time.monotonic() < deadline, self.output
            time.sleep(0.02)

    def pids(self, name=r'\w+'):
        started = rf'\[{name}-\d+\]: process started with pid \[(\d+)\]'
        return [int(pid) for pid in re.findall(started, self.output)]

    def finish(self, orphans=False):
        status = self.process.wait(PATIENCE)
        self._reader.join(PATIENCE)
        # rqt has a traceback of its own for a Ctrl-C that comes while it loads.
        assert not re.search(r'(?m)^(?!\[rqt).*Traceback', self.output), self.output
        assert orphans or not any(map(is_running, self.pids())), self.output
        return status


@pytest.fixture
def launch():
    started = []
    yield lambda *words: started.append(Launch(*words)) or started[-1]
    for run in started:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(run.process.pid, signal.SIGKILL)
        run.process.wait()


@pytest.fixture
def node():
    import rclpy

    context = rclpy.Context()
    rclpy.init(context=context)
    yield rclpy.create_node('test', context=context)
    context.try_shutdown()


def hear(run, node, kind, topic):
    from rclpy.executors import SingleThreadedExecutor

    heard, executor = [], SingleThreadedExecutor(context=node.context)
    executor.add_node(node)
    node.create_subscription(kind, topic, heard.append, 1)
    run.until(lambda: executor.spin_once(0.02) or heard)
    return heard[0]


def wait_for_torque(run, node):
    from sensor_msgs.msg import JointState

    hear(run, node, JointState, '/btmbrl/torque_command')


@pytest.mark.parametrize('name', ['manipulator', 'two_state', 'arm'])
def test_all_end_with_a_summary_when_the_time_is_up(launch, name):
    if name == 'arm':
        pytest.importorskip('pinocchio')
    run = launch(f'{name}.launch.py', 'duration:=0.3', 'namespace:=left', 'set:=plant.lockstep=on')
    assert run.finish() == 0, run.output
    assert len(run.pids()) == run.output.count('finished cleanly') == 3
    assert 'cost' in run.output


def test_a_users_copy_of_a_released_launch_file_runs(launch):
    run = launch(COPIES / 'manipulator.launch.py', 'duration:=0.3', 'set:=plant.lockstep=on')
    assert run.finish() == 0, run.output
    assert run.output.count('finished cleanly') == 3 and 'cost' in run.output


@pytest.mark.parametrize('folder', [LAUNCH, COPIES], ids=['ours', 'a copy'])
def test_the_replay_reads_its_bag_before_it_starts_anything(launch, folder):
    run = launch(
        folder / 'replay.launch.py', f'bag:={COPIES.parent / "lockstep_mcap_v1"}', 'set:=rte=5'
    )
    assert run.finish() == 1
    assert "did you mean 'rate'" in run.output and not run.pids()


def test_bad_input_gets_one_line_and_starts_nothing(launch):
    run = launch('manipulator.launch.py', 'confg:=robot.yaml')
    assert run.finish() == 1
    (line,) = [line for line in run.output.splitlines() if not line.startswith('[INFO]')]
    assert "did you mean 'config'" in line
    assert not run.pids()


def test_a_file_that_includes_ours_keeps_its_own_arguments(launch, tmp_path):
    outer = tmp_path / 'two_state.launch.py'
    outer.write_text(
        'from launch import LaunchDescription, actions, launch_description_sources as sources\n'
        f'ours = sources.PythonLaunchDescriptionSource({str(LAUNCH / outer.name)!r})\n'
        'def generate_launch_description():\n'
        '    return LaunchDescription([actions.IncludeLaunchDescription(ours)])\n'
    )
    run = launch(outer, 'robot_ip:=none', 'duration:=0.1', 'set:=plant.lockstep=true')
    assert run.finish() == 0, run.output
    assert len(run.pids()) == 3


def test_a_dead_learner_stays_dead_and_ctrl_c_ends_the_rest(launch, node):
    run = launch('manipulator.launch.py', 'set:=plant.x0=[1, 1, 0, 0]')
    wait_for_torque(run, node)
    os.kill(*run.pids('learner'), signal.SIGKILL)
    run.until(lambda: 'process has died' in run.output)
    with pytest.raises(subprocess.TimeoutExpired):
        run.process.wait(1.5)
    os.killpg(run.process.pid, signal.SIGINT)
    run.finish()
    assert len(run.pids('learner')) == 1
    assert re.search(r'\[plant-\d\]: process has finished cleanly', run.output)
    assert 'cost' in run.output


def test_respawn_restarts_the_learner_but_a_dead_plant_ends_all(launch, node):
    run = launch('manipulator.launch.py', 'respawn:=true')
    run.until(lambda: len(run.pids()) == 3)
    os.kill(*run.pids('learner'), signal.SIGKILL)
    run.until(lambda: len(run.pids('learner')) == 2)
    wait_for_torque(run, node)
    os.kill(*run.pids('plant'), signal.SIGKILL)
    assert run.finish() == 1
    assert len(run.pids()) == 4


def test_the_nodes_end_in_good_order_when_launch_is_killed(launch, node, tmp_path):
    saved = tmp_path / 'learned.npz'
    run = launch('manipulator.launch.py', f'set:=checkpoint.save={saved} checkpoint.interval=1e6')
    wait_for_torque(run, node)
    run.process.terminate()
    run.finish(orphans=True)
    run.until(lambda: not any(map(is_running, run.pids())))
    assert saved.exists()


def test_rqt_loads_our_plugin_beside_the_page(launch, node, tmp_path, monkeypatch):
    from std_msgs.msg import Float64MultiArray

    for package in ('rqt_gui', 'rqt_runtime_monitor', 'viser'):
        pytest.importorskip(package)
    monkeypatch.setenv('XDG_CONFIG_HOME', str(tmp_path))
    views = 'rqt:=true', 'view:=true', 'view_address:=0'
    run = launch('two_state.launch.py', 'config:=two_state_paper', 'namespace:=left', *views)

    def listeners(topic):
        return {each.node_name[:6] for each in node.get_subscriptions_info_by_topic(topic)}

    run.until(lambda: listeners('/left/actor_weights') == {'view', 'viewer'})
    run.until(lambda: 'rqt_gu' in listeners('/diagnostics') and ' s  running' in run.output)
    assert len(hear(run, node, Float64MultiArray, '/left/view/state').data) == 2
    assert 'backend_agg' in Path(f'/proc/{run.pids("rqt")[0]}/maps').read_text()
    os.killpg(run.process.pid, signal.SIGINT)
    assert run.finish() == 0, run.output
    assert run.output.count('finished cleanly') == 5 and 'Traceback' not in run.output, run.output
