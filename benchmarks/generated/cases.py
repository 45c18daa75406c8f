"""A case of the campaign: an arm, its build, a policy and an event, all drawn from one seed."""

from typing import NamedTuple

import numpy as np
import trial

from btmbrl_ros import load_config
from btmbrl_ros.guard.arm import promise
from btmbrl_ros.guard.arm.authority import box_states
from btmbrl_ros.guard.arm.model import sensing
from btmbrl_ros.settings.config import Config
from btmbrl_ros.sim.parts import true_parameters

from .arms import description

POLICIES = ('full', 'full', 'full', 'full', 'gentle', 'gentle', 'hold', 'goal', 'path')
EVENTS = ('none', 'none', 'clamp', 'spring', 'payload', 'payload', 'push')
#: `measured`: the guard may hold first. `held` and `limp`: the policy begins at once, from the
#: torque that holds the arm or from none.
STARTS = ('measured', 'measured', 'held', 'limp')
MOST_COUPLING = 300
RATES = (100, 250, 250, 500, 500, 500, 1000)


class Case(NamedTuple):
    arm: str
    config: Config
    #: The time constant of the driver's filter on the velocities, s.
    velocity_lag: float
    start: str
    policy: str
    event: str

    def __str__(self):
        config = self.config
        return (
            f'{self.arm}, {config.model.inputs} joints, {config["rate"]:g} Hz, '
            f'{"rotors" if any(config["plant.rotor_inertia"]) else "no rotors"}, '
            f'lag {self.velocity_lag:.3f}, {self.start}, {self.policy}, {self.event}'
        )


def draw(seed, arms=None, build=None, changes=None, **fixed):
    """Return a case within the promise's assumptions. The arguments fix parts of it.

    `build` is one of `trial.scenario`. A random one is drawn again if its motors cannot carry the
    arm, or its loop is too slow for the arm's speeds or for its fall. Where `btmbrl check` warns of
    a start from zero torque, the arm starts held.
    """
    random = np.random.default_rng([seed, 0])
    for _ in range(100):
        names = arms or (list(trial.ARMS) if random.random() < 0.5 else ['generated'])
        name = str(random.choice(names))
        urdf = description(random) if name == 'generated' else name
        if build:
            config = trial.scenario(urdf, seed, build, changes)
        else:
            base = load_config(trial.described(urdf), changes)
            config = load_config(
                base, _build(base, name, random) | {'seed': seed} | (changes or {})
            )
        hazards = dict(promise.arm_reasons(config.task, config.sampling))
        if build or not (hazards.keys() & {'weak', 'slow'} or _beyond_control(config)):
            break
    policy, event, start = (random.choice(each) for each in (POLICIES, EVENTS, STARTS))
    if policy in ('gentle', 'goal', 'path'):
        start = 'measured'
    if start == 'limp' and hazards.keys() & {'falls', 'sags'}:
        start = 'held'
    lag = random.uniform(0.005, 0.05) * (random.random() < 0.2 and not build)
    return Case(name, config, lag, start, policy, event)._replace(**fixed)


def observer_lag(config):
    """Return for how long a disturbance acts before the guard has made up for it, s."""
    sampling = config.sampling
    return sensing.observer_lag(sampling, sensing.bandwidth(sampling, sampling.velocity_noise))


def _beyond_control(config):
    """Tell whether the true arm is a pendulum that can fall by a factor of e within that lag, or
    has a joint that is `MOST_COUPLING` times lighter with the others free than with them locked."""
    model, theta = config.model, true_parameters(config)
    states = box_states(config.limits, 10)
    inertia, _, gravity = model.rigid(states, theta)
    steps = 1e-6 * np.eye(model.inputs, model.states)
    stiffness = (
        np.stack([model.trim(states + each, theta) - gravity for each in steps], axis=2) / 1e-6
    )
    lag = observer_lag(config)
    damped = inertia + lag * np.diag(theta[: model.inputs])
    topples = np.abs(np.linalg.eigvals(np.linalg.solve(damped, stiffness))).max() * lag**2 > 1
    return topples or (damped * np.linalg.inv(damped)).diagonal(0, 1, 2).max() > MOST_COUPLING


def _build(base, name, random):
    n, effort = base.model.inputs, base.effort()
    rate = random.choice(RATES)
    max_delay = random.uniform(0.5, 4) / max(rate, 250)
    delay = max_delay * random.choice([0.02, 1, random.random()])
    values = {
        'plant.backend': 'mujoco',
        'rate': rate,
        'max_delay': max_delay,
        'plant.x0': [*trial.pose(base, random), *np.zeros(n)],
        'plant.theta': _theta(base, random),
        'plant.link_masses': random.uniform(0.85, 1.15, n) if random.random() < 0.7 else 1.0,
        'plant.torque_lag': delay * random.choice([0, 0.6]),
        'plant.loss': random.choice([0, 0, 0.05]),
        'plant.rotor_inertia': 0.0,
    }
    values['plant.delay'] = delay - values['plant.torque_lag']
    if random.random() < 0.65:
        sizes = 10 ** random.uniform(-2.7, -1.9) * random.uniform(0.7, 1.4, n) * effort
        values['plant.rotor_inertia'] = rotors = np.array(trial.ROTORS.get(name, sizes))
        values['plant.torque_gain'] = random.uniform(0.9, 1.1, n)
        if random.random() < 0.3:
            values['drive.rotor_inertia'] = rotors * random.choice([0.75, 1.25], n)
        if random.random() < 0.4:
            values['limits.effort_rate'] = values['plant.effort_rate'] = 1000
    if random.random() < 0.5:
        values['plant.noise'] = base['noise_bound'] * random.choice([0, 1])
    else:
        noise = random.uniform(0.002, 0.02)
        values |= {'noise_bound': 2e-4, 'plant.position_step': 3.8e-4}
        values |= {'velocity_noise_bound': noise, 'plant.velocity_noise': noise}
    return values


def _theta(base, random):
    """Return a θ of the prior. A third have only the described friction, which is often none."""
    count = base.model.states
    lower, upper, first = (each[:count] for each in base.prior)
    friction = lower + (upper - lower) * random.random(count) * random.choice([1, 0.25])
    friction = first if random.random() < 1 / 3 else friction
    return [*friction, *base.model.payload_prior.draw(random, base['max_payload'])]
