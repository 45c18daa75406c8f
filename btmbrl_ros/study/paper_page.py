"""The page that `btmbrl reproduce` writes."""

from collections.abc import Sequence
from html import escape

from btmbrl_ros import __version__
from btmbrl_ros.study.paper import STUDIES
from btmbrl_ros.study.paper_figures import DRAWINGS
from btmbrl_ros.study.paper_tables import HEADINGS, Table

_HEAD = """<!DOCTYPE html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width">
<title>The paper, recomputed</title>
<style>
body { font: 16px/1.5 sans-serif; max-width: 52em; margin: 2em auto; padding: 0 1em }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: 0.1em 0.8em; text-align: right; border-bottom: 1px solid #ddd }
th:first-child, td:first-child { text-align: left }
figure { margin: 2em 0 }
img { max-width: 100% }
</style>
<h1>The paper, recomputed</h1>
<p>Mahmud, Nivison, Bell and Kamalapurkar, “Safe Model-Based Reinforcement Learning for Systems
with Parametric Uncertainties”, Front. Robot. AI 8:733104, 2021."""
_METHOD = """<p>Computed by btmbrl_ros {version} with the published laws and the settings of the
authors' files, without the guard. The paper's controller acts in continuous time; here it is
<b>sampled at {rate:g} Hz</b>{quick}. The cost of a policy is that of the final critic weights,
frozen, on the true plant. Radau collocation with IPOPT stands in for GPOPS II. The gain gamma_1 is
the paper's v. <code>docs/paper.md</code> explains each difference."""
_QUICK = ', as <code>--quick</code> asks, which moves the costs a little and biases θ̂'
_ABOUT = {
    'two_state': """Two-state system</h2>
<p>The published GPOPS II cost is not the optimum of the stated problem: the authors' files
minimise with Q = I and R = 1, where the text has Q = 10·I and R = 0.1.""",
    'manipulator': """Manipulator</h2>
<p>The published GPOPS II cost is below the optimum of the stated problem: the authors' files have
A₁ in place of Aᵢ in one term of each Bᵢ, which changes the dynamics. The nominal gamma_1 is the
text's 100, where the preset has the 125 of the authors' files. A run with a changed gain ends once
its weights have stopped.""",
}


def page(tables: Sequence[Table], rate: float, quick: bool) -> str:
    """Return the page as HTML."""
    parts = [_HEAD, _METHOD.format(version=__version__, rate=rate, quick=_QUICK if quick else '')]
    for study in STUDIES:
        parts.append(f'<h2>{_ABOUT[study.name]}')
        parts.append(
            f'<p>Preset <code>{study.preset}</code>, learning for {study.duration:g} s, '
            f'costs over {study.horizon:g} s.'
        )
        parts += [_table(table) for table in tables if table.study is study]
        parts += [
            f'<figure><img src="{drawing.file}" alt="{escape(drawing.caption)}">'
            f'<figcaption>Figure {drawing.number}. {escape(drawing.caption)}</figcaption></figure>'
            for drawing in DRAWINGS
            if drawing.study is study
        ]
    return '\n'.join([*parts, '</html>\n'])


def _table(table: Table) -> str:
    rows = [_row('th', HEADINGS), *(_row('td', line.cells()) for line in table.lines)]
    heading = f'<h3>Table {table.number}. {escape(table.title)}</h3>'
    return '\n'.join([heading, '<table>', *rows, '</table>'])


def _row(tag: str, cells: Sequence[str]) -> str:
    return '<tr>' + ''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in cells) + '</tr>'
