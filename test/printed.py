"""Comparing printed text with what it should say: words as words, and numbers as numbers.

`0.5`, `0.50` and `5e-01` are the same, as are `1.` and `1`, or `-0` and `0`. Spaces only separate.
Line breaks count, but for those with which NumPy wraps an array. In the expected text, `…` stands
for any text. The tolerances, `rel` and `abs`, are those of `pytest.approx`, for every number.
"""

import re

import pytest

_TOKEN = re.compile(
    r"""
    (?<![\w.]) (?P<number> [-+]? \d+ (?:\.\d*)? (?:e[-+]?\d+)? )
    | \w+ | \S | \n
    """,
    re.VERBOSE,
)
_WRAP = re.compile(r'(?<=[\d.]) *\n +(?=-?\d)')


def _tokens(text):
    """Return the numbers as floats, among the words, the marks and the line breaks."""
    found = _TOKEN.finditer(_WRAP.sub(' ', text.strip()))
    return [float(token[0]) if token['number'] else token[0] for token in found]


def shows(text, expected, rel=0.0, abs=0.0):
    """Whether the whole text is the expected one."""
    tokens = _tokens(text)
    ends = {0}  # Where in `tokens` the expected text so far may have ended.
    for wanted in _tokens(expected):
        if wanted == '…':
            ends = set(range(min(ends), len(tokens) + 1))
            continue
        if isinstance(wanted, float):
            wanted = pytest.approx(wanted, rel=rel, abs=abs)
        ends = {end + 1 for end in ends if end < len(tokens) and tokens[end] == wanted}
        if not ends:
            return False
    return len(tokens) in ends


def mentions(text, expected, rel=0.0, abs=0.0):
    """Whether a part of the text is the expected one."""
    return shows(text, f'… {expected} …', rel, abs)
