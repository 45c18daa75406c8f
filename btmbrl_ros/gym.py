"""Gymnasium environments behind the guard, for agents of your own."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from btmbrl_ros.assembly.loading import Source, load_config
from btmbrl_ros.controller import Guard
from btmbrl_ros.errors import InputError, require
from btmbrl_ros.settings.config import Config
from btmbrl_ros.sim.parts import build_plant
from btmbrl_ros.support.arrays import Array, vector

if TYPE_CHECKING:
    import gymnasium
else:
    gymnasium = require('gymnasium', 'gym')

__all__ = ['Guarded', 'make']
Info = dict[str, Any]
#: What the guard keeps from one episode to the next, so that its warnings grow rare.
_TOTALS = ('counts', 'interventions')


def make(config: Source, seconds: float = 10.0) -> 'Guarded':
    """Return the configured simulator behind the guard, in episodes of so many seconds.

    An observation is the measured state, an action is the input, and the reward is minus the cost
    of the step. An episode starts at `plant.x0`, or at `options['x0']` of `reset`.
    """
    config = load_config(config)
    return Guarded(_Simulator(config, seconds), config, _observation)


class Guarded(gymnasium.Wrapper, gymnasium.utils.RecordConstructorArgs):
    """Passes each action through the guard. `state(env, observation)` returns the model's x.

    An action must be the model's input, and a step must last 1/`rate`. The `info` of a step has
    `guard_changed`, `guard_mode` and `guard_action`, which is what the environment got.
    """

    def __init__(
        self, env: gymnasium.Env, config: Source, state: Callable[[Any, Any], ArrayLike]
    ) -> None:
        config = load_config(config)
        gymnasium.utils.RecordConstructorArgs.__init__(
            self, config=config, state=state, _disable_deepcopy=True
        )
        gymnasium.Wrapper.__init__(self, env)
        _check_fit(env, config)
        self.guard = Guard(config)
        self._fresh, self._state, self._period = self.guard.state(), state, 1 / config['rate']
        self._steps, self._x = 0, None

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Any, Info]:
        """Begin an episode, in which θ may again be anything in the prior."""
        observation, info = self.env.reset(seed=seed, options=options)
        last = self.guard.state()
        self.guard.restore(self._fresh | {key: last[key] for key in _TOTALS})
        self._steps, self._x = 0, self._read(observation)
        return observation, info

    def step(self, action: ArrayLike) -> tuple[Any, Any, bool, bool, Info]:
        """Take a step with the safe action that is nearest to this one."""
        if self._x is None:
            raise gymnasium.error.ResetNeeded('call reset before step')
        before = self.guard.interventions
        simulator = self.env.unwrapped
        applied = simulator.applied if isinstance(simulator, _Simulator) else None
        u = self.guard.filter(self._steps * self._period, self._x, action, applied)
        space: Any = self.env.action_space
        sent = np.clip(u, space.low, space.high).astype(space.dtype)
        observation, reward, terminated, truncated, info = self.env.step(sent.copy())
        self._steps, self._x = self._steps + 1, self._read(observation)
        said = {'guard_changed': self.guard.interventions > before, 'guard_mode': self.guard.mode}
        return observation, reward, terminated, truncated, {**info, **said, 'guard_action': sent}

    def _read(self, observation: Any) -> Any:
        return np.array(self._state(self.env, observation), dtype=float)


class _Simulator(gymnasium.Env):
    """An episode terminates when the state leaves the box."""

    def __init__(self, config: Config, seconds: float) -> None:
        if config['limits.effort'] is None:
            raise InputError('limits.effort: must be set, since it bounds the actions')
        if not (math.isfinite(seconds) and seconds > 0):
            raise InputError(f'seconds: must be a positive number, not {seconds}')
        self._config, self._seconds, self._plant = config, seconds, build_plant(config)
        effort = config.effort().astype(np.float32)
        effort = np.where(effort > config.effort(), np.nextafter(effort, np.float32(0)), effort)
        self.action_space = gymnasium.spaces.Box(-effort, effort)
        most = float(np.finfo(np.float32).max)
        shape = (config.model.states,)
        self.observation_space = gymnasium.spaces.Box(-most, most, shape, np.float64)

    @property
    def applied(self) -> Array:
        """The input in force. An arm starts under the one that holds it."""
        return self._plant.applied

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Array, Info]:
        super().reset(seed=seed)
        start = (options or {}).get('x0', self._config['plant.x0'])
        x0 = vector('x0', start, self._config.model.states)
        self._plant = build_plant(self._config, x0, int(self.np_random.integers(2**32)))
        return self._plant.measure().copy(), {}

    def step(self, action: Array) -> tuple[Array, float, bool, bool, Info]:
        plant = self._plant
        paid, exits = plant.metrics.cost, plant.metrics.exits
        plant.command(np.asarray(action, dtype=float))
        left = bool(plant.try_advance(plant.interval(), False)) or plant.metrics.exits > exits
        over = plant.t >= self._seconds
        return plant.measure().copy(), paid - plant.metrics.cost, left, over, {}


def _observation(_: gymnasium.Env, observation: Array) -> Array:
    return observation


def _check_fit(env: gymnasium.Env, config: Config) -> None:
    """Refuse an environment that would not do what the guard counts on."""
    space, effort = env.action_space, config.effort()
    if not isinstance(space, gymnasium.spaces.Box) or space.shape != effort.shape:
        raise InputError(f'the actions must be a Box of shape {effort.shape}, not {space}')
    reach = np.minimum(space.high, -space.low)
    if (reach < effort * (1 - 1e-6)).any():
        raise InputError(
            f'limits.effort: the guard counts on {effort.tolist()}, but the actions reach only '
            f'{reach.tolist()}'
        )
    step = getattr(env.unwrapped, 'dt', None)
    if isinstance(step, float) and abs(step * config['rate'] - 1) > 0.01:
        raise InputError(f'rate: the environment steps at {1 / step:g} Hz, not {config["rate"]:g}')
