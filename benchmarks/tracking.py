"""The whole controller on paths, on described arms in MuJoCo, for docs/results.md.

python benchmarks/tracking.py first|tenth|pid [--effects built] [--arms panda FILE] [--runs N]

`trial.py` has the arms and the trials. A cycle is three quintic moves: to two random poses, and
back. In each, the joint that has furthest to go moves by about a radian, and peaks at half its
speed limit. The errors are of the true positions, from the quintics themselves.
"""

from functools import cache

from btmbrl_ros.support.process import limit_threads

limit_threads()

import campaign  # noqa: E402
import numpy as np  # noqa: E402
import trial  # noqa: E402

import btmbrl_ros  # noqa: E402
from btmbrl_ros.guard.arm.authority import box_states  # noqa: E402
from btmbrl_ros.sim.parts import build_plant, true_parameters  # noqa: E402

#: Scenarios from this seed on are for tuning the PID controller, and are not scored.
TUNING_SEED = 10_000
#: Its D/J, 1/s. At 1.5 times this, an arm as built oscillates at its worst pose.
DAMPING = 180.0
FROZEN = {'learning': (), 'weights frozen': ('learner',), 'θ̂ frozen too': ('learner', 'estimator')}


class Cycle:
    """The moves of a configuration's seed, from its start."""

    def __init__(self, config):
        n, limits = config.model.inputs, config.limits
        random, start = np.random.default_rng([config['seed'], 5]), config.array('plant.x0')[:n]
        reach = trial.SPREAD * limits.width[:n] / 2
        steps = random.uniform(-1, 1, (2, n))
        steps *= random.uniform(0.8, 1.2, (2, 1)) / np.abs(steps).max(axis=1, keepdims=True)
        inside = np.abs(start + steps - limits.middle[:n]) < reach
        poses = np.clip(
            start + np.where(inside, steps, -steps),
            limits.middle[:n] - reach,
            limits.middle[:n] + reach,
        )
        self.poses = np.array([start, *poses, start])
        self._moves = np.diff(self.poses, axis=0)
        self._lengths = 1.875 * (np.abs(self._moves) / (limits.fastest / 2)).max(axis=1)
        self._starts = np.append(0, self._lengths.cumsum())
        self.duration = self._starts[-1]

    def __call__(self, t):
        """Return the positions and the velocities at a time, or at several."""
        k = np.clip(self._starts.searchsorted(t, 'right') - 1, 0, 2)
        length = self._lengths[k][..., None]
        u = np.clip((t - self._starts[k])[..., None] / length, 0, 1)
        share, rate = u**3 * (10 - 15 * u + 6 * u**2), 30 * (u - u**2) ** 2 / length
        return self.poses[k] + share * self._moves[k], rate * self._moves[k]


class Ours:
    """It gets points 0.1 s apart, as from MoveIt."""

    def __init__(self, config):
        self._config, self._controller = config, btmbrl_ros.Controller(config)

    def step(self, *sample):
        return self._controller.step(*sample)

    def take_over(self, plant):
        trial.measure(plant, self.step, self._controller._loop.guard)

    def interventions(self):
        return self._controller.report()['guard_interventions']

    def freeze(self, parts):
        """Go on with these parts as they are."""
        config = btmbrl_ros.load_config(self._config, {f'{part}.frozen': True for part in parts})
        state, self._controller = self._controller.state(), btmbrl_ros.Controller(config)
        self._controller.restore(state)

    def follow(self, cycle, _):
        times = np.linspace(0, cycle.duration, round(cycle.duration / 0.1))
        self._controller.follow(times, *cycle(times))


class Pid:
    """The law of `joint_trajectory_controller`, plus the described arm's gravity, with no guard.

    Each joint's gains are in proportion to J, its true inertia at a typical pose, scaled so that no
    mode of the arm at any pose is lighter.
    """

    def __init__(self, config, gains):
        self._config, self._cycle, self._began = config, Cycle(config), np.inf
        inertia = config.model.rigid(box_states(config.limits), true_parameters(config)).inertia
        mobility = np.linalg.inv(inertia)
        typical = np.median(1 / mobility.diagonal(axis1=1, axis2=2), axis=0)
        typical /= np.abs(np.linalg.eigvals(mobility * typical)).max()
        self._d, self._p, self._i = np.outer(np.cumprod([DAMPING, *gains]), typical)
        self._integral = 0.0

    def take_over(self, plant):
        """Start under the torque that holds the arm. A fall would set it swinging for good."""
        config, x = self._config, plant.x[None]
        held = config.model.trim(x, true_parameters(config))[0] / config['plant.torque_gain']
        plant._torque, plant._drive = held, np.array([held, held])
        self._integral = held - config.model.trim(x, config.prior.initial)[0]

    def follow(self, _, t):
        self._began = t

    def step(self, t, x, _):
        config = self._config
        error, rate = self._cycle(max(t - self._began, 0.0)) - x.reshape(2, -1)
        self._integral += self._i * error / config['rate']
        u = config.model.trim(x[None], config.prior.initial)[0] + self._p * error + self._d * rate
        return np.clip(u + self._integral, -config.effort(), config.effort())


def passes(config, controller, count, change=False, frozen=()):
    """Return the errors (samples, joints) of each pass, and the exits.

    Ours first measures the arm, and then brings it back to its start. With `change`, the arm gets
    another payload from the prior after half of the passes. The `frozen` parts stop learning as the
    first pass begins.
    """
    plant, cycle, n, errors = build_plant(config), Cycle(config), config.model.inputs, []
    controller.take_over(plant)
    trial.drive(plant, controller.step, 0.5)
    while plant.t < 4 and np.abs(plant.x - config['plant.x0']).max() > 0.005:
        trial.drive(plant, controller.step, 0.1)
    if frozen:
        controller.freeze(frozen)
    for number in range(count):
        if change and number == count // 2:
            trial.change_payload(plant, config, np.random.default_rng([config['seed'], 6]))
        began, rows = plant.t, []
        controller.follow(cycle, began)

        def step(t, x, applied, began=began, rows=rows):
            rows.append(plant.x[:n] - cycle(t - began)[0])
            return controller.step(t, x, applied)

        trial.drive(plant, step, cycle.duration + 0.1)
        errors.append(np.array(rows))
    return errors, plant.metrics.exits


def rms(errors):
    return np.sqrt(np.mean(np.square(errors)))


def first_pass(config):
    ours = Ours(config)
    (errors,), exits = passes(config, ours, 1)
    told = config['drive.rotor_inertia'] is not None
    return np.abs(errors).max(), rms(errors), told, exits, ours.interventions()


def ten_passes(config, frozen):
    try:
        errors, _ = passes(config, Ours(config), 10, frozen=frozen)
    except btmbrl_ros.InputError:  # The arm is too far behind to begin a pass.
        return np.inf, np.inf, np.inf
    return rms(errors[0]), rms(errors[-1]), np.abs(errors[-1]).max()


def with_new_payload(config, gains=None, count=4):
    controller = Ours(config) if gains is None else Pid(config, gains)
    try:
        errors, _ = passes(config, controller, count, change=True)
    except RuntimeError:  # The PID controller is unstable.
        return np.inf, np.inf
    return rms(errors), rms(errors[-1])


def mrad(values):
    return f'median {1e3 * np.median(values):.2f}, worst {1e3 * np.max(values):.2f}'


def first(run, seeds):
    worst, typical, told, exits, changed = run(first_pass, seeds).T
    lines = [f'{np.count_nonzero(exits)} left the box']
    for name, which in (('told the rotors', told == 1), ('not told', told == 0)):
        if which.any():
            lines.append(
                f'{name}, {which.sum()} runs: largest error {mrad(worst[which])} mrad, '
                f'{(worst[which] < 0.005).sum()} under 5; RMS {mrad(typical[which])}'
            )
    lines.append(f'each, mrad: {(1e3 * worst).round(1).tolist()}')
    lines.append(f'torques that the guard changed: {changed.astype(int).tolist()}')
    return '\n  '.join(lines)


def tenth(run, seeds):
    lines = ['']
    for name, frozen in FROZEN.items():
        before, after, worst = run(ten_passes, seeds, frozen=frozen).T
        ratios = (after / np.where(np.isinf(before), 1, before)).round(2).tolist()
        lines.append(
            f'{name}: RMS of the first pass {mrad(before)} mrad, of the tenth {mrad(after)}; '
            f'its largest error {mrad(worst)}; ratios {ratios}'
        )
    return '\n  '.join(lines)


def tuned_gains(run):
    """Walk downhill, by factors of √2, to P/D and I/P that no neighbour beats."""

    def gains(steps):
        return 2 ** (np.array(steps) / 2)

    @cache
    def score(steps):
        tuning = range(TUNING_SEED, TUNING_SEED + 2)
        return np.log(run(with_new_payload, tuning, gains=gains(steps), count=2)[:, 0]).mean()

    best = (8, 7)
    while True:
        around = [tuple(best + step) for step in np.vstack([np.eye(2), -np.eye(2)])]
        better = next((each for each in around if score(each) < score(best) - 0.03), None)
        if better is None:
            return gains(best)
        best = better


def pid(run, seeds):
    best = tuned_gains(run)
    ours, theirs = run(with_new_payload, seeds), run(with_new_payload, seeds, gains=best)
    whole, last = (ours / theirs).T.round(2).tolist()
    return (
        f'P/D and I/P are {best.round().tolist()} 1/s\n  RMS of four passes: ours '
        f'{mrad(ours[:, 0])} mrad, PID {mrad(theirs[:, 0])}\n  ratios {whole}; last pass {last}'
    )


def scenario(arm, seed, effects, changes):
    return trial.scenario(arm, seed, effects, {'goal': None, **changes})


if __name__ == '__main__':
    campaign.main(__doc__, (first, tenth, pid), scenario, ['panda', 'ur5', 'z1'], 100)
