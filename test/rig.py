"""Starts real nodes, and watches them over DDS. The benchmarks use it too."""

import collections
import contextlib
import json
import os
import re
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.signals import SignalHandlerOptions
from sensor_msgs.msg import JointState
from std_msgs.msg import String
from std_srvs.srv import Trigger

OK, WARN, ERROR = range(3)
PATIENCE = 40.0
Row = collections.namedtuple('Row', 'level message values')


class Process(subprocess.Popen):
    def __init__(self, command, environment):
        self._log = tempfile.NamedTemporaryFile()  # noqa: SIM115
        self._out = tempfile.NamedTemporaryFile()  # noqa: SIM115
        super().__init__(
            command, env=environment, stdout=self._out, stderr=self._log, start_new_session=True
        )

    def log(self):
        return Path(self._log.name).read_text()

    def output(self):
        return Path(self._out.name).read_text()

    def discard(self):
        self.terminate()
        self.send_signal(signal.SIGCONT)
        try:
            self.wait(20)
        except subprocess.TimeoutExpired:
            self.kill()
            self.wait()
        self._log.close()
        self._out.close()


class Rig(contextlib.AbstractContextManager):
    """Processes in the domain of the moment, and a node that sees them while `wait` runs."""

    def __init__(self):
        self.environment, self.processes = dict(os.environ), []
        self.context = rclpy.Context()
        rclpy.init(args=[], context=self.context, signal_handler_options=SignalHandlerOptions.NO)
        self.node = rclpy.create_node('rig', context=self.context, start_parameter_services=False)
        self.executor = SingleThreadedExecutor(context=self.context)
        self.executor.add_node(self.node)
        self.rows, self.truth, self._publishers, self._clients = {}, None, {}, {}
        #: Every (name, row) of /diagnostics so far. `rows` has the newest of each name.
        self.history = []
        self.node.create_subscription(DiagnosticArray, '/diagnostics', self._on_diagnostics, 20)
        self.node.create_subscription(String, '/robot/truth', self._on_truth, 1)

    def __exit__(self, kind, *_):
        for process in reversed(self.processes):
            if kind is not None:
                print(process.args, process.log(), sep='\n')
            process.discard()
        self.executor.shutdown()
        self.node.destroy_node()
        self.context.shutdown()

    def python(self, *words, prefix=()):
        process = Process([*prefix, sys.executable, *map(str, words)], self.environment)
        self.processes.append(process)
        return process

    def start(self, node, settings, *words, prefix=()):
        """Start one node alone, as `ros2 run` does."""
        ros = [w for name, value in settings.items() for w in ('-p', f'{name}:={_yaml(value)}')]
        return self.python(
            '-m', f'btmbrl_ros.nodes.{node}', *words, '--ros-args', *ros, prefix=prefix
        )

    def run(self, config, settings, *words):
        sets = [w for name, value in settings.items() for w in ('--set', f'{name}={_yaml(value)}')]
        return self.python('-m', 'btmbrl_ros', 'run', config, *sets, *words)

    def robot(self, x, rate, model='two_link', **more):
        settings = json.dumps({'model': model, 'rate': rate, 'x': x, **more})
        process = self.python(Path(__file__).with_name('robot.py'), settings)
        self.wait(lambda: self.truth)
        return process

    def order(self, **quirks):
        """Replace the robot's quirks."""
        number = self.fresh_truth()['orders'] + 1
        quirks = {name.replace('_', ' '): value for name, value in quirks.items()}
        message = String(data=json.dumps({**quirks, 'number': number}))
        self.publish('/robot/orders', message, lambda: self.truth['orders'] == number)

    def fresh_truth(self):
        now = time.monotonic()
        self.wait(lambda: self.truth['t'] > now)
        return self.truth

    def speed(self):
        return max(map(abs, self.truth['x'][len(self.truth['x']) // 2 :]))

    def wait_for_rest(self, lasting=0.3):
        self.wait(lambda: self.truth['t'] - self.truth['last fast'] > lasting)

    def wait(self, condition, patience=PATIENCE):
        end = time.monotonic() + patience
        while not (result := condition()):
            assert time.monotonic() < end, f'waited in vain\n{self.truth}\n{self.rows}'
            self.executor.spin_once(timeout_sec=0.02)
        return result

    def pause(self, seconds):
        end = time.monotonic() + seconds
        self.wait(lambda: time.monotonic() >= end, seconds + 1)

    def ended(self, process):
        self.wait(lambda: process.poll() is not None)
        return process.returncode

    def logs(self, process, text):
        """Wait for a text in a log, which a thread writes some time after the event."""
        self.wait(lambda: text in process.log())

    def says(self, row, text='', level=None, namespace='/btmbrl', since=None):
        """Wait for a new row of /diagnostics, such as 'plant: mode', that holds `text`.

        A passing notice may be gone by now. For one, give `since`: `len(history)` before its cause.
        """
        since = len(self.history) if since is None else since
        return self.wait(lambda: self.said(row, text, level, namespace, since))

    def said(self, row, text, level=None, namespace='/btmbrl', since=0):
        """Return the first such row so far, or None."""
        rows = (seen for name, seen in self.history[since:] if name == f'{namespace}/{row}')
        return next((s for s in rows if text in s.message and level in (None, s.level)), None)

    def plant_shows(self, key, value, namespace='/btmbrl'):
        row = self.rows.get(f'{namespace}/plant: mode')
        return row is not None and row.values.get(key) == value

    def wait_for_mode(self, mode, namespace='/btmbrl'):
        self.rows.pop(f'{namespace}/plant: mode', None)
        self.wait(lambda: self.plant_shows('mode', mode, namespace))

    @contextlib.contextmanager
    def listening(self, topic, kind=JointState, latched=False):
        """Give the list to which the topic's messages are added."""
        durability = DurabilityPolicy.TRANSIENT_LOCAL if latched else DurabilityPolicy.VOLATILE
        heard, qos = [], QoSProfile(depth=5000, durability=durability)
        subscription = self.node.create_subscription(kind, topic, heard.append, qos)
        yield heard
        self.node.destroy_subscription(subscription)

    def next(self, topic, kind=JointState, count=1):
        with self.listening(topic, kind) as heard:
            self.wait(lambda: len(heard) >= count)
        return heard[-1] if count == 1 else heard

    def repeat(self, action, until, every):
        """Act until the condition holds: a message is lost if its reader has yet to find us."""
        due = 0.0

        def done():
            nonlocal due
            if time.monotonic() >= due:
                action()
                due = time.monotonic() + every
            return until()

        return self.wait(done)

    def publish(self, topic, message, until):
        if topic not in self._publishers:
            self._publishers[topic] = self.node.create_publisher(type(message), topic, 10)
        return self.repeat(lambda: self._publishers[topic].publish(message), until, 0.1)

    def send_goal(self, goal, namespace='/btmbrl'):
        """Send a goal until the plant shows it."""
        message = JointState(position=goal)
        self.publish(
            f'{namespace}/goal', message, lambda: self.plant_shows('goal', str(goal), namespace)
        )

    def call(self, service, kind=Trigger, request=None):
        if service not in self._clients:
            self._clients[service] = self.node.create_client(kind, service)
        client, futures = self._clients[service], []
        self.wait(client.service_is_ready)
        return self.repeat(
            lambda: futures.append(client.call_async(request or kind.Request())),
            lambda: next((future.result() for future in futures if future.done()), None),
            PATIENCE / 4,
        )

    def _on_truth(self, message):
        self.truth = json.loads(message.data)

    def _on_diagnostics(self, message):
        for status in message.status:
            values = {pair.key: pair.value for pair in status.values}
            self.rows[status.name] = Row(ord(status.level), status.message, values)
            self.history.append((status.name, self.rows[status.name]))


def nanoseconds(message):
    return message.header.stamp.sec * 10**9 + message.header.stamp.nanosec


def children(process):
    """Return the process ID of each node that `btmbrl run` has started, by name."""
    found = {}
    for entry in Path('/proc').glob('[0-9]*'):
        with contextlib.suppress(OSError):
            words = (entry / 'cmdline').read_text().split('\0')
            if '--parent' in words and words[words.index('--parent') + 1] == str(process.pid):
                program = words[2] if words[1] == '-m' else words[1]
                name = re.split('[./]', program)[-1].removesuffix('_node')
                found[name] = int(entry.name)
    return found


def _yaml(value):
    return value if isinstance(value, str) else json.dumps(value)
