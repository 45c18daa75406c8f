"""JointState messages for the tests that need no ROS."""

from types import SimpleNamespace

MS = 1_000_000
JOINTS = ('joint1', 'joint2')


def message(stamp, name=JOINTS, position=(), velocity=(), effort=(), frame_id=''):
    time = SimpleNamespace(sec=stamp // 10**9, nanosec=stamp % 10**9)
    header = SimpleNamespace(stamp=time, frame_id=frame_id)
    body = {'name': name, 'position': position, 'velocity': velocity, 'effort': effort}
    return SimpleNamespace(header=header, **body)
