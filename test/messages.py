"""Messages for the tests that need no ROS."""

import struct
from types import SimpleNamespace

MS = 1_000_000
JOINTS = ('joint1', 'joint2')


def message(stamp, name=JOINTS, position=(), velocity=(), effort=(), frame_id=''):
    time = SimpleNamespace(sec=stamp // 10**9, nanosec=stamp % 10**9)
    header = SimpleNamespace(stamp=time, frame_id=frame_id)
    body = {'name': name, 'position': position, 'velocity': velocity, 'effort': effort}
    return SimpleNamespace(header=header, **body)


def duration(seconds):
    sec, nanosec = divmod(round(seconds * 1e9), 10**9)
    return SimpleNamespace(sec=sec, nanosec=nanosec)


def trajectory(times, positions, velocities=None, joints=JOINTS, stamp=0.0):
    points = [
        SimpleNamespace(time_from_start=duration(t), positions=q, velocities=v, accelerations=())
        for t, q, v in zip(times, positions, velocities or [()] * len(times), strict=True)
    ]
    header = SimpleNamespace(stamp=duration(stamp))
    return SimpleNamespace(header=header, joint_names=joints, points=points)


def goal(path, on_way=(), at_end=(), late=0.0):
    """Each tolerance is (joint, position, velocity)."""
    on_way, at_end = (
        [SimpleNamespace(name=name, position=q, velocity=v) for name, q, v in entries]
        for entries in (on_way, at_end)
    )
    tolerances = {'path_tolerance': on_way, 'goal_tolerance': at_end}
    return SimpleNamespace(trajectory=path, goal_time_tolerance=duration(late), **tolerances)


def head(count):
    """Return the start of a serialised message of so many points: all that the loop reads."""
    return b'\0\1\0\0' + struct.pack('<QI4xII', 0, 1, 0, count)
