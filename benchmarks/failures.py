"""What happens to a robot when things die. The robot is test/robot.py, a process of its own.

python benchmarks/failures.py [--kills 50] [--interrupts 20] [--no-network]
"""

import argparse
import os
import random
import signal
import sys
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / 'test'))
os.environ.setdefault('ROS_DOMAIN_ID', '97')
os.environ['ROS_AUTOMATIC_DISCOVERY_RANGE'] = 'LOCALHOST'

import network
from rig import OK, Rig, children
from sensor_msgs.msg import JointState

RATE = 250.0
# Cheap torque, so that the learner drives the arm fast.
SETTINGS = {'rate': RATE, 'cost.r': [0.003, 0.03]}


def set_off(rig, chance):
    """Send the arm across its range, and return at a random moment of the motion."""
    corner = [-1.0 if q > -1 else 1.0 for q in rig.fresh_truth()['x'][:2]]
    goal = JointState(position=[side * chance.uniform(4.0, 5.8) - 1 for side in corner])

    def under_way():
        alarm = rig.plant_shows('mode', 'stopped')  # It shows in the run's exit status.
        return alarm or (rig.speed() >= 1.0 and rig.truth['x'][2] * corner[0] >= 0.5)

    rig.publish('/btmbrl/goal', goal, under_way)
    rig.pause(chance.uniform(0.0, 1.0))
    return rig.speed()


def resume(rig):
    """Wait until the nodes run again, and return how many alarms had to be cleared for that."""
    alarms = 0
    while True:
        rig.rows.clear()
        rig.wait(lambda: any(rig.plant_shows('mode', mode) for mode in ('running', 'stopped')))
        if rig.plant_shows('mode', 'running'):
            return alarms
        rig.call('/btmbrl/start')
        alarms += 1
        rig.pause(1.0)


def kills(count, chance):
    """Kill or stop the learner or the estimator, and time the arm's coming to rest. Then bring it
    back, and see if that keeps commands from the robot, or raises an alarm."""
    speeds, delays, gaps, alarms = [], [], [], 0
    with Rig() as rig:
        rig.robot([0.0] * 4, RATE)
        shared = {'preset': 'manipulator', **SETTINGS}
        rig.start('plant', {**shared, 'plant.backend': 'hardware'})
        nodes = {name: rig.start(name, shared) for name in ('estimator', 'learner')}
        rig.wait_for_mode('running')
        for _ in range(count):
            speeds.append(set_off(rig, chance))
            name, how = chance.choice(list(nodes)), chance.choice([signal.SIGKILL, signal.SIGSTOP])
            began = time.monotonic()
            nodes[name].send_signal(how)
            rig.pause(2.5)
            delays.append(rig.fresh_truth()['last fast'] - began)
            if how == signal.SIGKILL:
                nodes[name] = rig.start(name, shared)
            else:
                nodes[name].send_signal(signal.SIGCONT)
            alarms += resume(rig)
            ended, gap = rig.fresh_truth()['gap']
            gaps.append(gap if ended > began else 0.0)
        exits = rig.truth['exits']
    print(
        f'{count} kills and stops at {min(speeds):.1f} to {max(speeds):.1f} rad/s: {exits} exits; '
        f'below 0.02 rad/s after at most {max(delays):.2f} s; {alarms} alarms; '
        f'{sum(gap > 0.1 for gap in gaps)} gaps of over 0.1 s in the commands, the longest '
        f'{max(gaps):.2f} s'
    )
    return exits == 0 and alarms == 0 and max(delays) < 2


def interrupts(count, chance):
    """Press Ctrl-C on `btmbrl run` while the arm moves."""
    speeds, delays, good = [], [], 0
    with Rig() as rig:
        rig.robot([0.0] * 4, RATE)
        for _ in range(count):
            before = rig.fresh_truth()['exits']
            run = rig.run('manipulator', SETTINGS, '--hardware')
            rig.says('plant: commands', level=OK)
            speeds.append(set_off(rig, chance))
            began = time.monotonic()
            os.killpg(run.pid, signal.SIGINT)
            status, truth = rig.ended(run), rig.fresh_truth()
            delays.append(truth['last fast'] - began)
            safe = truth['u'] == [0.0, 0.0] and rig.speed() < 0.02
            if safe and status == 0 and not children(run) and truth['exits'] == before:
                good += 1
            else:
                said = f'status {status}, Ctrl-C at {began:.3f}, robot {truth}'
                print(said, run.log(), run.output(), sep='\n', flush=True)
        exits = rig.truth['exits']
    print(
        f'{count} times Ctrl-C at {min(speeds):.1f} to {max(speeds):.1f} rad/s: {good} ended at '
        f'rest with the safe command last; {exits} exits; at rest after at most {max(delays):.2f} s'
    )
    return exits == 0 and good == count


def bad_link():
    """Run the learner on another host."""
    if obstacle := network.obstacle():
        print(obstacle)
        return True
    seen = network.experiment(RATE)
    print(
        f'{network.LOSS:.0%} loss, {1e3 * network.DELAY:.0f} ms each way, a cut of '
        f'{network.CUT:.0f} s at {seen["speed at the cut"]:.1f} rad/s: {seen["exits"]} exits; at '
        f'rest after {seen["seconds to rest"]:.2f} s; running again within '
        f'{seen["seconds to resume"]:.1f} s, and learning'
    )
    return seen['exits'] == 0


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument('--kills', type=int, default=50)
    parser.add_argument('--interrupts', type=int, default=20)
    parser.add_argument('--no-network', action='store_true')
    parser.add_argument('--seed', type=int, default=0)
    arguments = parser.parse_args()
    chance = random.Random(arguments.seed)
    met = [
        not arguments.kills or kills(arguments.kills, chance),
        not arguments.interrupts or interrupts(arguments.interrupts, chance),
        arguments.no_network or bad_link(),
    ]
    return 0 if all(met) else 1


if __name__ == '__main__':
    sys.exit(main())
