"""A test for your CI: do this configuration and this release still give the recorded torques?

    python examples/test_replay.py    # Records the bag if it is missing, and checks. Commit it.
    pytest examples/test_replay.py    # Only checks, and fails without the bag.

It needs the extra `bags`, pytest for the second line, and no ROS.
A bag of `btmbrl run --hardware --record` serves as well.
"""

import subprocess
import sys
from pathlib import Path

CONFIG = 'demo'  # Your parameter file.
BAG = Path('reference_bag')
BTMBRL = [sys.executable, '-m', 'btmbrl_ros']


def test_the_controller_answers_as_recorded():
    done = subprocess.run([*BTMBRL, 'replay', BAG, '--config', CONFIG, '--check'])
    assert done.returncode == 0


if __name__ == '__main__':
    if not BAG.exists():
        subprocess.run([*BTMBRL, 'simulate', CONFIG, '--duration', '2', '--record', BAG])
    test_the_controller_answers_as_recorded()
