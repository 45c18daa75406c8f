"""The paper's two studies: what it published, and the runs that recompute it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from btmbrl_ros.assembly.loading import load_config
from btmbrl_ros.models.base import Model
from btmbrl_ros.models.two_link import TwoLink
from btmbrl_ros.problem.barrier import Barrier
from btmbrl_ros.sim.evaluation import Rollout, policy_cost
from btmbrl_ros.sim.loop import simulate
from btmbrl_ros.sim.result import Result
from btmbrl_ros.support.arrays import Array

if TYPE_CHECKING:
    from btmbrl_ros.settings.config import Config
    from btmbrl_ros.study.optimal import Optimum

#: The authors' files stop the learning with the filters, as a rule before this time.
_SETTLED = 10.0


@dataclass(frozen=True)
class Study:
    """One system of the paper's simulation section."""

    name: str
    preset: str
    #: Where the tables differ from the preset, which follows the authors' files.
    nominal: dict[str, Any]
    #: How the problem in the authors' GPOPS II files differs from the stated one.
    gpops_problem: dict[str, Any]
    duration: float
    horizon: float
    published_cost: float
    published_optimum: float
    #: The published policy cost for each value of each gain.
    sensitivity: dict[str, dict[float, float]]

    def config(self, rate: float) -> Config:
        """Return the nominal configuration at a sampling rate."""
        return load_config(self.preset, {**self.nominal, 'rate': rate})


TWO_STATE = Study(
    name='two_state',
    preset='two_state_paper',
    nominal={},
    gpops_problem={'cost.q': [1.0, 1.0], 'cost.r': [1.0]},
    duration=10.0,
    horizon=20.0,
    published_cost=71.8422,
    published_optimum=72.9005,
    sensitivity={
        'k_c1': {0.01: 72.7174, 0.05: 72.6919, 0.1: 72.5378, 0.2: 72.3019, 0.3: 72.1559},
        'k_c2': {2: 71.7476, 3: 72.3198, 5: 72.1559, 10: 71.8344, 15: 71.7293},
        'k_a1': {175: 72.1568, 180: 72.1559, 250: 72.1384, 500: 72.1085, 1000: 72.0901},
        'k_a2': {0.0001: 72.1559, 0.0009: 72.1559, 0.001: 72.1559, 0.005: 72.1559, 0.01: 72.1559},
        'beta': {0.001: 72.2141, 0.005: 72.1559, 0.01: 72.1958, 0.03: 72.1559, 0.04: 72.1352},
        'gamma_1': {0.5: 72.1559, 1: 72.4054, 10: 72.6582, 50: 79.1540, 100: 81.32},
    },
)
MANIPULATOR = Study(
    name='manipulator',
    preset='manipulator_paper',
    nominal={'learner.gamma_1': 100.0},
    gpops_problem={'model': f'{__name__}:GpopsManipulator'},
    duration=60.0,
    horizon=200.0,
    published_cost=95.1490,
    published_optimum=57.8740,
    sensitivity={
        'k_c1': {0.01: 95.91, 0.05: 95.4185, 0.1: 95.1490, 0.5: 94.1607, 1: 93.5487},
        'k_c2': {1: 304.4, 5: 101.0786, 10: 95.1490, 20: 92.7148, 30: 93.729},
        'k_a1': {5: 94.9464, 10: 95.1224, 20: 95.1490, 30: 95.1736, 50: 95.1974},
        'k_a2': {0.05: 95.2750, 0.1: 95.2480, 0.2: 95.1490, 0.5: 94.9580, 1: 94.6756},
        'beta': {0.1: 125.33, 0.5: 109.7721, 0.8: 95.1490, 0.9: 92.91, 0.95: 93.7231},
        'gamma_1': {50: 92.2836, 70: 93.34, 100: 95.1490, 125: 96.1926, 150: 97.9870},
    },
)
STUDIES = (TWO_STATE, MANIPULATOR)


class Entry(NamedTuple):
    """A policy cost, or why there is none."""

    cost: float | None
    failure: str


class Nominal(NamedTuple):
    """The run with the nominal gains (without its policy), and what it is compared with."""

    entry: Entry
    result: Result
    rollout: Rollout
    optimum: Optimum
    gpops_optimum: float


def nominal_run(study: Study, rate: float) -> Nominal:
    """Learn for the whole duration, judge the policy, and solve both offline problems."""
    from btmbrl_ros.study.optimal import optimal_cost

    config = study.config(rate)
    result = simulate(config, study.duration)
    rollout = policy_cost(config, result.policy, study.horizon)
    return Nominal(
        _entry(result, rollout),
        replace(result, policy=np.zeros_like),  # A closure cannot leave its process.
        rollout,
        optimal_cost(config, study.horizon),
        optimal_cost(load_config(study.preset, study.gpops_problem), study.horizon).cost,
    )


def varied_run(study: Study, rate: float, gain: str, value: float) -> Entry:
    """Learn with one gain changed, until the weights have stopped, and judge the policy."""
    config = load_config(study.config(rate), {f'learner.{gain}': value})
    result = simulate(config, min(study.duration, _SETTLED))
    if study.duration > _SETTLED and not result.summary['failure']:
        before, last = result.critic_weights[-2:]
        if (before != last).any():
            result = simulate(config, study.duration)
    if result.summary['failure']:
        return Entry(None, result.summary['failure'])
    return _entry(result, policy_cost(config, result.policy, study.horizon))


def _entry(result: Result, rollout: Rollout) -> Entry:
    failure = result.summary['failure']
    if not failure and not np.isfinite(rollout.cost):
        failure = f'the frozen policy reaches the wall at t = {rollout.t[-1]:.3f} s'
    return Entry(None if failure else rollout.cost, failure)


class GpopsManipulator(Model):
    """The arm as the authors' GPOPS II files have it: each Bᵢ has −2aᵢA₁ in place of −2aᵢAᵢ."""

    states, inputs, parameters = 4, 2, 4

    def __init__(self) -> None:
        self._config = config = load_config(MANIPULATOR.preset)
        lower, upper, *_ = config.limits
        self._barrier = Barrier(lower, upper, np.zeros(4))
        self._slip = 2 * (upper - upper[0]) / (upper * (lower - upper))

    def defaults(self, values: Mapping[str, Any]) -> dict[str, Any]:
        names = (
            'limits.lower',
            'limits.upper',
            'theta.lower',
            'theta.upper',
            'plant.x0',
            'plant.theta',
        )
        return {name: self._config[name] for name in names}

    def terms(self, x: Array) -> tuple[Array, Array, Array]:
        factor = 1 + self._slip / self._barrier.slope(self._barrier(x))
        known, regressor, gain = TwoLink().terms(x)
        return factor * known, factor[..., None] * regressor, factor[..., None] * gain
