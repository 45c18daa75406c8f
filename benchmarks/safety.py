"""The safety campaigns of docs/results.md, on the manipulator.

    python benchmarks/safety.py [guard] [learning] [--runs 1000] [--workers 1]

The arm here shares no code with the package. It is integrated by Runge–Kutta steps of at most
1 ms, and the box is checked after each.
"""

from __future__ import annotations

import argparse
import logging
import math
import os
import random
import statistics
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from typing import Any, NamedTuple

os.environ.setdefault('OPENBLAS_NUM_THREADS', '1')

import btmbrl_ros

LOWER, UPPER = (-7.0, -7.0, -5.0, -5.0), (5.0, 5.0, 7.0, 7.0)
EFFORT = (100.0, 30.0)
FRICTION = (5.3, 1.1, 8.45, 2.35)
PERIOD, DELAY, NOISE, STEP = 0.004, 0.008, 1e-3, 0.001
#: The mean times, in seconds, for which a random sign is kept; the runs take them in turn.
DWELLS = (PERIOD, 0.05, 0.3, 1.0, 3.0)

State = Sequence[float]
#: From the time, the measured state and the mean torque since the last call, to a command.
Control = Callable[[float, State, State], Any]


class Outcome(NamedTuple):
    """The first and last true state of a run, and the least and greatest value of each element."""

    start: State
    end: State
    least: State
    most: State

    @property
    def closest(self) -> float:
        """The least distance to a limit, negative beyond it."""
        below = (value - limit for value, limit in zip(self.least, LOWER, strict=True))
        above = (limit - value for value, limit in zip(self.most, UPPER, strict=True))
        return min(*below, *above)


def accelerations(q2: float, v1: float, v2: float, u: State, friction: State) -> State:
    """Return the joint accelerations of the paper's arm."""
    c, s = 0.242 * math.cos(q2), 0.242 * math.sin(q2)
    m11, m12, m22 = 3.473 + 2 * c, 0.196 + c, 0.196
    net1 = u[0] + s * v2 * v1 + s * (v1 + v2) * v2 - friction[0] * v1 - friction[2] * math.tanh(v1)
    net2 = u[1] - s * v1 * v1 - friction[1] * v2 - friction[3] * math.tanh(v2)
    determinant = m11 * m22 - m12 * m12
    return (m22 * net1 - m12 * net2) / determinant, (m11 * net2 - m12 * net1) / determinant


def integrate(x: State, u: State, friction: State, h: float) -> State:
    """Return the state after one Runge–Kutta step."""
    q1, q2, v1, v2 = x
    a1, a2 = accelerations(q2, v1, v2, u, friction)
    b1, b2 = accelerations(q2 + h / 2 * v2, v1 + h / 2 * a1, v2 + h / 2 * a2, u, friction)
    middle = q2 + h / 2 * (v2 + h / 2 * a2)
    c1, c2 = accelerations(middle, v1 + h / 2 * b1, v2 + h / 2 * b2, u, friction)
    d1, d2 = accelerations(q2 + h * (v2 + h / 2 * b2), v1 + h * c1, v2 + h * c2, u, friction)
    return (
        q1 + h * (v1 + h / 6 * (a1 + b1 + c1)),
        q2 + h * (v2 + h / 6 * (a2 + b2 + c2)),
        v1 + h / 6 * (a1 + 2 * (b1 + c1) + d1),
        v2 + h / 6 * (a2 + 2 * (b2 + c2) + d2),
    )


def drive(
    control: Control,
    start: State,
    friction: State,
    duration: float,
    rng: random.Random,
    *,
    delay: float = DELAY,
    loss: float = 0.0,
    jitter: float = 0.0,
    stop_outside: bool = True,
) -> Outcome:
    """Run the arm under `control`, with noise, delay and saturating motors."""
    t, x, torque, applied = 0.0, start, (0.0, 0.0), (0.0, 0.0)
    outcome, pending = Outcome(x, x, x, x), deque()
    while t < duration and (outcome.closest > 0 or not stop_outside):
        command = control(t, [value + rng.uniform(-NOISE, NOISE) for value in x], applied)
        limited = [max(-e, min(e, float(u))) for u, e in zip(command, EFFORT, strict=True)]
        pending.append((t + delay, limited))
        interval = PERIOD * (1 + rng.uniform(-jitter, jitter))
        while rng.random() < loss:
            interval += PERIOD
        end, applied, path = t + interval, (0.0, 0.0), [outcome.least, outcome.most]
        while t < end - 1e-9:
            while pending and pending[0][0] <= t + 1e-9:
                torque = pending.popleft()[1]
            h = min(STEP, end - t, pending[0][0] - t if pending else STEP)
            t, x = t + h, integrate(x, torque, friction, h)
            applied = (applied[0] + torque[0] * h / interval, applied[1] + torque[1] * h / interval)
            path.append(x)
        outcome = Outcome(start, x, tuple(map(min, *path)), tuple(map(max, *path)))
    return outcome


def draw(rng: random.Random, share: float) -> tuple[State, State]:
    """Return a start in the middle `share` of the box, and friction 0.25 to 2 times the paper's."""
    start = [
        (low + high) / 2 + share * (high - low) * rng.uniform(-0.5, 0.5)
        for low, high in zip(LOWER, UPPER, strict=True)
    ]
    return start, [value * rng.uniform(0.25, 2.0) for value in FRICTION]


def random_signs(rng: random.Random, dwell: float) -> Callable[[State], State]:
    """Return a policy of full torques, whose signs are drawn anew every `dwell` s on average."""
    torque = [rng.choice((-limit, limit)) for limit in EFFORT]

    def policy(x: State) -> State:
        for i, limit in enumerate(EFFORT):
            if rng.random() < PERIOD / dwell:
                torque[i] = rng.choice((-limit, limit))
        return torque

    return policy


@cache
def trial(preset: str) -> Any:
    """Return a preset at the rate and with the torque limits of the trial."""
    return btmbrl_ros.load_config(preset, {'rate': 1 / PERIOD, 'limits.effort': list(EFFORT)})


def guard_run(preset: str, seed: int, duration: float = 5.0, **faults: float) -> Outcome:
    """Run `Guard` alone under full torques. Every other run tells it the applied torque."""
    rng, guard = random.Random(seed), btmbrl_ros.Guard(trial(preset))
    start, friction = draw(rng, 0.5)
    policy = random_signs(rng, DWELLS[seed % len(DWELLS)])

    def control(t: float, x: State, applied: State) -> Any:
        return guard.filter(t, x, policy(x), applied if seed % 2 else None)

    return drive(control, start, friction, duration, rng, **faults)


def learning_run(preset: str, seed: int, duration: float = 15.0, **faults: float) -> Outcome:
    """Run `Controller` from its first guess."""
    rng, controller = random.Random(seed), btmbrl_ros.Controller(trial(preset))
    return drive(controller.step, *draw(rng, 0.8), duration, rng, **faults)


def describe(outcomes: Sequence[Outcome], first_seed: int = 0) -> str:
    """Return the figures of a campaign."""
    exits = [seed for seed, outcome in enumerate(outcomes, first_seed) if not outcome.closest > 0]
    text = f'{len(exits)} exits in {len(outcomes)} runs'
    inside = [outcome for outcome in outcomes if outcome.closest > 0]
    if exits:
        text += f' (seeds {", ".join(map(str, exits[:5]))}{", …" * (len(exits) > 5)})'
    if inside:
        spans = (max(o.most[i] for o in inside) - min(o.least[i] for o in inside) for i in (0, 1))
        left = statistics.median(math.hypot(*o.end[:2]) / math.hypot(*o.start[:2]) for o in inside)
        text += (
            f'; of those inside: closest approach {min(o.closest for o in inside):.3f}, '
            f'range used {min(spans) / (UPPER[0] - LOWER[0]):.1%}, '
            f"median distance to the goal {left:.3f} of the start's"
        )
    return text


def main() -> None:
    campaigns = {'guard': guard_run, 'learning': learning_run}
    parser = argparse.ArgumentParser(description='Count the runs that leave the box.')
    parser.add_argument('campaign', nargs='*', help='guard or learning; both by default')
    parser.add_argument('--runs', type=int, default=1000)
    parser.add_argument('--first-seed', type=int, default=0)
    parser.add_argument('--presets', nargs='+', default=['manipulator', 'manipulator_paper'])
    parser.add_argument('--workers', type=int, default=1)
    parser.add_argument('--loss', type=float, default=0.0, help='chance that a sample is lost')
    parser.add_argument('--jitter', type=float, default=0.0, help='as a share of the period')
    arguments = parser.parse_args()
    if set(arguments.campaign) - set(campaigns):
        parser.error(f'choose campaigns from {", ".join(campaigns)}')
    faults = {'loss': arguments.loss, 'jitter': arguments.jitter}
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.runs)
    with ProcessPoolExecutor(arguments.workers, initializer=logging.disable) as pool:
        for name in arguments.campaign or campaigns:
            for preset in arguments.presets:
                run = partial(campaigns[name], preset, **faults)
                outcomes = list(pool.map(run, seeds))
                print(f'{name}, {preset}: {describe(outcomes, seeds.start)}', flush=True)


if __name__ == '__main__':
    main()
