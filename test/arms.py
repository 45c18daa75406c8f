"""Descriptions for tests: small ones written in place, and those of example-robot-data."""

import importlib.metadata
from pathlib import Path

import numpy as np
import pytest

import btmbrl_ros

UR5 = 'ur_description/urdf/ur5_robot.urdf'
PANDA = 'panda_description/urdf/panda.urdf'
KINOVA = 'kinova_description/robots/kinova.urdf'
SO101 = 'so_arm_description/urdf/so101.urdf'
XARM = 'xarm_description/urdf/xarm7.urdf'
LIMIT = '<limit lower="-2" upper="2" effort="30" velocity="3"/>'


def example(name):
    """Return the path of a description from example-robot-data."""
    try:
        files = importlib.metadata.files('example-robot-data')
    except importlib.metadata.PackageNotFoundError:
        pytest.skip('example-robot-data is not installed')
    return str(next(file for file in files if str(file).endswith(name)).locate())


def shared(name):
    path = Path(__file__).resolve().parents[2] / 'shared' / 'data' / name
    if not path.exists():
        pytest.skip(f'../shared/data/{name} is not there')
    return path


def case(name):
    """Return the path of one of the stored descriptions and logs."""
    return Path(__file__).parent / 'data' / 'cases' / name


def link(name, mass=1.0, centre='0.1 0 0', moment=0.01):
    return f"""<link name="{name}"><inertial><origin xyz="{centre}"/><mass value="{mass}"/>
      <inertia ixx="{moment}" iyy="{moment}" izz="{moment}" ixy="0" ixz="0" iyz="0"/>
    </inertial></link>"""


def joint(name, parent, child, kind='revolute', axis='0 1 0', more=LIMIT):
    return f"""<joint name="{name}" type="{kind}"><parent link="{parent}"/><child link="{child}"/>
      <origin xyz="0.2 0 0"/><axis xyz="{axis}"/>{more}</joint>"""


def robot(*parts):
    return '\n'.join(['<robot name="r">', '<link name="base"/>', *parts, '</robot>\n'])


def two_joints(*more, **second):
    """Return an arm with the joints a and b, and the links A and B."""
    return robot(
        link('A'), link('B'), joint('a', 'base', 'A'), joint('b', 'A', 'B', **second), *more
    )


def load(urdf=None, values=None):
    return btmbrl_ros.load_config('arm', {'urdf': urdf, **(values or {})})


def random_theta(config, random):
    theta = random.uniform(config['theta.lower'], config['theta.upper'])
    return np.concatenate([theta[:-10], config.model.payload_prior.draw(random)])


def random_state(config, random):
    return random.uniform(config['limits.lower'], config['limits.upper'])
