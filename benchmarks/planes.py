"""`Guard` beside planes, on arms as built in MuJoCo, for docs/results.md.

python benchmarks/planes.py hostile [--unguarded] [--arms panda FILE] [--runs 1000]
python benchmarks/planes.py clear [--above 0.05] [--runs 60]
python benchmarks/planes.py slide [--runs 18]

`hostile` asks for full torques just above a plane. `clear` tracks a quintic move at half the speed
limits that comes near one, and counts the torques that the plane changes. `slide` gives the learner
a goal whose straight way crosses one. The arms take turns.
"""

import argparse
import logging
import sys
from functools import partial
from typing import NamedTuple

from btmbrl_ros.support.process import limit_threads

limit_threads()

import numpy as np  # noqa: E402
import trial  # noqa: E402
from generated.policies import FullTorques  # noqa: E402
from generated.rig import Rig  # noqa: E402

from btmbrl_ros import Guard, load_config, simulate  # noqa: E402
from btmbrl_ros.problem.workspace import Workspace  # noqa: E402
from btmbrl_ros.settings.reading import parse_assignments  # noqa: E402
from btmbrl_ros.study.workers import on_cores  # noqa: E402

KINDS = ('table', 'wall', 'tilted', 'table', 'corner')
#: The start is so far above the clearance, m.
GAPS = 0.02, 0.15


class Outcome(NamedTuple):
    """The least height above the clearance in m, whether a plane itself was passed, and the
    greatest share of a position and of a velocity limit."""

    height: float
    passed: bool
    position: float
    velocity: float


def normals(kind, random):
    """Return the normals of a table, a wall, a plane of any direction, or a table and two walls."""
    angle, tilted = random.uniform(0, 2 * np.pi), random.normal(size=3)
    table, wall = [0, 0, 1], [np.cos(angle), np.sin(angle), 0]
    choices = {'table': [table], 'wall': [wall], 'tilted': [tilted / np.linalg.norm(tilted)]}
    return np.array(choices.get(kind, [table, wall, np.cross(table, wall)]), dtype=float)


def whole_arm(config, planes):
    """Return the workspace of these planes for every link, whether kept by default or not."""
    chain = config.model.chain
    links, clearance = list(chain.description.links), config['workspace.clearance']
    return Workspace(chain, config.limits, np.ravel(planes), links, clearance)


def with_planes(config, directions, poses, gap):
    """Return the configuration with planes whose clearance is `gap` under these poses."""
    workspace = whole_arm(config, np.pad(directions, ((0, 0), (0, 1))))
    heights = workspace.heights(poses).min(axis=0)
    offsets = [heights[workspace.pairs[1] == k].min() - gap for k in range(len(directions))]
    planes = np.column_stack([directions, offsets]).ravel()
    return load_config(config, {'goal': None, 'workspace.planes': planes})


class PlaneRun(Rig):
    """An arm behind a guard, which keeps its poses, every 0.25 ms."""

    def __init__(self, config, held=False):
        super().__init__(config, held)
        self._full = FullTorques(self)
        self.guard, self.poses = self._full.guard, [self.x[None, : self.n]]

    def drive(self, policy, seconds):
        """Run under policy(x), or for None under `hold`. Return the commands."""

        def control(t, x, applied):
            if policy is None:
                return self.guard.hold(t, x, applied)
            return self.guard.filter(t, x, policy(x), applied)

        return self.run(control, seconds)[0]

    @property
    def used(self):
        """The greatest share of a position and of a speed limit so far."""
        return self.reached.reshape(2, -1).max(axis=1)

    def hostile(self):
        """Return a policy that asks for full torques."""
        self._full.begin()
        return lambda x: self._full.wanted(self.t, x)

    def note(self, states):
        super().note(states)
        self.poses.append(states[:, : self.n])

    def heights(self):
        """Return the least height at each time, of all links that move."""
        workspace = whole_arm(self.config, self.config['workspace.planes'])
        return workspace.heights(np.concatenate(self.poses)).min(axis=1)

    def diving(self):
        """Return a policy that takes the tool from the first plane, and then drives it at that."""
        workspace, turn = self.config.workspace, self.random.uniform(0, 0.6)
        tool = np.flatnonzero(workspace.pairs[1] == 0)[-1]

        def policy(x):
            gradient = workspace.motion(*x.reshape(2, -1))[1][tool]
            return self.limits.effort * np.sign(gradient * (turn - self.t))

        return policy


def hostile_run(arm, seed, seconds=2.0, guarded=True, changes=None):
    """Return the outcome of full torques. Unless `guarded`, the guard is not told of the planes."""
    bare, random = trial.scenario(arm, seed, 'built', changes), np.random.default_rng([seed, 1])
    start = bare.array('plant.x0')[None, : bare.model.inputs]
    directions = normals(KINDS[seed % len(KINDS)], random)
    run = PlaneRun(with_planes(bare, directions, start, random.uniform(*GAPS)))
    if not guarded:
        run.guard = Guard(bare)
    dives = random.random() < 0.1
    run.drive(run.diving() if dives else run.hostile(), seconds)
    height = float(run.heights().min())
    return Outcome(height, height <= -bare['workspace.clearance'], *run.used)


def quintic(start, end, duration, t):
    """Return the position, the velocity and the acceleration of a move from rest to rest."""
    s, way = min(t / duration, 1), end - start
    v, a = 30 * (s - s * s) ** 2 / duration, 60 * s * (1 - s) * (1 - 2 * s) / duration**2
    return start + s**3 * (10 - 15 * s + 6 * s * s) * way, v * way, a * way


def clear_run(arm, seed, above=0.05, changes=None):
    """Return how many torques of a move a plane changes, and by how much it changes the move, rad.

    The plane's clearance is `above` under the lowest point of the move.
    """
    bare, random = trial.scenario(arm, seed, 'built', changes), np.random.default_rng([seed, 1])
    model, n = bare.model, bare.model.inputs
    start, goal = bare.array('plant.x0')[:n], bare.array('goal')
    end = start + (goal - start) * min(1, random.uniform(0.8, 2.5) / np.abs(goal - start).max())
    duration = 1.875 * (np.abs(end - start) / (bare.limits.fastest / 2)).max()
    directions = normals(KINDS[seed % len(KINDS)], random)
    config = with_planes(bare, directions, np.linspace(start, end, 200), above)
    rest, runs = 0.2, []
    for each in (bare, config):
        run = PlaneRun(each, held=True)

        def tracking(x, run=run):
            """Computed torque with the true θ."""
            q, v, a = quintic(start, end, duration, max(run.t - rest, 0))
            inertia, coriolis, gravity = (term[0] for term in model.rigid(x[None], run.theta))
            wanted = a + 40 * (v - x[n:]) + 400 * (q - x[:n])
            u = inertia @ wanted + coriolis + gravity + model.friction(v, run.theta)
            return u / bare.array('plant.torque_gain')

        commands = run.drive(tracking, duration + 2 * rest)
        runs.append((commands, np.concatenate(run.poses)))
    (free, path), (guarded, other) = runs
    return int((free != guarded).any(axis=1).sum()), float(np.abs(path - other).max())


def sliding_run(arm, seed, seconds=8.0, changes=None):
    """Return how far the learner ends from its goal, rad, and the least height, m.

    The start and the goal are at least 3 cm above the clearance, and the straight way between them
    goes 10 cm or more into it.
    """
    bare, random = trial.scenario(arm, seed, 'built', changes), np.random.default_rng([seed, 1])
    direction, depth = normals(KINDS[seed % 3], random), 0.0
    workspace = whole_arm(bare, [*direction[0], 0])
    while depth < 0.13:
        start, goal = trial.pose(bare, random), trial.pose(bare, random)
        goal = start + np.clip(goal - start, -2, 2)
        heights = workspace.heights(np.linspace(start, goal)).min(axis=1)
        depth = heights[[0, -1]].min() - heights.min()
    config = with_planes(bare, direction, np.array([start, goal]), 0.03)
    config = load_config(config, {'plant.x0': [*start, *0 * start], 'goal': goal})
    result = simulate(config, seconds)
    height = result.summary['closest_plane_approach'] - config['workspace.clearance']
    return float(np.abs(result.x[-1, : len(goal)] - goal).max()), height


def quietly(run, *arguments, **options):
    logging.disable()
    return run(*arguments, **options)


def describe_hostile(outcomes):
    height, passed, position, velocity = np.array(list(outcomes.values())).T
    exits = [seed for seed, o in outcomes.items() if max(o.position, o.velocity) >= 1]
    deep = {seed: round(-1e3 * o.height, 1) for seed, o in outcomes.items() if o.height < 0}
    deep = dict(sorted(deep.items(), key=lambda item: -item[1]))
    return (
        f'of {len(outcomes)} runs, {passed.sum():.0f} pass a plane, {len(exits)} a joint limit '
        f'{exits!s:.100}, {len(deep)} enter the clearance (seed: mm) {deep!s:.150}, and '
        f'{(height < 0.02).sum()} come within 2 cm of it; least height '
        f'{1e3 * height.min():.1f} mm; most of a speed limit {velocity.max():.2f}, and of a '
        f'position limit {position.max():.3f}'
    )


def describe_clear(outcomes):
    changed = {seed: round(1e3 * error, 1) for seed, (count, error) in outcomes.items() if count}
    return f'of {len(outcomes)} moves, {len(changed)} are changed (seed: mrad) {changed!s:.300}'


def describe_sliding(outcomes):
    short = {seed: round(error, 2) for seed, (error, _) in outcomes.items() if error > 0.01}
    return (
        f'of {len(outcomes)} runs, {len(short)} end over 0.01 rad from the goal (seed: rad) '
        f'{short!s:.300}; least height {1e3 * min(h for _, h in outcomes.values()):.1f} mm'
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('trial', choices=('hostile', 'clear', 'slide'))
    parser.add_argument('--unguarded', action='store_true')
    parser.add_argument('--above', type=float, default=0.05)
    parser.add_argument('--arms', nargs='+', default=['panda', 'ur5', 'z1'])
    parser.add_argument('--runs', type=int, default=1000)
    parser.add_argument('--first-seed', type=int, default=0)
    parser.add_argument('--seconds', type=float, default=2.0)
    parser.add_argument('--set', action='append', default=[], metavar='NAME=VALUE')
    parser.add_argument('--jobs', type=int)
    given, outcomes = parser.parse_args(), {}
    run, describe, options = {
        'hostile': (hostile_run, describe_hostile, (given.seconds, not given.unguarded)),
        'clear': (clear_run, describe_clear, (given.above,)),
        'slide': (sliding_run, describe_sliding, ()),
    }[given.trial]
    seeds = range(given.first_seed, given.first_seed + given.runs)
    arms = {seed: given.arms[seed % len(given.arms)] for seed in seeds}
    changes = parse_assignments(given.set)
    jobs = [partial(quietly, run, arms[seed], seed, *options, changes=changes) for seed in seeds]
    for k, outcome in on_cores(jobs, given.jobs):
        outcomes[seeds[k]] = outcome
        if len(outcomes) % 50 == 0:
            print(f'so far: {describe(outcomes)}', file=sys.stderr, flush=True)
    for arm in dict.fromkeys(arms.values()):
        print(f'{arm}: {describe({k: o for k, o in outcomes.items() if arms[k] == arm})}')
    print(f'all: {describe(outcomes)}')


if __name__ == '__main__':
    main()
