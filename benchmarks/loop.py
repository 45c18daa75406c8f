"""The loop rate and round trip of the three nodes, beside those of three empty rclpy nodes.

python benchmarks/loop.py [--rate 500] [--duration 20] [--config manipulator]
python benchmarks/loop.py --soak 600
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / 'test'))
os.environ.setdefault('ROS_DOMAIN_ID', '98')
os.environ['ROS_AUTOMATIC_DISCOVERY_RANGE'] = 'LOCALHOST'

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import qos_profile_sensor_data
from rig import children, nanoseconds
from sensor_msgs.msg import JointState


def empty_node(index, executor, rate, duration):
    """Be one node of a ring that passes a JointState on. The first one times it."""
    rclpy.init()
    node = rclpy.create_node(f'empty{index}')
    if executor == 'events':
        from rclpy.experimental import EventsExecutor
    spinner = EventsExecutor() if executor == 'events' else SingleThreadedExecutor()
    spinner.add_node(node)
    publisher, trips, sent = node.create_publisher(JointState, f'ring{index}', 10), [], 0

    def arrived(message):
        trips.append((time.monotonic_ns() - nanoseconds(message)) / 1e9)

    callback = publisher.publish if index else arrived
    node.create_subscription(
        JointState, f'ring{(index - 1) % 3}', callback, qos_profile_sensor_data
    )
    while index:
        spinner.spin_once(timeout_sec=0.1)
    message = JointState(name=['a', 'b'], position=[0.0] * 2, velocity=[0.0] * 2, effort=[0.0] * 2)

    def send():
        nonlocal sent
        message.header.stamp.sec, message.header.stamp.nanosec = divmod(time.monotonic_ns(), 10**9)
        publisher.publish(message)
        sent += 1

    node.create_timer(1 / rate, send)
    while len(trips) < 10:
        spinner.spin_once(timeout_sec=0.1)
    trips, sent, end = [], 0, time.monotonic() + duration
    while time.monotonic() < end:
        spinner.spin_once(timeout_sec=0.1)
    figures = {
        'loop_rate': sent / duration,
        'round_trip_median': statistics.median(trips),
        'round_trip_99': statistics.quantiles(trips, n=100)[-1],
    }
    print(json.dumps({**figures, 'samples': sent, 'answered_samples': len(trips)}), flush=True)


def empty_ring(executor, rate, duration):
    """Return the figures of three empty nodes."""
    words = [sys.executable, __file__, '--rate', str(rate), '--duration', str(duration), '--empty']
    others = [subprocess.Popen([*words, index, executor]) for index in '12']
    try:
        return json.loads(subprocess.check_output([*words, '0', executor], timeout=duration + 60))
    finally:
        for process in others:
            process.kill()
            process.wait()


def start(config, duration, *words):
    """Start `btmbrl run`."""
    command = [sys.executable, '-m', 'btmbrl_ros', 'run', config, '--duration', str(duration)]
    return subprocess.Popen(
        [*command, '--json', *words], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
    )


def compare(config, rate, duration):
    """Print the table."""
    rows = {'empty nodes, default executor': empty_ring('default', rate, duration)}
    if (Path(rclpy.__file__).parent / 'experimental').is_dir():
        rows['empty nodes, EventsExecutor'] = empty_ring('events', rate, duration)
    ours = json.loads(start(config, duration, '--set', f'rate={rate}').communicate()[0])
    print('| Nodes | Loop rate | Answered | Round trip, median | 99% | Ours over it, median |')
    print('|---|---|---|---|---|---|')
    for name, row in {**rows, f'btmbrl run {config}': ours}.items():
        answered = row['answered_samples'] / row['samples']
        print(
            f'| {name} | {row["loop_rate"]:.1f} Hz | {answered:.1%} '
            f'| {1e3 * row["round_trip_median"]:.2f} ms | {1e3 * row["round_trip_99"]:.2f} ms '
            f'| {ours["round_trip_median"] / row["round_trip_median"]:.2f} |'
        )


def soak(config, duration):
    """Run live for a long time, and print each node's memory as it goes."""
    run = start(config, duration)
    for tenth in range(1, 10):
        time.sleep(duration / 10)
        pages = {n: Path(f'/proc/{pid}/statm').read_text() for n, pid in children(run).items()}
        sizes = {n: int(text.split()[1]) * os.sysconf('SC_PAGESIZE') for n, text in pages.items()}
        shown = ', '.join(f'{name} {size / 2**20:.1f} MiB' for name, size in sorted(sizes.items()))
        print(f'{tenth * duration / 10:5.0f} s: {shown}', flush=True)
    summary = json.loads(run.communicate()[0])
    for name in ('loop_rate', 'inside', 'holds', 'rollbacks', 'state', 'theta', 'failure'):
        print(f'{name}: {summary.get(name)}')
    print('weights finite:', None not in summary['critic_weights'] + summary['actor_weights'])


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument('--config', default='manipulator')
    parser.add_argument('--rate', type=float, default=500.0)
    parser.add_argument('--duration', type=float, default=20.0, help='seconds for each row')
    parser.add_argument('--soak', type=float, metavar='S', help='only run the nodes, this long')
    parser.add_argument('--empty', nargs=2, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.empty:
        index, executor = arguments.empty
        empty_node(int(index), executor, arguments.rate, arguments.duration)
    elif arguments.soak:
        soak(arguments.config, arguments.soak)
    else:
        compare(arguments.config, arguments.rate, arguments.duration)


if __name__ == '__main__':
    main()
