"""A learner on another computer: network namespaces joined by veth, through a faulty wire.

Run as a script, it prints what happened as JSON. The wire is a relay in a namespace between the
two hosts, so it needs no netem. It needs the right to make namespaces, as root has.
"""

import collections
import contextlib
import json
import os
import random
import select
import signal
import socket
import subprocess
import sys
import time

LOSS, DELAY, CUT = 0.1, 0.02, 5.0
HOSTS = {'robot': '10.77.0.1/24', 'learner': '10.77.0.2/24'}


def ip(*words):
    subprocess.run(['ip', *words], check=True, capture_output=True, text=True)


def obstacle():
    """Return why namespaces cannot be made here, or ''."""
    try:
        with hosts():
            return ''
    except (OSError, subprocess.CalledProcessError) as error:
        return f'network namespaces cannot be made: {getattr(error, "stderr", None) or error}'


@contextlib.contextmanager
def hosts():
    """Make the namespaces, and give the start of their names."""
    stem = f'btmbrl{os.getpid()}'
    with contextlib.ExitStack() as stack:
        for name in ('wire', *HOSTS):
            ip('netns', 'add', stem + name)
            stack.callback(ip, 'netns', 'delete', stem + name)
        for name, address in HOSTS.items():
            host, wire = ('-n', stem + name), ('-n', stem + 'wire')
            ip(*host, 'link', 'add', 'eth0', 'type', 'veth', 'peer', name, 'netns', stem + 'wire')
            ip(*host, 'address', 'add', address, 'dev', 'eth0')
            for where, device in ((host, 'lo'), (host, 'eth0'), (wire, name)):
                ip(*where, 'link', 'set', device, 'up')
            ip(*host, 'route', 'add', '224.0.0.0/4', 'dev', 'eth0')
        yield stem


def relay():
    """Pass frames between the hosts, each late and some not at all."""
    ends = [socket.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(3)) for _ in HOSTS]
    for end, device in zip(ends, HOSTS, strict=True):
        end.bind((device, 0))
    queue, chance = collections.deque(), random.Random(0)
    while True:
        wait = max(queue[0][0] - time.monotonic(), 0) if queue else None
        for end in select.select(ends, [], [], wait)[0]:
            with contextlib.suppress(OSError):  # The link is down.
                frame, address = end.recvfrom(65536)
                if address[2] != socket.PACKET_OUTGOING and chance.random() >= LOSS:
                    queue.append((time.monotonic() + DELAY, ends[end is ends[0]], unsummed(frame)))
        while queue and queue[0][0] <= time.monotonic():
            _, end, frame = queue.popleft()
            with contextlib.suppress(OSError):
                end.send(frame)


def unsummed(frame):
    """veth leaves the UDP checksum to hardware that is not there. Zero means that there is none."""
    first_udp = frame[12:15] == b'\x08\x00\x45' and frame[23] == 17
    first_udp = first_udp and not int.from_bytes(frame[20:22], 'big') & 0x1FFF
    return frame[:40] + b'\0\0' + frame[42:] if first_udp else frame


def scenario(stem, rate):
    from rig import Rig
    from std_msgs.msg import Float64MultiArray

    settings = {'preset': 'manipulator', 'rate': rate, 'goal': [-3.0, -3.0], 'cost.r': [0.03, 0.3]}
    seen = {}
    with Rig() as rig:
        rig.python(__file__, 'relay', prefix=('ip', 'netns', 'exec', stem + 'wire'))
        far = ('ip', 'netns', 'exec', stem + 'learner')
        rig.robot([-3.0, -3.0, 0.0, 0.0], rate)
        rig.environment.pop('ROS_AUTOMATIC_DISCOVERY_RANGE')
        rig.start('plant', {**settings, 'plant.backend': 'hardware'}, '--network')
        rig.start('estimator', settings, '--network')
        shy = [rig.start(node, settings, prefix=far) for node in ('learner', 'plant')]
        rig.wait_for_mode('holding')
        rig.pause(4.0)
        seen['nodes without --network'] = sorted(
            n for n in rig.node.get_node_names() if n[0] != '_'
        )
        seen['statuses without --network'] = [process.poll() for process in shy]
        for process in shy:
            process.terminate()
        # The hosts share /dev/shm, through which Fast DDS would bypass the wire.
        rig.environment['FASTDDS_BUILTIN_TRANSPORTS'] = 'UDPv4'
        rig.start('learner', settings, '--network', prefix=far)
        rig.wait_for_mode('running')
        seen['round trip (ms)'] = float(rig.says('plant: loop').values['latency, median (ms)'])

        rig.send_goal([3.0, 3.0])
        rig.wait(lambda: rig.speed() > 0.5)
        seen['speed at the cut'], cut = rig.speed(), time.monotonic()
        ip('-n', stem + 'wire', 'link', 'set', 'learner', 'down')
        rig.wait_for_mode('holding')
        rig.pause(cut + CUT - time.monotonic())
        seen['seconds to rest'] = rig.truth['last fast'] - cut
        held, mended = rig.truth['x'][0], time.monotonic()
        ip('-n', stem + 'wire', 'link', 'set', 'learner', 'up')
        rig.wait_for_mode('running')
        seen['seconds to resume'] = time.monotonic() - mended
        with rig.listening('/btmbrl/critic_weights', Float64MultiArray) as weights:
            rig.wait(lambda: len({tuple(message.data) for message in weights}) > 1)
        rig.wait(lambda: rig.truth['x'][0] > held + 0.5)
        seen['learning resumed'], seen['exits'] = True, rig.truth['exits']
    return seen


def experiment(rate):
    """Run the scenario on the robot's host, and return what it saw."""
    environment = {**os.environ, 'ROS_AUTOMATIC_DISCOVERY_RANGE': 'SUBNET'}
    with hosts() as stem:
        command = ['ip', 'netns', 'exec', stem + 'robot', sys.executable, __file__, stem, str(rate)]
        done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return json.loads(done.stdout)


if __name__ == '__main__':
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if sys.argv[1:] == ['relay']:
        relay()
    elif len(sys.argv) == 3:
        print(json.dumps(scenario(sys.argv[1], float(sys.argv[2]))))
    else:
        print(json.dumps(experiment(250.0), indent=1))
