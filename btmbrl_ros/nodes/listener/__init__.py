"""The ears of `btmbrl doctor`: a process of its own, so that the caller chooses its environment."""

import importlib.util
import json
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path

from btmbrl_ros.doctor.heard import Heard, Question
from btmbrl_ros.errors import InputError, missing


def listen(question: Question, environment: Mapping[str, str]) -> Heard:
    """Return what a node hears in `environment`. It sends no command, and sets nothing."""
    if importlib.util.find_spec('rclpy') is None:
        raise missing('rclpy', 'ros', 'the doctor needs ROS 2')
    with tempfile.TemporaryDirectory(prefix='btmbrl_') as folder:
        answer = Path(folder, 'heard.json')  # A middleware may print on standard output.
        done = subprocess.run(
            [sys.executable, '-m', __name__, json.dumps(question), str(answer)],
            env=environment,
            capture_output=True,
            errors='replace',
        )
        if not answer.exists():
            reason = done.stderr.strip().rpartition('\n')[2] or f'status {done.returncode}'
            raise InputError(f'ROS 2 cannot listen: {reason:.400}')
        return Heard.parse(answer.read_text())
