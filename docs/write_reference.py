"""Rewrite the reference at the end of parameters.md from the declarations."""

import math
from pathlib import Path

from btmbrl_ros.settings.declared import SECTIONS

PAGE = Path(__file__).with_name('parameters.md')
MARK = '<!-- `make reference` writes everything below this line. -->\n'
_KINDS = {bool: 'bool', int: 'integer', float: 'number', str: 'text'}
_LENGTHS = {'states': 'n', 'inputs': 'm', 'parameters': 'p', 'any': '', 'joints': '1 or m'}


def _value(value):
    if isinstance(value, tuple):
        return f'[{", ".join(map(_value, value))}]'
    if isinstance(value, bool):
        return str(value).lower()
    return f'{value:g}' if isinstance(value, float) else str(value)


def _row(parameter):
    kind = _KINDS[parameter.kind]
    if parameter.length is not None:
        kind += f'[{_LENGTHS.get(parameter.length, parameter.length)}]'
    allowed = ', '.join(f'`{choice}`' for choice in parameter.choices)
    if math.isfinite(parameter.low) or math.isfinite(parameter.high):
        allowed = f'{_value(parameter.low)} to {_value(parameter.high)}'
    default = '' if parameter.default is None else f'`{_value(parameter.default)}`'
    cells = (f'`{parameter.name}`', kind, default, parameter.unit, allowed, parameter.help)
    return '| ' + ' | '.join(cell.replace('|', r'\|') for cell in cells) + ' |'


def current_page():
    """Return the page with its reference up to date."""
    lines = [PAGE.read_text(encoding='utf-8').partition(MARK)[0] + MARK]
    for title, parameters in SECTIONS.items():
        lines += [f'### {title}', '', '| Name | Type | Default | Unit | Range | Meaning |']
        lines += ['|---' * 6 + '|', *map(_row, parameters), '']
    return '\n'.join(lines)


if __name__ == '__main__':
    PAGE.write_text(current_page(), encoding='utf-8')
