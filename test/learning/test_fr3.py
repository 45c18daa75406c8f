"""The FR3 of franky-sim: its URDF for the controller, and its own MuJoCo model as the plant."""

from xml.etree import ElementTree

import numpy as np
import pytest
import trial

from btmbrl_ros import Controller, Guard, load_config
from btmbrl_ros.guard.arm.constants import MEASURING_TIME

pytest.importorskip('pinocchio')
mujoco = pytest.importorskip('mujoco')
URDF = trial.ARMS['fr3']
pytestmark = pytest.mark.skipif(not URDF.exists(), reason='franky-sim is not installed')
GOAL = [0.8, 0.5, -0.6, -2.2, 0.9, 2.3, 0.4]


def drive(step, config, seconds):
    """Return the states and the commands. The driver clips at 1,000 N·m/s, a sample late."""
    tree = ElementTree.parse(URDF.with_suffix('.xml')).getroot()
    for parent in list(tree.iter()):  # The shapes have no mass, and their files are elsewhere.
        for child in [each for each in parent if each.tag in ('geom', 'mesh')]:
            parent.remove(child)
    model = mujoco.MjModel.from_xml_string(ElementTree.tostring(tree, 'unicode'))
    off = mujoco.mjtDisableBit
    model.opt.disableflags |= off.mjDSBL_LIMIT | off.mjDSBL_CONTACT | off.mjDSBL_ACTUATION
    model.opt.timestep, data, random = 0.001, mujoco.MjData(model), np.random.default_rng(0)
    mujoco.mj_resetDataKeyframe(model, data, 0)
    states, commands, acting = [], [np.zeros(7)], data.qfrc_applied[:7]
    for k in range(round(seconds * 500)):
        states.append(np.concatenate([data.qpos[:7], data.qvel[:7]]))
        noise = random.uniform(-1, 1, 14) * np.repeat([2e-4, 0.02], 7)
        commands.append(step(k / 500, states[-1] + noise))
        for _ in range(2):
            acting += np.clip(commands[-2] - acting, -1, 1)
            mujoco.mj_step(model, data)
    assert (config.limits.lower < states).all() and (states < config.limits.upper).all()
    assert np.abs(np.diff(commands, axis=0)).max() * 500 <= 1000
    return np.array(states), np.array(commands)


@pytest.fixture
def config():
    return load_config('arm', {'urdf': URDF, 'goal': GOAL, **trial.TOLD})


def test_it_arrives_and_finds_no_payload(config):
    controller = Controller(config)
    states, commands = drive(controller.step, config, MEASURING_TIME + 4.5)
    assert states[-1, :7] == pytest.approx(GOAL, abs=0.005)
    assert np.abs(states[-500:, 7:]).max() < 0.005, 'it hunts about the goal'
    assert (commands[-250:].std(axis=0) < 0.01 * config.effort()).all()
    assert controller.theta[14] < 0.15 and not controller.report()['contradictions']


def test_full_torques_pass_no_limit(config):
    guard, signs = Guard(config), np.random.default_rng(1).choice([-1, 1], (10, 7))
    states, _ = drive(
        lambda t, x: guard.filter(t, x, signs[int(t / 0.3)] * config.effort()), config, 2.0
    )
    assert (np.abs(states[:, 7:]) / config.limits.upper[7:]).max() > 0.75
