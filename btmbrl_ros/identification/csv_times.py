"""The times of a log: their unit where none is stated, and values logged at times of their own."""

from collections.abc import Sequence

import numpy as np

from btmbrl_ros.errors import InputError
from btmbrl_ros.identification.motion import GAP, LONGEST_PERIOD
from btmbrl_ros.support.arrays import Array
from btmbrl_ros.support.csv_headings import UNITS

_CANDIDATES = ('s', 'ms', 'us', 'ns')
#: No joint is logged more often, s. A choice: 50 kHz.
_SHORTEST_PERIOD = 2e-5
#: The velocities confirm a unit if they match the positions within this factor. A choice.
_MATCH = 1.25
#: Seconds since 1970, from 2001 to 2096.
_CALENDAR = 1e9, 4e9


def unit_of(times: Array, positions: Array, velocities: Array) -> str:
    """Return the unit of the times, as the velocities or a date show it, or raise `InputError`."""
    steps = np.diff(times)
    if not (steps > 0).any():
        return 's'
    period, size = float(np.median(steps[steps > 0])), UNITS['time']
    possible = [u for u in _CANDIDATES if _SHORTEST_PERIOD <= period * size[u] <= LONGEST_PERIOD]
    expected = steps[:, None] * (velocities[1:] + velocities[:-1]) / 2
    moved = np.diff(positions, axis=0)
    known = np.isfinite(expected + moved) & (expected != 0)
    if known.any():
        fast = known & (np.abs(expected) >= np.median(np.abs(expected[known])))
        seconds = np.median(moved[fast] / expected[fast])
        for unit in possible:
            if 1 / _MATCH < seconds / size[unit] < _MATCH:
                return unit
    if period <= LONGEST_PERIOD:
        return 's'
    for unit in possible:
        if _CALENDAR[0] < np.nanmedian(times) * size[unit] < _CALENDAR[1]:
            return unit
    options = ' or '.join(f'--unit time={unit}' for unit in possible)
    raise InputError(
        f'the times are {period:g} apart, too far for seconds, and nothing shows their unit'
        + (f'; give it with {options}' if options else '; name their column with --column time=…')
    )


def aligned(series: Sequence[Array]) -> tuple[Array, bool]:
    """Join tables whose first columns are times, at the times of the first table.

    Also tell whether that took linear interpolation. It gives NaN across a gap.
    """
    times = series[0][:, 0]
    if all(np.array_equal(each[:, 0], times, equal_nan=True) for each in series):
        return np.column_stack([times, *(each[:, 1:] for each in series)]), False
    columns, between = [times], False
    for each in series:
        own, steps = each[:, 0], np.diff(each[:, 0])
        if (steps < 0).any() or not steps.any():
            raise InputError(
                'the values of a sample stand in several rows, whose times do not rise; '
                'sort the rows by time, and keep to one run'
            )
        after = np.searchsorted(own, times).clip(1, len(steps))
        exact = (own[after] == times) | (own[after - 1] == times)
        near = (own[0] < times) & (times < own[-1]) & ~exact
        near &= steps[after - 1] <= GAP * np.median(steps[steps > 0])
        between |= bool(near.any())
        for values in each[:, 1:].T:
            columns.append(np.where(exact | near, np.interp(times, own, values), np.nan))
    return np.column_stack(columns), between
