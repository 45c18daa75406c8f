"""A missing extra gets the advice that works where this Python runs."""

import shlex
import sys

import numpy as np
import pytest

from btmbrl_ros import InputError, extras
from btmbrl_ros.errors import require

NUMPY = f'numpy=={np.__version__[0]}.*'


@pytest.fixture
def advice(monkeypatch, tmp_path):
    def advice(extra, venv, ros=None, managed=False):
        monkeypatch.setattr(sys, 'base_prefix', str(tmp_path))
        monkeypatch.setattr(sys, 'prefix', str(tmp_path / 'venv' if venv else tmp_path))
        monkeypatch.setattr('sysconfig.get_path', lambda _: str(tmp_path))
        monkeypatch.setenv('ROS_DISTRO', ros or '')
        if managed:
            (tmp_path / 'EXTERNALLY-MANAGED').touch()
        with pytest.raises(InputError, match=rf'needs absent, of btmbrl_ros\[{extra}\]') as refusal:
            require('absent', extra)
        return shlex.split(str(refusal.value).partition('run: ')[2])

    return advice


@pytest.mark.parametrize('extra', extras.FEATURES)
def test_in_a_virtual_environment_its_own_pip_is_given_the_packages(advice, extra):
    assert advice(extra, True) == [sys.executable, '-m', 'pip', 'install', *extras.FEATURES[extra]]
    assert advice(extra, True, 'jazzy')[4:] == [*extras.FEATURES[extra], NUMPY]


def test_in_a_workspace_it_is_rosdep_or_apt(advice):
    words = advice('urdf', False, 'jazzy')
    assert words[0] == 'rosdep' and words[-2:] == ['ros-jazzy-pinocchio', 'ros-jazzy-xacro']


def test_what_apt_lacks_goes_to_the_home_folder_and_leaves_the_distribution_alone(advice):
    assert advice('mujoco', False, 'humble')[4:] == ['--user', 'mujoco>=3.2.5', NUMPY]
    assert advice('bags', False, 'jazzy', True)[4:6] == ['--user', '--break-system-packages']


def test_the_wheels_of_ros_are_never_advised_beside_a_sourced_one(advice):
    assert extras.ROS_WHEELS[0] in advice('ros', True)
    assert 'pip' not in advice('ros', True, 'kilted')
