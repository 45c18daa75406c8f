"""The arms of the benchmarks, and seeded trials on them in MuJoCo.

The trial "as built" has rotors, link masses off by up to 15%, torque constants off by up to 10%, a
torque lag of 4 ms after 2 ms of delay, a driver that clips at 1,000 N·m/s, positions in steps of
0.38 mrad and velocities off by up to 0.02 rad/s. The controller is told the rate limit, the noise
bounds and `max_delay`; in half of the runs also the rotors' inertias, each 25% wrong.
"""

import sysconfig
from functools import cache
from pathlib import Path

import numpy as np

from btmbrl_ros import Controller, load_config
from btmbrl_ros.models.urdf.bodies import Body
from btmbrl_ros.sim.parts import build_physics, build_plant, true_parameters

PACKAGES = Path(sysconfig.get_path('purelib'))
ROBOTS = PACKAGES / 'cmeel.prefix/share/example-robot-data/robots'
CASES = Path(__file__).resolve().parents[1] / 'test/data/cases'
#: The first ten are the usual ones. The extra `dev` brings the descriptions.
ARMS = {
    'geared': None,
    'panda': ROBOTS / 'panda_description/urdf/panda.urdf',
    'fr3': PACKAGES / 'franky_sim/assets/fr3.urdf',
    'ur5': ROBOTS / 'ur_description/urdf/ur5_robot.urdf',
    'xarm7': ROBOTS / 'xarm_description/urdf/xarm7.urdf',
    'z1': ROBOTS / 'z1_description/urdf/z1.urdf',
    'so101': ROBOTS / 'so_arm_description/urdf/so101.urdf',
    **{name: CASES / f'{name}.urdf' for name in ('roll7', 'hold7', 'light6')},
    'ur3': ROBOTS / 'ur_description/urdf/ur3_robot.urdf',
    'ur10': ROBOTS / 'ur_description/urdf/ur10_robot.urdf',
    'so100': ROBOTS / 'so_arm_description/urdf/so100.urdf',
    'kinova': ROBOTS / 'kinova_description/robots/kinova.urdf',
}
USUAL = list(ARMS)[:10]
#: Rotor inertias, kg·m², where they are known: MuJoCo Menagerie's, and a fit to a real UR10e.
_FRANKA, _SERVOS = [0.195] * 4 + [0.074] * 3, [0.03] * 6
ROTORS = {
    'panda': _FRANKA,
    'fr3': _FRANKA,
    'so100': _SERVOS,
    'so101': _SERVOS,
    'ur10': [2.0, 3.2, 1.8, 0.46, 0.67, 0.74],
}
#: Any other rotor has this many s² times its joint's torque limit.
ROTOR_SECONDS = 0.004
TOLD = {
    'max_delay': 0.008,
    'limits.effort_rate': 1000,
    'noise_bound': 2e-4,
    'velocity_noise_bound': 0.02,
}
UNTOLD = {
    'plant.delay': 0.002,
    'plant.torque_lag': 0.004,
    'plant.effort_rate': 1000,
    'plant.position_step': 3.8e-4,
    'plant.velocity_noise': 0.02,
}
#: Starts and goals lie in this share of each joint's range.
SPREAD = 0.9


@cache
def described(arm):
    """Return the preset `arm` for a name, or for the path or the text of a description."""
    return load_config('arm', {'urdf': ARMS.get(arm, arm)})


def pose(config, random):
    """Return a random pose."""
    n, limits = config.model.inputs, config.limits
    return limits.middle[:n] + SPREAD * limits.width[:n] * random.uniform(-0.5, 0.5, n)


def scenario(arm, seed, effects, changes=None):
    """Return a configuration with a random start, goal, friction and payload.

    `effects` is 'built'; 'untold' for the same, but never told the rotors; 'rotors' for unknown
    rotors alone; or 'plain' for an arm that equals its description, with noise at `noise_bound` and
    a delay of up to `max_delay`.
    """
    base, random = load_config(described(arm), changes), np.random.default_rng(seed)
    n, (lower, upper, first) = base.model.inputs, base.prior
    shares = random.random(2 * n)
    friction = lower[: 2 * n] + (upper - lower)[: 2 * n] * random.choice([shares, shares / 4])
    friction = first[: 2 * n] if random.random() < 1 / 3 else friction
    values = {
        'plant.backend': 'mujoco',
        'plant.x0': [*pose(base, random), *np.zeros(n)],
        'plant.theta': [*friction, *base.model.payload_prior.draw(random, base['max_payload'])],
        'goal': pose(base, random),
        'seed': seed,
    }
    rotors = np.array(ROTORS.get(arm, ROTOR_SECONDS * base.effort())) * (effects != 'plain')
    values['plant.rotor_inertia'] = rotors
    if effects in ('built', 'untold'):
        values |= TOLD | UNTOLD
        values['plant.link_masses'] = random.uniform(0.85, 1.15, n)
        values['plant.torque_gain'] = random.uniform(0.9, 1.1, n)
        if effects == 'built' and random.random() < 0.5:
            values['drive.rotor_inertia'] = rotors * random.choice([0.75, 1.25], n)
    elif effects == 'plain':
        values['plant.noise'] = base['noise_bound']
        values['plant.delay'] = random.choice([0, 0.5, 1]) * base['max_delay']
    return load_config(base, values | (changes or {}))


def change_payload(plant, config, random):
    """Give a running plant another payload from the prior."""
    theta = config.array('plant.theta')
    theta[-10:] = config.model.payload_prior.draw(random, config['max_payload'])
    _load(plant, config, theta)


def drive(plant, step, seconds):
    """Run a plant under step(t, x, applied), and return the commands."""
    end, commands = plant.t + seconds, []
    while plant.t < end - 1e-9:
        commands.append(step(plant.t, plant.measure(), plant.applied))
        plant.command(commands[-1])
        plant.advance(plant.interval())
    return np.array(commands)


def measure(plant, step, guard):
    """Run a plant under step(t, x, applied) for as long as this guard measures the arm."""
    end = plant.t + 3
    while guard.measuring and plant.t < end:
        drive(plant, step, 0.01)


def pick_up(plant, config, mass):
    """Give a running plant a ball of this mass at its tool, in place of its payload."""
    theta = config.array('plant.theta')
    theta[-10:] = Body.ball(mass, config.model.payload_prior.tool, 0.06).parameters()
    _load(plant, config, theta)


def _load(plant, config, theta):
    loaded = load_config(config, {'plant.theta': theta})
    plant.change(build_physics(loaded, true_parameters(loaded)), theta)


def tool_positions(arm, poses):
    """Return where the frame `tool0` of a UR arm is at each pose."""
    import pinocchio

    model = pinocchio.buildModelFromUrdf(str(ARMS[arm]))
    data, tool = model.createData(), model.getFrameId('tool0')
    points = []
    for each in poses:
        pinocchio.framesForwardKinematics(model, data, each)
        points.append(data.oMf[tool].translation.copy())
    return np.array(points)


def watch(plant, step, seconds):
    """Do as `drive`, and return the true positions and the commands."""
    positions = []

    def watched(t, x, applied):
        positions.append(plant.x[: len(applied)])
        return step(t, x, applied)

    commands = drive(plant, watched, seconds)
    return np.array(positions), commands


def start(config):
    """Return a controller and its plant, at the moment when the guard has measured the arm."""
    controller, plant = Controller(config), build_plant(config)
    measure(plant, controller.step, controller._loop.guard)
    return controller, plant
