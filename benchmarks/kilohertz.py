"""A Panda in another process at 1 kHz: how many of its states are answered, and how soon.

    python benchmarks/kilohertz.py [--duration 10] [--rounds 3] [--set NAME=VALUE]

The nodes, on the preset `franka`, take turns with one rclpy node that only echoes each state. The
robot is MuJoCo behind the law of a trajectory controller, and gets a new goal every two seconds.
It finds the state that a point answers by the noise in its positions, and times the two itself.
It has the controller manager's real-time priority, and the echo has the plant node's. Where that is
not allowed, `--set hardware.priority=0` leaves all three without.
"""

import argparse
import bisect
import gc
import json
import os
import sys
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / 'test'))
os.environ.setdefault('ROS_DOMAIN_ID', '97')
os.environ['ROS_AUTOMATIC_DISCOVERY_RANGE'] = 'LOCALHOST'
os.environ.setdefault('OPENBLAS_NUM_THREADS', '1')

import numpy as np
import rclpy
import trial
from rclpy.qos import qos_profile_sensor_data
from rig import Rig
from sensor_msgs.msg import JointState
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from btmbrl_ros import load_config
from btmbrl_ros.assembly.parts import joint_impedance
from btmbrl_ros.nodes.runtime.base import doubles, make_executor
from btmbrl_ros.settings.reading import parse_assignments
from btmbrl_ros.sim import mujoco_physics
from btmbrl_ros.sim.parts import true_parameters
from btmbrl_ros.study.tables import aligned
from btmbrl_ros.support.arrays import saturate
from btmbrl_ros.support.process import take_priority

STATES, POINTS = '/franka/joint_states', '/joint_trajectory_controller/joint_trajectory'
POSES = [0.8, 0.2, -0.6, -1.5, 0.7, 2.2, -0.4], [0, -0.8, 0, -2.3, 0, 1.6, 0.8]
PERIOD, NOISE = 0.001, 1e-4
#: Seconds from the first point until the timing begins: the nodes first wait for discovery,
#: and then the guard measures the arm.
SETTLING = 6.0
#: The payload, of which the nodes are not told: 1 kg, 5 cm from the flange's axis.
PAYLOAD = [1.0, 0.05, 0, 0.15, 0.025, 0, 0.0275, -0.0075, 0, 0.005]


def robot(duration, priority):
    """Be the Panda, and print the delays."""
    config = load_config('franka', {'urdf': trial.ARMS['panda']})
    truth = {'plant.theta': [0.2] * 7 + [0.3] * 7 + PAYLOAD}
    config = load_config(config, truth | {'plant.rotor_inertia': config['drive.rotor_inertia']})
    mujoco_physics._STEP = PERIOD  # The robot shares the two cores, and a real one takes little.
    physics = mujoco_physics.MujocoPhysics(config.model, true_parameters(config))
    stiffness, damping, _ = joint_impedance(config)
    gains = np.hstack([np.diag(stiffness), np.diag(damping)])
    node, executor = started('robot')
    states, goals = (node.create_publisher(JointState, to, 1) for to in (STATES, '/btmbrl/goal'))
    sent, measured, points, steepest = [], [], [], config.limits.effort_rate * PERIOD

    def on_point(message):
        points.append((time.monotonic(), message.points[0]))

    node.create_subscription(JointTrajectory, POINTS, on_point, qos_profile_sensor_data)
    noise = np.random.default_rng(0).uniform(-NOISE, NOISE, (997, 14))
    x, u, message = np.array(POSES[1] + [0.0] * 7), np.zeros(7), JointState(name=config['joints'])
    cycles, due, header = 0, time.monotonic(), message.header.stamp
    gc.disable()
    prefer(50 * bool(priority))
    while not points or due < points[0][0] + SETTLING + duration + 0.1:
        while (now := time.monotonic()) < due:
            executor.spin_once(timeout_sec=due - now)
        due = max(due + PERIOD, now + PERIOD / 2)
        if points:  # Until then, the brakes are on.
            x = physics.move(x, u, PERIOD).states[-1]
        cycles += 1
        if cycles % 2000 == 0:
            goals.publish(JointState(position=doubles(POSES[cycles // 2000 % 2])))
        measured.append(x + noise[cycles % len(noise)])
        header.sec, header.nanosec = divmod(cycles * round(PERIOD * 1e9), 10**9)
        message.position, message.velocity = map(doubles, measured[-1].reshape(2, -1))
        if points:
            point = points[-1][1]
            error = np.array(point.positions + point.velocities) - measured[-1]
            u = u + saturate(point.effort + gains @ error - u, steepest)
        sent.append(time.monotonic())
        states.publish(message)
    first = bisect.bisect(sent, points[0][0] + SETTLING)
    timed = delays(sent, np.array(measured), points)[first : first + round(duration / PERIOD)]
    rate = (len(timed) - 1) / (sent[first + len(timed) - 1] - sent[first])
    inside = bool(((config.limits.lower < measured) & (measured < config.limits.upper)).all())
    print(json.dumps({'delays': timed.tolist(), 'rate': rate, 'inside': inside}))


def delays(sent, measured, points):
    """Return the seconds to the answer of each state, or infinity."""
    found, expected = np.full(len(sent), np.inf), measured[:, :7] + PERIOD * measured[:, 7:]
    for arrival, point in points:
        end = bisect.bisect(sent, arrival)
        misses = np.abs(expected[max(end - 50, 0) : end] - point.positions).max(axis=1)
        if misses.min() < NOISE / 2:
            k = end - len(misses) + misses.argmin()
            found[k] = min(found[k], arrival - sent[k])
    return found


def echo(priority):
    """Be a node that answers each state with a point of no torque."""
    node, executor = started('echo')
    publisher = node.create_publisher(JointTrajectory, POINTS, 1)
    answer = JointTrajectory(points=[JointTrajectoryPoint(effort=[0.0] * 7)])

    def on_state(message):
        point, answer.joint_names = answer.points[0], message.name
        point.positions, point.velocities = message.position, [0.0] * 7
        for j, v in enumerate(message.velocity):
            point.positions[j] += PERIOD * v
        publisher.publish(answer)

    node.create_subscription(JointState, STATES, on_state, qos_profile_sensor_data)
    prefer(priority)
    while True:
        executor.spin_once(timeout_sec=0.1)


def prefer(priority):
    if priority:
        take_priority(priority)


def started(name):
    rclpy.init()
    node, executor = rclpy.create_node(name, start_parameter_services=False), make_executor()
    executor.add_node(node)
    return node, executor


def run(duration, changes, echoed):
    """Return what the robot saw of the nodes, or of the echo."""
    settings = {'urdf': str(trial.ARMS['panda']), **changes}
    role = __file__, '--priority', load_config('franka', settings)['hardware.priority'], '--role'
    with Rig() as rig:
        rig.node.destroy_node()  # It would listen to /diagnostics.
        peer = rig.python(*role, 'echo') if echoed else rig.run('franka', settings, '--hardware')
        process = rig.python(*role, 'robot', '--duration', duration)
        process.wait(duration + 120)
        assert process.returncode == 0, process.log() + peer.log()
        return json.loads(process.output())


def ticks():
    """Return the processors' times so far. The last is what a virtual machine's host has taken."""
    return np.array(Path('/proc/stat').read_text().split()[1:9], dtype=int)


def compare(duration, rounds, changes):
    """Print a pair of rows for each round, since a computer's own pauses come and go."""
    rows = [['', 'rate Hz', 'answered', 'in 1 ms', 'median µs', '99% µs', '÷ echo', 'stolen']]
    for _ in range(rounds):
        slowest = []
        for name, echoed in (('A node that echoes', True), ('The nodes', False)):
            before = ticks()
            seen, spent = run(duration, changes, echoed), ticks() - before
            assert echoed or seen['inside'], 'the arm has passed a limit'
            every = np.array(seen['delays'])
            median, slow = 1e6 * np.percentile(every[np.isfinite(every)], [50, 99])
            slowest.append(slow)
            shares = (f'{each.mean():.1%}' for each in (np.isfinite(every), every < PERIOD))
            times = f'{median:.0f}', f'{slow:.0f}', f'{slow / slowest[0]:.2f}'
            rows.append(
                [name, f'{seen["rate"]:.0f}', *shares, *times, f'{spent[-1] / spent.sum():.1%}']
            )
    print(aligned(rows))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument('--duration', type=float, default=10.0, help='seconds of each round')
    parser.add_argument('--rounds', type=int, default=3)
    parser.add_argument('--set', action='append', default=[], metavar='NAME=VALUE')
    parser.add_argument('--role', choices=('robot', 'echo'), help=argparse.SUPPRESS)
    parser.add_argument('--priority', type=int, help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.role:
        echo(given.priority) if given.role == 'echo' else robot(given.duration, given.priority)
    else:
        compare(given.duration, given.rounds, parse_assignments(given.set))


if __name__ == '__main__':
    main()
