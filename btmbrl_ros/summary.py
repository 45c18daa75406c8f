"""The summary of a run, in words."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from btmbrl_ros.models.arm import SLIDING, TURNING
from btmbrl_ros.problem.metrics import ARRIVED

#: What a rank that is not full means.
PARTIAL_Y_F = 'the motion has shown only some of the parameters, as is usual'
PARTIAL_WEIGHTS = 'the simulated experience needs only some of the weights, as is usual'
_SHOWN = 8
#: Counts that are mentioned when they are not zero.
_EVENTS = {
    'guard_recoveries': 'time(s) beyond a limit or too fast for one, and braked',
    'guard_shortfalls': 'sample(s) at which the margin of a limit was being used up',
    'guard_late_samples': 'sample(s) later than the guard covers',
    'guard_bad_states': 'state(s) that were not finite',
    'guard_bad_torques': 'torque(s) that were not finite or had the wrong size',
    'guard_blocks': 'time(s) blocked, or pushed or loaded beyond the prior',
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


def describe(summary: Mapping[str, Any], verbose: bool = False) -> str:
    """Return the summary as lines of text. A part whose node never reported is left out."""
    s = summary
    rows = [('FAILED', s['failure'])] if s.get('failure') else []
    rows.append(('goal', _goal(s)))
    if s.get('path_status'):
        rows.append(('path', _path(s)))
    rows.append(('limits', _limits(s)))
    if s.get('closest_plane_approach') is not None:
        rows.append(('planes', _planes(s['closest_plane_approach'], s['closest_plane'])))
    if 'guard_interventions' in s:
        rows.append(('guard', f'changed {s["guard_interventions"]} torques'))
    rows += [('', f'{s[key]} {what}') for key, what in _EVENTS.items() if s.get(key)]
    if 'theta' in s:
        rows += theta_rows(s, 'not identified') if verbose else _learned(s)
    if s.get('rollbacks'):
        rows.append(('rollbacks', f'{s["rollbacks"]}; the last: {s["rollback_reason"]}'))
    rate = '' if s.get('loop_rate') is None else f' at {s["loop_rate"]:.1f} Hz'
    if s.get('behind_clock', 0) > 0.05 * s['duration']:
        rate += f'; the simulator fell {s["behind_clock"]:.1f} s behind the clock'
    rows += [('ran', f'{s["duration"]:.2f} s, {s["samples"]} samples{rate}')]
    rows += [('cost', f'{s["cost"]:.2f}'), *(_details(s) if verbose else ())]
    return table(rows)


def theta_rows(s: Mapping[str, Any], remark: str) -> Iterator[tuple[str, str]]:
    """Yield rows for θ̂ and the rotors, with `remark` beside what is not identified of θ̂."""
    for i, (name, text) in enumerate(_estimates(s).items()):
        yield '' if i else 'theta', text + (f'  ({remark})' if name in s['unidentified'] else '')
    rotors = zip(s.get('rotor_inertia', ()), s.get('rotor_inertia_deviation', ()), strict=True)
    for name, viscous, rotor in zip(s['theta_names'], s['theta_units'], rotors, strict=False):
        unit = (TURNING if viscous == TURNING.viscous else SLIDING).inertia
        yield '', _estimate(s, name.removesuffix('viscous') + 'rotor inertia', *rotor, unit)
    yield from _contradictions(s)


def quantity(value: float, unit: str, digits: int = 2) -> str:
    """Return a number with its unit, if it has one."""
    return f'{value:.{digits}g} {unit}'.rstrip()


def with_unit(name: str, unit: str) -> str:
    """Return the label of an axis."""
    return f'{name} ({unit or "no unit"})'


def _goal(s: Mapping[str, Any]) -> str:
    if s['goal_distance'] is None:
        return 'no state was seen'
    distance = quantity(round(s['goal_distance'], 5), s['goal_unit'])
    if s['arrival_time'] is None or s.get('path_status') in ('waiting', 'following', 'refused'):
        yet = ' for good' * (s['goal_distance'] <= ARRIVED)
        return f'not reached{yet}; {s["goal_furthest"]} is {distance} from it'
    when = f'reached after {s["arrival_time"]:.1f} s' if s['arrival_time'] > 0.05 else 'held'
    return f'{when}; now {distance} from it'


def _learned(s: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """Yield what the motion has shown of θ, and first a payload's mass, however unsure."""
    unknown = zip(_estimates(s).items(), s['theta_deviation'], strict=True)
    estimates = dict(row for row, deviation in unknown if deviation)
    unsure = 'payload mass' in s['unidentified'] and not s.get('contradictions')
    remark = '  (needs more motion to show)' * unsure
    texts = [estimates.pop('payload mass') + remark] if 'payload mass' in estimates else []
    known = [text for name, text in estimates.items() if name not in s['unidentified']]
    if rest := len(estimates) - len(known):
        known.append(f'{rest} {"more " * bool(texts + known)}parameter(s) need more motion to show')
    for i, text in enumerate(texts + known):
        yield '' if i else 'learned', text
    yield from _contradictions(s)


def _details(s: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    if s.get('round_trip_median') is not None:
        median, slow = 1e3 * s['round_trip_median'], 1e3 * s['round_trip_99']
        yield 'round trip', f'median {median:.1f} ms, 99% within {slow:.1f} ms'
    yield 'final state', numbers(s['state'], 100)
    yield 'last goal', numbers(s['goal'], 100)
    if 'theta' in s:
        yield 'rank of Y_f', _rank(s['estimator_full_rank'], s['estimator_eigenvalue'], PARTIAL_Y_F)
    if 'critic_weights' in s:
        yield 'critic weights', numbers(s['critic_weights'])
        yield 'actor weights', numbers(s['actor_weights'])
        rank = _rank(s['learner_full_rank'], s['learner_eigenvalue'], PARTIAL_WEIGHTS)
        yield 'rank, Assumption 3', rank


def _estimates(s: Mapping[str, Any]) -> dict[str, str]:
    columns = (s[f'theta{key}'] for key in ('_names', '', '_deviation', '_units'))
    return {row[0]: _estimate(s, *row) for row in zip(*columns, strict=True)}


def _estimate(s: Mapping[str, Any], name: str, value: float, deviation: float, unit: str) -> str:
    if name in s.get('on_bound', ()):
        return f'{name}: {quantity(round(value, 12), unit, 4)}, on a bound of its range'
    return f'{name}: {value:.4g} ± {quantity(deviation, unit)}'


def _contradictions(s: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    return (('WARNING', sentence) for sentence in s.get('contradictions', ()))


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
    closest = quantity(s['closest_approach'], s['closest_unit'], 4)
    return f'{verdict}; closest approach {closest} ({s["closest_limit"]})'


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


def _rank(full: bool, eigenvalue: float, otherwise: str) -> str:
    return f'{"full" if full else f"partial: {otherwise}"} (least eigenvalue {eigenvalue:.3g})'
