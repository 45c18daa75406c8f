"""The plant node's rows of /diagnostics. No ROS."""

from __future__ import annotations

import time
from typing import TYPE_CHECKING

import numpy as np

from btmbrl_ros.nodes.health import ERROR, OK, WARN, Notices, Status
from btmbrl_ros.nodes.pilot import Pilot

if TYPE_CHECKING:
    from btmbrl_ros.settings.config import Config

#: A state within this share of its range from a limit is near it.
_NEAR = 0.02
#: The loop is slow below this share of `rate`.
_SLOW = 0.8
_MODES = {
    'running': (OK, 'running'),
    'idle': (WARN, 'waiting for the start service'),
    'stopped': (WARN, 'stopped: braking and holding until the start service is called'),
    'exiting': (OK, 'braking before exit'),
}
_GUARD_EVENTS = {
    'guard_interventions': (WARN, 'the guard is changing torques'),
    'guard_late_samples': (WARN, 'samples come later than the guard covers'),
    'guard_shortfalls': (ERROR, 'no torque was safe in every case'),
}


class PlantHealth:
    """Each call of `statuses` covers the time since the last."""

    def __init__(self, config: Config, pilot: Pilot) -> None:
        self._config, self._pilot = config, pilot
        #: Refused goals and the like, shown with the mode.
        self.notices = Notices()
        self._then, self._samples = time.monotonic(), 0
        self._guard = pilot.guard.report()
        self._holds = 0
        #: The loop rate (Hz) and the median round trip (s) that were last shown.
        self.rate, self.round_trip = 0.0, np.nan

    def statuses(self, blind: bool, exits: int) -> list[Status]:
        """Return the rows. `blind` says that there is no recent state."""
        return [self._mode(blind), self._limits(blind, exits), self._guarding(), self._loop()]

    def _mode(self, blind: bool) -> Status:
        pilot = self._pilot
        mode = 'no state' if blind else pilot.mode
        if pilot.holds > self._holds and mode == 'running':
            self.notices.note('hold', f'held the robot for a moment: {pilot.last_fault}')
        self._holds, findings = pilot.holds, self.notices.findings()
        if blind:
            findings.append((ERROR if pilot.samples else WARN, 'waiting for a state'))
        elif mode == 'holding':
            findings.append((ERROR, f'braking and holding: {pilot.fault}'))
        else:
            findings.append(_MODES[mode])
        goal = None if pilot.goal is None else pilot.goal.tolist()
        return Status.worst(
            'mode', findings, '', {'mode': mode, 'goal': goal, 'holds': pilot.holds}
        )

    def _limits(self, blind: bool, exits: int) -> Status:
        config, last = self._config, self._pilot.last
        if last is None or blind:
            return Status('limits', WARN, 'the state is not known', {'exits': exits})
        lower, upper = config.array('limits.lower'), config.array('limits.upper')
        gaps = np.minimum(last.x - lower, upper - last.x)
        shares = gaps / (upper - lower)
        name, share = config.model.state_names[shares.argmin()], shares.min()
        findings = [(WARN, f'has left the box {exits} time(s)')] if exits else []
        if share <= 0:
            findings.append((ERROR, f'{name} is beyond its limit'))
        elif share < _NEAR:
            findings.append((WARN, f'{name} is near its limit'))
        values = {
            'distance to nearest limit': float(gaps.min()),
            'nearest limit': config.model.state_names[gaps.argmin()],
            'exits': exits,
        }
        return Status.worst('limits', findings, 'inside', values)

    def _guarding(self) -> Status:
        before, now = self._guard, self._pilot.guard.report()
        self._guard = now
        findings = [found for key, found in _GUARD_EVENTS.items() if now[key] > before[key]]
        if now['guard_mode'] == 'recover':
            findings.append((ERROR, 'bringing the robot back inside'))
        if not self._config['guard.enabled']:
            findings.append((WARN, 'the guard is turned off'))
        values = {key.removeprefix('guard_').replace('_', ' '): item for key, item in now.items()}
        return Status.worst('guard', findings, 'passes the torques unchanged', values)

    def _loop(self) -> Status:
        config, pilot, now = self._config, self._pilot, time.monotonic()
        self.rate = (pilot.samples - self._samples) / (now - self._then)
        paced = self._samples > 0 and not config['plant.lockstep']
        self._then, self._samples = now, pilot.samples
        trips = sorted(pilot.round_trips) or [np.nan]
        pilot.round_trips.clear()
        self.round_trip, findings = trips[len(trips) // 2], []
        if paced and self.rate < _SLOW * config['rate'] * (1 - config['plant.loss']):
            findings.append((WARN, f'runs at {self.rate:.0f} Hz, not {config["rate"]:g} Hz'))
        if paced and trips[-1] > config['command_timeout'] / 2:
            findings.append((WARN, f'torques take up to {1e3 * trips[-1]:.0f} ms to come back'))
        values = {
            'loop rate (Hz)': self.rate,
            'latency, median (ms)': 1e3 * self.round_trip,
            'latency, longest (ms)': 1e3 * trips[-1],
        }
        return Status.worst('loop', findings, 'keeps up', values)
