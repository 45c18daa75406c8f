"""How fast the controller is: beside its peers, as the problem grows, and over a long run.

    python benchmarks/speed.py [step] [filter] [panda] [points] [joints] [soak] [startup]

`step`, `filter` and `panda` need the extra `benchmarks`. The contenders of a table each drive their
own plant and take turns, a simulated second at a time, so that they meet the same machine.
"""

from __future__ import annotations

import argparse
import importlib.util
import logging
import os
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any
from unittest import mock

os.environ.setdefault('OPENBLAS_NUM_THREADS', '1')

import numpy as np
import peers
import trial

from btmbrl_ros import Controller, Guard, InputError, load_config
from btmbrl_ros.cli.options import seconds
from btmbrl_ros.compiling import compiled
from btmbrl_ros.settings.config import Config
from btmbrl_ros.settings.reading import parse_assignments
from btmbrl_ros.sim.parts import build_plant
from btmbrl_ros.study.tables import aligned

CLOCKS = {'wall': time.perf_counter, 'cpu': time.process_time}
TIMES = ['median µs', '99% µs', 'worst µs', 'mean µs']
#: From the time and the state to the torque that is asked of a filter.
Wish = Callable[[float, Any], Any]


class Loop:
    """A plant under u = control(t, x, wanted, applied). Only that call is timed."""

    def __init__(
        self, name: str, config: Config, control: Callable[..., Any], wish: Wish | None = None
    ) -> None:
        self.name, self.config, self.plant = name, config, build_plant(config)
        self._control, self._wish = control, wish
        self.times: list[float] = []
        self.changed = 0

    def run(self, until: float, clock: Callable[[], float]) -> None:
        plant = self.plant
        while plant.t < until:
            t, x, applied = plant.t, plant.measure(), plant.applied
            wanted = self._wish(t, x) if self._wish else None
            began = clock()
            u = self._control(t, x, wanted, applied)
            self.times.append(clock() - began)
            self.changed += wanted is not None and np.abs(u - wanted).max() > 0.01
            plant.command(u)
            plant.advance(plant.interval())

    @property
    def mean(self) -> float:
        return float(np.mean(self.times))

    @property
    def median(self) -> float:
        return float(np.median(self.times))

    def cells(self) -> list[str]:
        """Return the text under each of `TIMES`."""
        values = (*np.percentile(self.times, [50, 99, 100]), self.mean)
        return [f'{1e6 * value:.0f}' for value in values]


def controller_loop(name: str, config: Config, controller: Controller | None = None) -> Loop:
    step = (controller or Controller(config)).step
    return Loop(name, config, lambda t, x, _, applied: step(t, x, applied))


def guard_loop(config: Config, wish: Wish) -> Loop:
    return Loop('Guard.filter', config, Guard(config).filter, wish)


def hostile(config: Config) -> Wish:
    """Full torque, whose signs change each second."""
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (1000, config.model.inputs))
    torques = signs * config.effort()
    return lambda t, _: torques[int(t) % len(torques)]


def take_turns(loops: Sequence[Loop], duration: float, clock: str) -> None:
    for until in [*np.arange(1.0, duration), duration]:
        for loop in loops:
            loop.run(until, CLOCKS[clock])


def show(title: str, rows: Sequence[Sequence[str]]) -> None:
    print(f'{title}\n{aligned(rows)}\n', flush=True)


def step(options: argparse.Namespace) -> None:
    """Controller.step beside do-mpc."""
    config, duration = load_config('manipulator', options.set), options.duration or 60.0
    mpc = peers.predictive_controller(config)
    slow = load_config(config, {'rate': 1 / peers.MPC_PERIOD, 'guard.enabled': False})
    peer = Loop('do-mpc', slow, lambda t, x, *_: mpc(x))
    loops = [peer, controller_loop('Controller.step', config)]
    take_turns(loops, duration, options.clock)
    rows = [['', *TIMES, 'mean ÷ do-mpc', 'rate Hz', 'share of a core', 'cost', 'exits']]
    for loop in loops:
        rate, metrics = loop.config['rate'], loop.plant.metrics
        ratio = f'1/{peer.mean / loop.mean:.1f}'
        more = [f'{rate:g}', f'{rate * loop.mean:.1%}', f'{metrics.cost:.2f}', str(metrics.exits)]
        rows.append([loop.name, *loop.cells(), ratio, *more])
    show(f"One step, with all learning, over {duration:g} s from the paper's start", rows)


def filters(options: argparse.Namespace) -> None:
    """Guard.filter beside cbfpy, with each of its solvers that is installed."""
    config, duration = load_config('manipulator', options.set), options.duration or 20.0
    backends = ['qpax'] + ['elastiqp'] * bool(importlib.util.find_spec('elastiqp'))
    cbfs = {backend: peers.barrier_filter(config, backend) for backend in backends}
    wishes = {'a PD law': lambda _, x: -2 * x[:2] - x[2:], 'hostile torques': hostile(config)}
    for title, wish in wishes.items():
        ours = guard_loop(config, wish)
        loops = [
            Loop(f'cbfpy, {name}', config, lambda t, x, u, _, cbf=cbf: cbf(x, u), wish)
            for name, cbf in cbfs.items()
        ] + [ours]
        take_turns(loops, duration, options.clock)
        rows = [['', *TIMES, "guard's median ÷ this", 'changed', 'cost', 'exits', 'closest']]
        for loop in loops:
            metrics, changed = loop.plant.metrics, loop.changed / len(loop.times)
            more = [
                f'{changed:.0%}',
                f'{metrics.cost:.5g}',
                str(metrics.exits),
                f'{metrics.closest:.2g}',
            ]
            rows.append([loop.name, *loop.cells(), f'{ours.median / loop.median:.2f}', *more])
        show(f'One call of a safety filter, under {title} for {duration:g} s', rows)


def panda(options: argparse.Namespace) -> None:
    """Controller.step and Guard.filter on a Panda at 1 kHz, beside Crocoddyl."""
    rotors, start = trial.ROTORS['panda'], [0, -0.8, 0, -2.3, 0, 1.6, 0.8]
    told = {'rate': 1000, 'drive.rotor_inertia': rotors, 'plant.rotor_inertia': rotors}
    move = {'plant.x0': start + [0] * 7, 'goal': [0.8, 0.2, -0.6, -1.5, 0.7, 2.2, -0.4]}
    config = load_config(trial.described('panda'), {**told, **move, **options.set})
    ddp = peers.differential_dynamic_programming(config)
    loops = [peer := Loop('Crocoddyl', config, lambda t, x, *_: ddp(x))]
    for suffix, switch in (('', '1'), (', not compiled', '0')):
        with mock.patch.dict(os.environ, {compiled.SWITCH: switch}):
            loops += [
                controller_loop('Controller.step', config),
                guard_loop(config, hostile(config)),
            ]
        for loop in loops[-2:]:
            loop.name += suffix
    take_turns(loops, duration := options.duration or 5.0, options.clock)
    rows = [['', *TIMES, "mean ÷ Crocoddyl's median", '99% ÷ that', 'cost', 'exits']]
    for loop in loops:
        ratios = (
            f'{each / peer.median:.2f}' for each in (loop.mean, np.percentile(loop.times, 99))
        )
        metrics = loop.plant.metrics
        rows.append([loop.name, *loop.cells(), *ratios, f'{metrics.cost:.4g}', str(metrics.exits)])
    show(f'A Panda for {duration:g} s: a move, or for the guard, full torques', rows)


def growth(title: str, loops: Sequence[Loop], needed: Sequence[float]) -> None:
    rows = [['', *TIMES, 'growth of the mean', 'growth of the algebra', 'exits']]
    for loop, factor in zip(loops, needed, strict=True):
        more = [f'{loop.mean / loops[0].mean:.1f}', f'{factor:.1f}', str(loop.plant.metrics.exits)]
        rows.append([loop.name, *loop.cells(), *more])
    show(title, rows)


def points(options: argparse.Namespace) -> None:
    """Controller.step with ten times the extrapolation points, for each law."""
    for law, preset, name, counts in (
        ('paper', 'manipulator_paper', 'learner.points', (100, 1024, 10_000)),
        ('rollouts', 'manipulator', 'learner.rollouts', (24, 240)),
    ):
        common = {**options.set, 'learner.law': law, 'learner.stop_with_filters': False}
        loops = [
            controller_loop(f'{name} = {count}', load_config(preset, {**common, name: count}))
            for count in counts
        ]
        take_turns(loops, options.duration or 5.0, options.clock)
        title = f"Controller.step with the law '{law}'; the algebra is linear in the points"
        growth(title, loops, [count / counts[0] for count in counts])


def chain(joints: int, changes: dict[str, Any]) -> Config:
    """Return an arm of like links whose axes alternate, with a goal away from its start."""
    parts = ['<robot name="chain"><link name="link0"/>']
    for k in range(1, joints + 1):
        parts.append(f"""
          <link name="link{k}"><inertial><origin xyz="0 0 0.1"/><mass value="1"/>
            <inertia ixx="0.02" iyy="0.02" izz="0.02" ixy="0" ixz="0" iyz="0"/></inertial></link>
          <joint name="joint{k}" type="revolute"><parent link="link{k - 1}"/><child link="link{k}"/>
            <origin xyz="0 0 0.2"/><axis xyz="0 {1 - k % 2} {k % 2}"/>
            <limit lower="-2" upper="2" effort="{20 * (joints - k + 2)}" velocity="3"/></joint>""")
    urdf = ''.join([*parts, '</robot>'])
    return load_config('arm', {**changes, 'urdf': urdf, 'goal': [0.5] * joints})


def joints(options: argparse.Namespace) -> None:
    """Controller.step and Guard.filter on arms from a URDF."""
    configs = {count: chain(count, options.set) for count in options.joints}
    steps = [controller_loop(f'{count} joints', config) for count, config in configs.items()]
    guards = [guard_loop(config, hostile(config)) for config in configs.values()]
    take_turns(steps + guards, options.duration or 5.0, options.clock)
    for guard, loop in zip(guards, steps, strict=True):
        guard.name = loop.name
    cubes = [(count / options.joints[0]) ** 3 for count in configs]
    growth('Controller.step; solving with the inertia matrix is cubic in the joints', steps, cubes)
    growth('Guard.filter under hostile torques', guards, cubes)


def soak(options: argparse.Namespace) -> None:
    """A long run with noisy sensors: memory, the learner's state, and drift from the goal."""
    config = load_config('manipulator', {'plant.noise': 1e-3, **options.set})
    controller, duration = Controller(config), options.duration or 3600.0
    loop = controller_loop('', config, controller)
    rows = [['until s', 'MiB', 'mean µs', 'farthest from goal', 'θ̂ error', '‖Ŵ_c‖', 'Γ⁻¹ from, to']]
    try:
        for until in np.linspace(0, duration, 11)[1:]:
            farthest, means = 0.0, []
            while loop.plant.t < until:
                loop.run(min(loop.plant.t + 0.1, until), CLOCKS[options.clock])
                farthest = max(farthest, np.abs(loop.plant.x[:2] - config['goal']).max())
                means.append(loop.mean)
                loop.times.clear()
            report, state = controller.report(), controller.state()
            gamma_inverse = state['learner.law.gamma_inverse']
            learned = [gamma_inverse, report['critic_weights'], report['actor_weights']]
            if not all(np.isfinite(values).all() for values in [*learned, controller.theta]):
                raise SystemExit(f'what was learned is not finite at {until:g} s')
            pages = int(Path('/proc/self/statm').read_text().split()[1])
            levels = np.linalg.eigvalsh(gamma_inverse)
            rows.append(
                [
                    f'{until:g}',
                    f'{pages * os.sysconf("SC_PAGE_SIZE") / 2**20:.1f}',
                    f'{1e6 * np.mean(means):.0f}',
                    f'{farthest:.2g}',
                    f'{np.abs(controller.theta / config["plant.theta"] - 1).max():.2%}',
                    f'{np.linalg.norm(report["critic_weights"]):.4g}',
                    f'{levels[0]:.2g}, {levels[-1]:.2g}',
                ]
            )
    finally:
        show(f'{duration:g} s of simulated running, in ten parts', rows)
    if loop.plant.metrics.exits:
        raise SystemExit('the arm left the box')


def startup(options: argparse.Namespace) -> None:
    """Wall-clock time of commands that must answer at once."""
    rows = [['', 'median s', 'worst s']]
    for words in (['--help'], ['check', 'manipulator']):
        times = []
        for _ in range(options.repeats):
            began = time.perf_counter()
            command = [sys.executable, '-m', 'btmbrl_ros', *words]
            subprocess.run(command, stdout=subprocess.DEVNULL, check=True)
            times.append(time.perf_counter() - began)
        rows.append([' '.join(['btmbrl', *words]), f'{np.median(times):.2f}', f'{max(times):.2f}'])
    show(f'Start-up, of {options.repeats} runs', rows)


PARTS = {
    'step': step,
    'filter': filters,
    'panda': panda,
    'points': points,
    'joints': joints,
    'soak': soak,
    'startup': startup,
}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add('parts', nargs='*', metavar='PART', help='all but soak by default')
    about = 'simulated time; by default step 60, filter 20, soak 3600, the others 5'
    add('--duration', type=seconds, metavar='S', help=about)
    add('--joints', type=int, nargs='+', default=[2, 4, 7], metavar='N')
    add('--repeats', type=int, default=10, metavar='N', help='of each start-up')
    add('--clock', choices=CLOCKS, default='wall', help='cpu, for a busy machine')
    add('--set', action='append', default=[], metavar='NAME=VALUE', help='change one parameter')
    options = parser.parse_args()
    for part in set(options.parts) - set(PARTS):
        parser.error(f"'{part}' is not one of {', '.join(PARTS)}")
    logging.disable(logging.WARNING)  # The guard warns of the hostile torques.
    try:
        options.set = parse_assignments(options.set)
        for part in options.parts or [name for name in PARTS if name != 'soak']:
            PARTS[part](options)
    except InputError as error:
        parser.exit(2, f'{error}\n')


if __name__ == '__main__':
    main()
