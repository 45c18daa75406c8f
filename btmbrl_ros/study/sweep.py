"""Many simulations of one configuration: the plan, and the row that each run gives."""

import itertools
import math
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from btmbrl_ros.assembly.loading import load_config
from btmbrl_ros.controller import ControlLoop
from btmbrl_ros.errors import InputError, suggestion
from btmbrl_ros.problem.transformed import Problem
from btmbrl_ros.settings.config import Config
from btmbrl_ros.settings.declared import PARAMETERS
from btmbrl_ros.settings.joint_limits import declaration
from btmbrl_ros.settings.yaml_text import parse_yaml
from btmbrl_ros.sim.evaluation import policy_cost
from btmbrl_ros.sim.loop import simulate
from btmbrl_ros.sim.parts import build_plant
from btmbrl_ros.sim.result import Result
from btmbrl_ros.sim.resume import SimulationCheckpointer
from btmbrl_ros.support.arrays import Array

MAX_RUNS = 100_000
_FROM_SUMMARY = ('inside', 'exits', 'duration', 'cost', 'closest_approach', 'theta', 'failure')


@dataclass(frozen=True)
class Measures:
    """How long to learn, over what time to judge the frozen policy, and whether to compare it."""

    duration: float
    horizon: float
    optimal: bool = False

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of what is measured, in the order of a row."""
        compared = ('optimal_cost', 'ratio') if self.optimal else ()
        return (
            *('outcome', 'inside', 'exits', 'duration', 'cost', 'policy_cost', *compared),
            *('closest_approach', 'theta_error', 'theta', 'failure'),
        )


@dataclass(frozen=True)
class Run:
    """One simulation. It holds plain values, so that any worker can call it for its row."""

    label: dict[str, Any]
    parameters: dict[str, Any]
    measures: Measures

    def __call__(self) -> dict[str, Any]:
        row = {**self.label, **dict.fromkeys(self.measures.columns)}
        try:
            with np.errstate(all='ignore'):
                self._measure(row)
        except Exception as error:  # One run must not cost the others; a model may raise anything.
            reason = ' '.join(f'{type(error).__name__}: {error}'.split())
            row.update(outcome='error', failure=reason)
        return row

    def _measure(self, row: dict[str, Any]) -> None:
        config, horizon = load_config(self.parameters), self.measures.horizon
        result = simulate(config, self.measures.duration)
        summary: Mapping[str, Any] = result.summary
        row.update({name: summary[name] for name in _FROM_SUMMARY}, outcome=outcome(result))
        row['theta_error'] = float(np.abs(summary['theta'] - config.array('plant.theta')).max())
        if summary['started_outside']:
            return
        if config['goal'] is None:
            config = load_config(config, {'goal': summary['goal']})
        if not summary['failure']:
            row['policy_cost'] = policy_cost(config, result.policy, horizon).cost
        if self.measures.optimal:
            from btmbrl_ros.study.optimal import NoOptimumError, optimal_cost

            try:
                row['optimal_cost'] = best = optimal_cost(config, horizon).cost
            except NoOptimumError as error:
                row['failure'] = '; '.join(filter(None, [row['failure'], f'no optimum: {error}']))
                return
            if row['policy_cost'] is not None and best > 1e-9:
                row['ratio'] = row['policy_cost'] / best


def outcome(result: Result) -> str:
    """Return 'ok', 'wall', 'outside' (the run went on beyond a limit) or 'failed'."""
    failure = result.summary['failure']
    if failure:
        return 'wall' if failure.startswith('reached the wall') else 'failed'
    return 'ok' if result.inside else 'outside'


def parse_variations(words: Iterable[str]) -> dict[str, list[Any]]:
    """Read `name=a,b,c` words. Each value of a list parameter stands in brackets."""
    varied: dict[str, list[Any]] = {}
    for word in words:
        name, _, text = (part.strip() for part in word.partition('='))
        if not text:
            raise InputError(f"--vary '{word:.60}': expected name=a,b,c")
        if not (parameter := declaration(name)):
            raise InputError(f'{name:.100}: unknown parameter{suggestion(name, PARAMETERS)}')
        if name in varied:
            raise InputError(f'{name}: given twice')
        try:
            values = parse_yaml(f'[{text}]')
        except InputError as error:
            raise InputError(f'{name}: {error}') from None
        if parameter.length is None and len(values) == 1 and isinstance(values[0], list):
            values = values[0]
        if not values or any(isinstance(value, dict) for value in values):
            raise InputError(f"--vary '{word:.60}': expected name=a,b,c")
        varied[name] = values
    return varied


def random_starts(config: Config, count: int, spread: float) -> Array:
    """Return starts from `seed`, uniform in the box shrunk toward the goal by `spread`."""
    barrier = Problem(config.task).barrier
    random = np.random.default_rng(config['seed'])
    anywhere = random.uniform(barrier.lower, barrier.upper, (count, config.model.states))
    return barrier.centre + spread * (anywhere - barrier.centre)


def plan(
    source: str | os.PathLike[str] | Mapping[str, Any],
    fixed: Mapping[str, Any],
    varied: Mapping[str, Sequence[Any]],
    measures: Measures,
    starts: int = 0,
    spread: float = 0.8,
) -> list[Run]:
    """Return a run for each combination of values and each start, or raise `InputError`."""
    for name in fixed.keys() & varied.keys():
        raise InputError(f'{name}: given by both --set and --vary')
    if starts and 'plant.x0' in {*fixed, *varied}:
        raise InputError('plant.x0: --starts chooses it; give one or the other')
    count = math.prod(map(len, varied.values())) * max(starts, 1)
    if count > MAX_RUNS:
        raise InputError(f'the sweep has {count} runs, and the limit is {MAX_RUNS}')
    runs: list[Run] = []
    for values in itertools.product(*varied.values()):
        config = _checked(source, fixed, dict(zip(varied, values, strict=True)))
        points = random_starts(config, starts, spread) if starts else [config.array('plant.x0')]
        for point in points:
            start = {'plant.x0': point.tolist()}
            label = {'run': len(runs) + 1, **{name: config[name] for name in varied}, **start}
            runs.append(Run(label, {**config.given, **start, 'checkpoint.resume': False}, measures))
    return runs


def _checked(source: Any, fixed: Mapping[str, Any], changes: dict[str, Any]) -> Config:
    try:
        config = load_config(source, {**fixed, **changes})
    except InputError as error:
        name = str(error).partition(':')[0]
        listed = name in PARAMETERS and PARAMETERS[name].length
        if name in changes and listed and not isinstance(changes[name], list):
            hint = f"put each list in brackets: --vary '{name}=[…],[…]'"
            raise InputError(f'{error}; {hint}') from None
        raise
    if config['checkpoint.save'] is not None:
        raise InputError('checkpoint.save: the runs of a sweep would overwrite it; leave it out')
    # Each of these refuses some input of its own, such as a missing simulator or checkpoint.
    SimulationCheckpointer(config, build_plant(config), ControlLoop(config), lambda _: None)
    return config
