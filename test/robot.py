"""A robot behind ros2_control, as a process. It shares no code with btmbrl_ros.

It follows the wall clock. Its forward controller holds the last torque for ever; with `gains` it
has a trajectory controller in its place. `habits` are those of a driver in `HABITS`. Its brakes are
on until the first command. JSON on /robot/orders changes `Robot.quirks`, or sets the state
(`place`), and /robot/truth tells what really happens.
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
from trajectory_msgs.msg import JointTrajectory


def two_link(x, u, *_):
    """The paper's manipulator."""
    _, q2, v1, v2 = x
    c, s = 0.242 * math.cos(q2), 0.242 * math.sin(q2)
    a, b, d = 3.473 + 2 * c, 0.196 + c, 0.196
    f1 = u[0] + s * v2 * (2 * v1 + v2) - 5.3 * v1 - 8.45 * math.tanh(v1)
    f2 = u[1] - s * v1 * v1 - 1.1 * v2 - 2.35 * math.tanh(v2)
    return [v1, v2, (d * f1 - b * f2) / (a * d - b * b), (a * f2 - b * f1) / (a * d - b * b)]


def pendulum(x, u, gravity=1.0, rubbing=1.0):
    """2 kg at 0.3 m from a level axis, with 0.02 kg m² of its own. At zero it hangs down."""
    q, v = x
    friction = 0.5 * v + 0.2 * math.tanh(v / 0.05)
    weight = 2 * 9.81 * 0.3 * math.sin(q)
    return [v, (u[0] - gravity * weight - rubbing * friction) / (2 * 0.3**2 + 0.02)]


def upright(x, u, gravity=1.0, rubbing=1.0):
    """data/cases/two.urdf, with little friction. At zero it stands on its head."""
    q1, q2, v1, v2 = x
    c, s, g = 0.045 * math.cos(q2), 0.045 * math.sin(q2), 9.81 * gravity
    a, b, d = 0.1875 + 2 * c, 0.0325 + c, 0.0325
    tip = 0.15 * g * math.sin(q1 + q2)
    r1, r2 = (rubbing * (0.1 * v + 0.02 * math.tanh(v / 0.01)) for v in (v1, v2))
    f1 = u[0] + s * v2 * (2 * v1 + v2) + 0.6 * g * math.sin(q1) + tip - r1
    f2 = u[1] - s * v1 * v1 + tip - r2
    return [v1, v2, (d * f1 - b * f2) / (a * d - b * b), (a * f2 - b * f1) / (a * d - b * b)]


MODELS = {
    'two_link': (two_link, ['joint1', 'joint2'], [-7, -7, -5, -5], [5, 5, 7, 7]),
    'pendulum': (pendulum, ['shoulder'], [-2, -4], [2, 4]),
    'upright': (upright, ['j1', 'j2'], [-2] * 4, [2] * 4),
}
PLAIN = {
    'states': 'joint_states',
    'effort': 'effort_controller/commands',
    'trajectory': 'joint_trajectory_controller/joint_trajectory',
    # The shares of gravity and friction that are left, and the fastest change of a torque.
    'gravity': 1.0,
    'friction': 1.0,
    'effort rate': math.inf,
    # The rate of a second topic that copies the states under new stamps, and the reported effort
    # for a unit of torque.
    'copy rate': 0.0,
    'current': 1.0,
}
HABITS = {
    None: PLAIN,
    'franka': PLAIN
    | {'states': 'franka/joint_states', 'copy rate': 30.0, 'effort rate': 1000.0}
    | {'gravity': 0.0, 'friction': 0.1},
    'ur': PLAIN
    | {'effort': 'forward_effort_controller/commands', 'current': 0.09}
    | {'trajectory': 'effort_trajectory_controller/joint_trajectory'}
    | {'gravity': 0.0, 'friction': 0.2},
}


class TrajectoryController:
    """The law of joint_trajectory_controller with an effort interface, for equal points."""

    def __init__(self, joints, p, d, timeout):
        self.joints, self.p, self.d, self.timeout = joints, p, d, timeout
        self.waiting, self.point, self.end = None, None, -math.inf

    def take(self, message):
        stamp, first, last = message.header.stamp, message.points[0], message.points[-1]
        assert stamp.sec == stamp.nanosec == first.time_from_start.sec == 0
        order = [list(message.joint_names).index(name) for name in self.joints]
        rows = [
            [(point.positions[i], point.velocities[i], point.effort[i]) for i in order]
            for point in (first, last)
        ]
        assert rows[0] == rows[1]
        self.waiting = rows[0], last.time_from_start.sec + last.time_from_start.nanosec / 1e9

    def update(self, t, x):
        q, v = x[: len(self.joints)], x[len(self.joints) :]
        if self.waiting is not None:
            (self.point, length), self.waiting = self.waiting, None
            self.end = t + length + self.timeout
        if t > self.end:
            self.point, self.end = [(angle, 0.0, 0.0) for angle in q], math.inf
        return [
            effort + self.p[i] * (position - q[i]) + self.d[i] * (velocity - v[i])
            for i, (position, velocity, effort) in enumerate(self.point)
        ]


class Robot:
    def __init__(self, model, rate, x, gains=None, habits=None):
        self.rate_of, self.joints, self.lower, self.upper = MODELS[model]
        self.period, self.x, self.quirks, self.habits = 1 / rate, x, {}, HABITS[habits]
        self.controller = gains and TrajectoryController(self.joints, *gains)
        self.asked, self.last_exit, self.copied, self.driven = None, None, 0.0, 0.0
        self.u, self.commands, self.exits, self.outside, self.orders = None, 0, 0, False, 0
        self.t = self.began = time.monotonic()
        self.count, self.previous, self.last_fast = 0, [], self.t
        # When the last command came, and the end and length of the last gap of over five periods.
        self.heard, self.gap = math.inf, (0.0, 0.0)
        self.node = node = rclpy.create_node('robot', start_parameter_services=False)
        states = self.habits['states']
        self.reliable = node.create_publisher(JointState, states, 10)
        self.lossy = node.create_publisher(JointState, states, qos_profile_sensor_data)
        if self.habits['copy rate']:
            self.copy = node.create_publisher(JointState, 'joint_states', 10)
        self.clock = node.create_publisher(Clock, '/clock', 1)
        self.truth = node.create_publisher(String, 'robot/truth', 1)
        node.create_subscription(String, 'robot/orders', self.on_order, 10)
        # Best effort, which is what the real controller's default comes to under Fast DDS.
        kind, topic = (JointTrajectory, 'trajectory') if gains else (Float64MultiArray, 'effort')
        node.create_subscription(kind, self.habits[topic], self.on_command, qos_profile_sensor_data)

    def on_order(self, message):
        quirks = json.loads(message.data)
        if quirks.pop('number') == self.orders + 1:  # An order is repeated until it is seen to act.
            self.move()
            self.quirks, self.x, self.orders = quirks, quirks.pop('place', self.x), self.orders + 1

    def on_command(self, message):
        before, self.heard = self.heard, time.monotonic()
        if self.heard - before > 5 * self.period:
            self.gap = self.heard, self.heard - before
        self.commands += 1
        self.asked = list(message.points[0].effort if self.controller else message.data)
        assert len(self.asked) == len(self.joints) and all(map(math.isfinite, self.asked))
        if self.quirks.get('inactive'):
            return
        if self.controller:
            self.controller.take(message)
        else:
            self.move()
            self.drive(self.asked)

    def drive(self, command):
        n, step = len(command), self.habits['effort rate'] * self.period
        scales, order = self.quirks.get('torque scale', 1.0), self.quirks.get('order', range(n))
        scales = scales if isinstance(scales, list) else [scales] * n
        wanted = [scale * command[i] for scale, i in zip(scales, order, strict=True)]
        last, self.driven = self.u or [0.0] * n, self.t
        self.u = [min(max(a, b - step), b + step) for a, b in zip(wanted, last, strict=True)]

    def move(self):
        start, self.t = self.t, time.monotonic()
        steps = 0 if self.u is None else math.ceil((self.t - start) / 0.001)
        shares = self.quirks.get('gravity', self.habits['gravity']), self.habits['friction']
        for _ in range(steps):
            h, x = (self.t - start) / steps, self.x
            half = [a + h / 2 * b for a, b in zip(x, self.rate_of(x, self.u, *shares), strict=True)]
            rates = self.rate_of(half, self.u, *shares)
            self.x = [a + h * b for a, b in zip(x, rates, strict=True)]
            box = zip(self.lower, self.x, self.upper, strict=True)
            outside = not all(low < value < high for low, value, high in box)
            if outside > self.outside:
                self.exits += 1
                # When and where, and for how long the torque had stood.
                self.last_exit = self.t, self.x, self.u, self.t - self.driven
            self.outside = outside
        if max(map(abs, self.x[len(self.joints) :])) >= 0.02:
            self.last_fast = self.t

    def sample(self):
        self.move()
        self.count += 1
        if self.controller and (self.controller.waiting or self.controller.point):
            self.drive(self.controller.update(self.t, self.x))
        quirks, messages = self.quirks, self.messages()
        if self.habits['copy rate'] and self.t - self.copied >= 1 / self.habits['copy rate']:
            self.copied = self.t
            self.copy.publish(messages[0])
        if self.count % quirks.get('every', 1):
            return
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
        efforts = [self.habits['current'] * u for u in self.u or [0.0] * n]
        rows = list(zip(names, angles, self.x[n:], efforts, strict=True))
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
        names = 't', 'x', 'u', 'asked', 'commands', 'exits', 'last_exit', 'orders', 'gap'
        truth = {name: getattr(self, name) for name in names}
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
