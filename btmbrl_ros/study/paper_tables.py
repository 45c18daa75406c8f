"""Tables 1 to 4 of the paper, with each published value beside the recomputed one."""

import functools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from btmbrl_ros.study.paper import STUDIES, Entry, Nominal, Study, nominal_run, varied_run

_TITLES = {'two_state': 'two-state system', 'manipulator': 'manipulator'}


class Line(NamedTuple):
    """A cost as published and as recomputed. Either may be missing."""

    case: str
    published: float | None
    ours: float | None
    failure: str = ''

    def cells(self) -> list[str]:
        """Return the text under each of `HEADINGS`."""
        published, ours = self.published, self.ours
        return [
            self.case,
            '' if published is None else str(published),
            '' if ours is None else f'{ours:.4f}',
            self.failure if ours is None or not published else f'{ours / published - 1:+.2%}',
        ]


HEADINGS = ['Case', 'Published', 'Ours', 'Difference']


class Table(NamedTuple):
    """A table of the paper."""

    number: int
    study: Study
    title: str
    lines: list[Line]

    def plain(self) -> dict[str, Any]:
        """Return the table as plain values."""
        rows = [line._asdict() for line in self.lines]
        return {'number': self.number, 'title': self.title, 'rows': rows}


def jobs(rate: float) -> dict[Any, Callable[[], Any]]:
    """Return each distinct run, by its study's name if nominal, or else by (name, gain, value)."""
    runs: dict[Any, Callable[[], Any]] = {}
    for study in reversed(STUDIES):  # The longest first.
        runs[study.name] = functools.partial(nominal_run, study, rate)
    for study in STUDIES:
        config = study.config(rate)
        for gain, costs in study.sensitivity.items():
            for value in costs:
                if value != config[f'learner.{gain}']:
                    job = functools.partial(varied_run, study, rate, gain, value)
                    runs[study.name, gain, value] = job
    return runs


def tables(results: Mapping[Any, Any]) -> list[Table]:
    """Return the four tables from the results of `jobs`."""
    made: list[Table] = []
    for study in STUDIES:
        run: Nominal = results[study.name]
        costs = [
            Line('learned policy, frozen', study.published_cost, *run.entry),
            Line(
                'offline optimum of the stated problem', study.published_optimum, run.optimum.cost
            ),
            Line(
                "offline optimum of the authors' GPOPS II problem",
                study.published_optimum,
                run.gpops_optimum,
            ),
        ]
        varied = []
        for gain, published in study.sensitivity.items():
            for value, cost in published.items():
                entry: Entry = results.get((study.name, gain, value), run.entry)
                mark = '' if (study.name, gain, value) in results else ' (nominal)'
                varied.append(Line(f'{gain} = {value:g}{mark}', cost, *entry))
        system = _TITLES[study.name]
        made.append(Table(len(made) + 1, study, f'Costs, {system}', costs))
        made.append(Table(len(made) + 1, study, f'Sensitivity to the gains, {system}', varied))
    return made
