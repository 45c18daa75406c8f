"""A robot behind a forward effort controller, as a process. It shares no code with btmbrl_ros.

It follows the wall clock and holds its last torque for ever. Its brakes are on until the first
command. JSON on /robot/orders changes `Robot.quirks`, or sets the state (`place`), and
/robot/truth tells what really happens.
"""

import json
import math
import random
import sys
import time

import rclpy
from rclpy.qos import qos_profile_sensor_data
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray, String


def two_link(x, u):
    """The paper's manipulator."""
    _, q2, v1, v2 = x
    c, s = 0.242 * math.cos(q2), 0.242 * math.sin(q2)
    a, b, d = 3.473 + 2 * c, 0.196 + c, 0.196
    f1 = u[0] + s * v2 * (2 * v1 + v2) - 5.3 * v1 - 8.45 * math.tanh(v1)
    f2 = u[1] - s * v1 * v1 - 1.1 * v2 - 2.35 * math.tanh(v2)
    return [v1, v2, (d * f1 - b * f2) / (a * d - b * b), (a * f2 - b * f1) / (a * d - b * b)]


def pendulum(x, u):
    """2 kg at 0.3 m from a level axis, with 0.02 kg m² of its own. At zero it hangs down."""
    q, v = x
    friction = 0.5 * v + 0.2 * math.tanh(v / 0.05)
    return [v, (u[0] - 2 * 9.81 * 0.3 * math.sin(q) - friction) / (2 * 0.3**2 + 0.02)]


MODELS = {
    'two_link': (two_link, ['joint1', 'joint2'], [-7, -7, -5, -5], [5, 5, 7, 7]),
    'pendulum': (pendulum, ['shoulder'], [-2, -4], [2, 4]),
}


class Robot:
    def __init__(self, model, rate, x):
        self.rate_of, self.joints, self.lower, self.upper = MODELS[model]
        self.period, self.x, self.quirks = 1 / rate, x, {}
        self.u, self.commands, self.exits, self.outside, self.orders = None, 0, 0, False, 0
        self.t = self.began = time.monotonic()
        self.count, self.previous, self.last_fast = 0, [], self.t
        self.node = node = rclpy.create_node('robot', start_parameter_services=False)
        self.reliable = node.create_publisher(JointState, 'joint_states', 10)
        self.lossy = node.create_publisher(JointState, 'joint_states', qos_profile_sensor_data)
        self.clock = node.create_publisher(Clock, '/clock', 1)
        self.truth = node.create_publisher(String, 'robot/truth', 1)
        node.create_subscription(String, 'robot/orders', self.on_order, 10)
        # Best effort, which is what the real controller's default comes to under Fast DDS.
        node.create_subscription(
            Float64MultiArray,
            'effort_controller/commands',
            self.on_command,
            qos_profile_sensor_data,
        )

    def on_order(self, message):
        quirks = json.loads(message.data)
        if quirks.pop('number') == self.orders + 1:  # An order is repeated until it is seen to act.
            self.move()
            self.quirks, self.x, self.orders = quirks, quirks.pop('place', self.x), self.orders + 1

    def on_command(self, message):
        assert len(message.data) == len(self.joints) and all(map(math.isfinite, message.data))
        self.move()
        self.u = [self.quirks.get('torque scale', 1.0) * each for each in message.data]
        self.commands += 1

    def move(self):
        start, self.t = self.t, time.monotonic()
        steps = 0 if self.u is None else math.ceil((self.t - start) / 0.001)
        for _ in range(steps):
            h, x = (self.t - start) / steps, self.x
            half = [a + h / 2 * b for a, b in zip(x, self.rate_of(x, self.u), strict=True)]
            self.x = [a + h * b for a, b in zip(x, self.rate_of(half, self.u), strict=True)]
            box = zip(self.lower, self.x, self.upper, strict=True)
            outside = not all(low < value < high for low, value, high in box)
            self.exits, self.outside = self.exits + (outside > self.outside), outside
        if max(map(abs, self.x[len(self.joints) :])) >= 0.02:
            self.last_fast = self.t

    def sample(self):
        self.move()
        self.count += 1
        quirks, messages = self.quirks, self.messages()
        if quirks.get('stamps') == 'out of order' and self.count % 5 == 0:
            messages += self.previous
        if quirks.get('stamps') == 'twice':
            messages += messages
        if self.count % 5 == 3:
            self.previous = messages
        if quirks.get('clock'):
            self.clock.publish(Clock(clock=stamp(self.t - self.began)))
        for message in [] if quirks.get('silent') else messages:
            (self.lossy if quirks.get('best effort') else self.reliable).publish(message)

    def messages(self):
        quirks, n = self.quirks, len(self.joints)
        angles = self.x[:n]
        if quirks.get('wrap'):
            angles = [math.remainder(angle, math.tau) for angle in angles]
        names = quirks.get('names', self.joints)
        rows = list(zip(names, angles, self.x[n:], self.u or [0.0] * n, strict=True))
        gripper = ('gripper', 0.04, 0.0, 0.0)
        if quirks.get('foreign'):
            rows.append(gripper)
        if quirks.get('shuffle'):
            random.shuffle(rows)
        groups = [[row] for row in rows] if quirks.get('split') else [rows]
        return [self.message(group) for group in groups + [[gripper]] * quirks.get('gripper', 0)]

    def message(self, rows):
        quirks = self.quirks
        name, position, velocity, effort = (list(column) for column in zip(*rows, strict=True))
        message = JointState(name=name, position=[float(q) for q in position])
        for field, values in (('velocity', velocity), ('effort', effort)):
            scale = {'nan': math.nan, 'current': -7.3}.get(quirks.get(field), 1.0)
            setattr(
                message, field, [] if quirks.get(field) == 'empty' else [scale * v for v in values]
            )
        seconds = self.t - self.began
        if quirks.get('stamps') == 'repeated':
            seconds = seconds // 0.1 * 0.1
        if quirks.get('stamps') != 'zero':
            epoch = 0.0 if quirks.get('clock') else 1.7e9
            message.header.stamp = stamp(epoch + seconds + quirks.get('offset', 0.0))
        return message

    def tell(self):
        truth = {
            name: getattr(self, name) for name in ('t', 'x', 'u', 'commands', 'exits', 'orders')
        }
        self.truth.publish(String(data=json.dumps({**truth, 'last fast': self.last_fast})))

    def run(self):
        try:
            from rclpy.experimental import EventsExecutor as Executor
        except ImportError:
            from rclpy.executors import SingleThreadedExecutor as Executor
        executor, due, told = Executor(), time.monotonic(), 0.0
        executor.add_node(self.node)
        while rclpy.ok():
            executor.spin_once(timeout_sec=max(due - time.monotonic(), 1e-6))
            if time.monotonic() >= due:
                self.sample()
                due = max(due + self.period, self.t + self.period / 2)
            if self.t - told >= 0.02:
                told = self.t
                self.tell()


def stamp(seconds):
    return rclpy.time.Time(nanoseconds=round(seconds * 1e9)).to_msg()


if __name__ == '__main__':
    rclpy.init()
    Robot(**json.loads(sys.argv[1])).run()
