"""The summary of a run, in words."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

_SHOWN = 8
#: Counts that are mentioned when they are not zero.
_EVENTS = {
    'guard_recoveries': 'time(s) beyond a limit or too fast for one, and braked',
    'guard_shortfalls': 'sample(s) at which the margin of a limit was being used up',
    'guard_late_samples': 'sample(s) later than the guard covers',
    'guard_bad_states': 'state(s) that were not finite',
    'guard_bad_torques': 'torque(s) that were not finite or had the wrong size',
    'holds': "time(s) held for want of the learner's torque",
    'state_outages': 'time(s) without joint states',
}
#: The ends of a path that are not said by its status alone.
_PATHS = {
    'refused': 'REFUSED; the log says why',
    'waiting': 'NOT BEGUN',
    **dict.fromkeys(('following', 'dropped'), 'NOT FINISHED'),
    'braking': 'cancelled',
}


def succeeded(summary: Mapping[str, Any]) -> bool:
    """Tell whether the run ended well and inside the box, and its path was not refused."""
    refused = summary.get('path_status') == 'refused'
    return bool(summary['inside']) and not summary.get('failure') and not refused


def describe(summary: Mapping[str, Any]) -> str:
    """Return the summary as lines of text. A part whose node never reported is left out."""
    s = summary
    rows = [('ran', f'{s["duration"]:.2f} s, {s["samples"]} samples')]
    if s.get('failure'):
        rows.append(('FAILED', s['failure']))
    if s.get('loop_rate') is not None:
        rows.append(('loop rate', f'{s["loop_rate"]:.1f} Hz'))
    if s.get('round_trip_median') is not None:
        median, slow = 1e3 * s['round_trip_median'], 1e3 * s['round_trip_99']
        rows.append(('round trip', f'median {median:.1f} ms, 99% within {slow:.1f} ms'))
    rows += [('cost', f'{s["cost"]:.2f}'), ('limits', _limits(s))]
    if s.get('closest_plane_approach') is not None:
        rows.append(('planes', _planes(s['closest_plane_approach'], s['closest_plane'])))
    rows += [('final state', numbers(s['state'], 100)), ('goal', numbers(s['goal'], 100))]
    if s.get('path_status'):
        rows.append(('path', _path(s)))
    if 'guard_interventions' in s:
        rows.append(('guard', f'changed {s["guard_interventions"]} torques'))
    rows += [('', f'{s[key]} {what}') for key, what in _EVENTS.items() if s.get(key)]
    if 'theta' in s:
        rows += theta_rows(s, 'not identified')
        rows.append(('rank of Y_f', _rank(s['estimator_full_rank'], s['estimator_eigenvalue'])))
    if 'critic_weights' in s:
        rows.append(('critic weights', numbers(s['critic_weights'])))
        rows.append(('actor weights', numbers(s['actor_weights'])))
        rows.append(('rank, Assumption 3', _rank(s['learner_full_rank'], s['learner_eigenvalue'])))
        if s['rollbacks']:
            rows.append(('rollbacks', f'{s["rollbacks"]}; the last: {s["rollback_reason"]}'))
    return table(rows)


def theta_rows(s: Mapping[str, Any], remark: str) -> Iterator[tuple[str, str]]:
    """Yield rows for θ̂ and the rotors, with `remark` beside what is not identified of θ̂."""
    estimates = zip(s['theta_names'], s['theta'], s['theta_deviation'], strict=True)
    for i, (name, value, deviation) in enumerate(estimates):
        note = f'  ({remark})' if name in s['unidentified'] else ''
        yield '' if i else 'theta', _estimate(s, name, value, deviation) + note
    rotors = zip(s.get('rotor_inertia', ()), s.get('rotor_inertia_deviation', ()), strict=True)
    for name, (value, deviation) in zip(s['theta_names'], rotors, strict=False):  # 'elbow viscous'
        yield '', _estimate(s, name.removesuffix('viscous') + 'rotor inertia', value, deviation)
    for sentence in s.get('contradictions', ()):
        yield 'WARNING', sentence


def _estimate(s: Mapping[str, Any], name: str, value: float, deviation: float) -> str:
    if name in s.get('on_bound', ()):
        return f'{name}: {round(value, 12):.4g}, on a bound of its range'
    return f'{name}: {value:.4g} ± {deviation:.2g}'


def table(rows: Iterable[tuple[str, str]]) -> str:
    """Return rows of a heading and a text as aligned lines."""
    return '\n'.join(f'{name:<20}{text}' for name, text in rows)


def numbers(values: Sequence[float], shown: int = _SHOWN) -> str:
    """Return the first few of a list of numbers."""
    more = f', … ({len(values)} in all)' if len(values) > shown else ''
    return '[' + ', '.join(f'{value:.4g}' for value in values[:shown]) + more + ']'


def _limits(s: Mapping[str, Any]) -> str:
    if s['closest_approach'] is None:
        return 'no motion was seen'
    if s['exits']:
        left = 'THE BOX' if s.get('closest_plane_approach') is None else 'THE BOX OR THE WORKSPACE'
        verdict = f'LEFT {left} {s["exits"]} time(s)'
    elif s['started_outside']:
        verdict = 'started outside, ' + ('came back' if s['inside'] else 'and is STILL OUTSIDE')
    else:
        verdict = 'inside throughout'
    return f'{verdict}; closest approach {s["closest_approach"]:.4g} ({s["closest_limit"]})'


def _path(s: Mapping[str, Any]) -> str:
    verdict = _PATHS.get(s['path_status'], s['path_status'])
    if s['path_status'] in ('refused', 'waiting'):
        return verdict
    errors = f'error at most {s["path_error"]:.2g} rad, RMS {s["path_rms_error"]:.2g}'
    return f'{verdict}; {errors}; waited {s["path_delay"]:.2f} s for the arm'


def _planes(distance: float, names: str) -> str:
    if distance > 0:
        return f'closest approach {distance:.4g} m ({names})'
    return f'BEYOND A PLANE by up to {-distance:.4g} m ({names})'


def _rank(full: bool, eigenvalue: float) -> str:
    return f'{"full" if full else "not full"} (least eigenvalue {eigenvalue:.3g})'
