"""The plant node's rows of /diagnostics. No ROS."""

import time
from collections.abc import Mapping
from typing import Any

import numpy as np

from btmbrl_ros.diagnostics import ERROR, OK, WARN, Notices, Status
from btmbrl_ros.drivers.arbiter import CommandArbiter
from btmbrl_ros.models.arm import Arm
from btmbrl_ros.settings.config import Config

#: A state within this share of its range from a limit is near it. A choice.
_NEAR = 0.02
#: The loop is slow below this share of `rate`. A choice.
_SLOW = 0.8
#: After so many seconds without weights, the learner counts as lost. A choice.
_SILENT = 1.0
_MODES = {
    'running': (OK, 'running'),
    'idle': (WARN, 'waiting for the start service'),
    'stopped': (WARN, 'stopped: braking and holding until the start service is called'),
    'exiting': (OK, 'braking before exit'),
}
_GUARD_EVENTS = {
    'guard_interventions': (WARN, 'the guard is changing torques'),
    'guard_late_samples': (WARN, 'samples come later than the guard covers'),
    'guard_shortfalls': (ERROR, 'the margin that the limits rely on is being used up'),
}


class PlantHealth:
    """Each call of `statuses` covers the time since the last."""

    def __init__(self, config: Config, arbiter: CommandArbiter) -> None:
        self._config, self._arbiter = config, arbiter
        #: Refused goals and the like, shown with the mode.
        self.notices = Notices()
        #: Refused paths, shown with the path.
        self.path_notices = Notices()
        self._then, self._samples = time.monotonic(), 0
        self._guard: Mapping[str, Any] = arbiter.guard.report()
        self._holds, self._delay, self._behind = 0, 0.0, 0.0
        #: The loop rate (Hz) and the median round trip (s) that were last shown.
        self.rate, self.round_trip = 0.0, np.nan

    def statuses(self, in_outage: bool, exits: int, behind: float) -> list[Status]:
        """Return the rows. `in_outage` says that there is no recent state, and `behind` is how far
        a simulator has fallen behind the clock, s."""
        simulated = (
            self._config['plant.backend'] != 'hardware' and not self._config['plant.lockstep']
        )
        return [
            *([self._simulator(behind)] if simulated else []),
            self._mode(in_outage),
            self._limits(in_outage, exits),
            self._guarding(),
            self._loop(),
            *([self._path()] if isinstance(self._config.model, Arm) else []),
        ]

    def _mode(self, in_outage: bool) -> Status:
        arbiter = self._arbiter
        mode = 'no state' if in_outage else arbiter.mode
        if arbiter.holds > self._holds and mode == 'running':
            self.notices.note('hold', f'held the robot for a moment: {arbiter.last_fault}')
        self._holds, findings = arbiter.holds, self.notices.findings()
        if in_outage:
            findings.append((ERROR if arbiter.samples else WARN, 'waiting for a state'))
        elif mode == 'holding':
            findings.append((ERROR, f'braking and holding: {arbiter.fault}'))
        elif not arbiter.alarm:
            findings.append(_MODES[mode])
        if arbiter.policy is not None and (silence := arbiter.policy.silence) > _SILENT:
            said = f'no weights have come from the learner for {silence:.0f} s; the last ones stay'
            findings.append((WARN, said))
        if arbiter.alarm:
            findings.append((ERROR, f'stopped until the start service is called: {arbiter.alarm}'))
        goal = None if arbiter.goal is None else arbiter.goal.tolist()
        return Status.worst(
            'mode', findings, '', {'mode': mode, 'goal': goal, 'holds': arbiter.holds}
        )

    def _simulator(self, behind: float) -> Status:
        """Call it before `_loop`, which notes the time."""
        lost, self._behind = (behind - self._behind) / (time.monotonic() - self._then), behind
        findings = []
        if 1 - lost < _SLOW:
            pace = f'{max(1 - lost, 0):.0%} of real time'
            findings.append(
                (WARN, f'the simulator runs at {pace}; lower rate, or set plant.lockstep')
            )
        return Status.worst(
            'simulator', findings, 'keeps up with the clock', {'behind (s)': behind}
        )

    def _path(self) -> Status:
        follower, findings = self._arbiter.follower, self.path_notices.findings()
        report, status = follower.report(), follower.status or 'none'
        before, self._delay = self._delay, report['path_delay']
        if status == 'refused':
            findings.append((WARN, 'path.file was refused; the log says why'))
        elif follower.active and self._delay > before:
            findings.append((WARN, 'the path is waiting for the arm'))
        values = {
            'status': status,
            'progress (s)': follower.progress,
            'duration (s)': follower.duration,
            'largest error': report['path_error'],
            'RMS error': report['path_rms_error'],
            'delay (s)': self._delay,
        }
        return Status.worst('path', findings, status, values)

    def _limits(self, in_outage: bool, exits: int) -> Status:
        task, last = self._arbiter.task, self._arbiter.last
        if last is None or in_outage:
            return Status('limits', WARN, 'the state is not known', {'exits': exits})
        lower, upper, *_ = task.limits
        gaps = np.minimum(last.x - lower, upper - last.x)
        shares = gaps / (upper - lower)
        name, share = task.model.state_names[shares.argmin()], shares.min()
        findings = [(WARN, f'has left the box {exits} time(s)')] if exits else []
        if share <= 0:
            findings.append((ERROR, f'{name} is beyond its limit'))
        elif share < _NEAR:
            findings.append((WARN, f'{name} is near its limit'))
        values = {
            'distance to nearest limit': float(gaps.min()),
            'nearest limit': task.model.state_names[gaps.argmin()],
            'exits': exits,
        }
        return Status.worst('limits', findings, 'inside', values)

    def _guarding(self) -> Status:
        before, self._guard = self._guard, self._arbiter.guard.report()
        now: Mapping[str, Any] = self._guard
        findings = [found for key, found in _GUARD_EVENTS.items() if now[key] > before[key]]
        if now['guard_mode'] == 'recover':
            findings.append((ERROR, 'bringing the robot back inside'))
        if self._arbiter.guard.blocked:
            findings.append((ERROR, 'the arm is blocked, or pushed or loaded beyond the prior'))
        if self._arbiter.guard.measuring and self._arbiter.mode == 'running':
            findings.append((OK, 'measuring the arm; goals and paths wait for that'))
        if not self._config['guard.enabled']:
            findings.append((WARN, 'the guard is turned off'))
        values = {key.removeprefix('guard_').replace('_', ' '): item for key, item in now.items()}
        return Status.worst('guard', findings, 'passes the torques unchanged', values)

    def _loop(self) -> Status:
        config, arbiter, now = self._config, self._arbiter, time.monotonic()
        self.rate = (arbiter.samples - self._samples) / (now - self._then)
        paced = self._samples > 0 and not config['plant.lockstep']
        self._then, self._samples = now, arbiter.samples
        trips = sorted(arbiter.round_trips) or [np.nan]
        arbiter.round_trips.clear()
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
