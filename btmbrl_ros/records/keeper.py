"""Loading and saving checkpoints as the parameters ask, beside a running control loop."""

from __future__ import annotations

import math
import os
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from btmbrl_ros.errors import InputError
from btmbrl_ros.records import checkpoint, learned
from btmbrl_ros.records.checkpoint import Part

if TYPE_CHECKING:
    from btmbrl_ros.settings.config import Config


def check(config: Config) -> dict[str, Part]:
    """Return the parts of `checkpoint.load`, or refuse it or `checkpoint.save`."""
    source, target = _path(config, 'load'), _path(config, 'save')
    if target is not None:
        with _blame('save', target):
            if not (target.parent.is_dir() and os.access(target.parent, os.W_OK)):
                raise InputError('its folder does not exist or cannot be written to')
        if target != source and target.exists():
            with _blame('save', target, 'exists and is left as it is: '):
                learned.check_parts(config, checkpoint.read(target))
    if source is None or (source == target and not source.exists()):
        return {}
    with _blame('load', source):
        parts = checkpoint.read(source)
        learned.check_parts(config, parts)
    return parts


class Keeper:
    """Starts the `owners`, a new 'estimator', 'learner' or both, from `checkpoint.load`.

    Call `tick` between samples and `close` at the end, to keep `checkpoint.save` up to date.
    """

    def __init__(
        self,
        config: Config,
        owners: Mapping[str, learned.Learned],
        warn: Callable[[str], None] = warnings.warn,
    ) -> None:
        #: Replace an entry when its object is replaced.
        self.owners, self._warn = dict(owners), warn
        self._target, self._interval = _path(config, 'save'), config['checkpoint.interval']
        self._due = math.inf if self._target is None else time.monotonic() + self._interval
        self._thread: threading.Thread | None = None
        self._complaint = ''
        self._ticked = False
        #: The parts of the checkpoint that was loaded.
        self.loaded = check(config)
        if self._target is not None:
            self._facts = {name: learned.facts(config, owners[name]) for name in owners}
            self._fresh = {name: owners[name].state() for name in owners}
            if self._target != _path(config, 'load') and self._target.exists():
                warn(f'{self._target} will be replaced; to go on from it, set checkpoint.load')
        for name, owner in owners.items():
            if name in self.loaded:
                learned.adopt(owner, self.loaded[name])
            elif self.loaded:
                warn(f'{config["checkpoint.load"]} has no {name}, so that starts afresh')
        if 'learner' in owners and 'learner' in self.loaded:
            learned.note_changes(config, self.loaded['learner'], warn)

    def tick(self) -> None:
        """Copy the state if a checkpoint is due. A thread writes it, so no disk can hold us up."""
        self._ticked = True
        if time.monotonic() >= self._due and not (self._thread and self._thread.is_alive()):
            self._due = time.monotonic() + self._interval
            self._thread = threading.Thread(target=self._write, args=(self._parts(),))
            self._thread.start()

    def save(self) -> bool:
        """Write the checkpoint and wait for it. Tell whether that worked."""
        if self._thread is not None:
            self._thread.join()
        self._write(self._parts())
        self._ticked = bool(self._complaint)
        return not self._complaint

    def close(self) -> bool:
        """Save whatever is not yet saved. Tell whether that worked."""
        return self.save() if self._target is not None and self._ticked else True

    def _parts(self) -> dict[str, Part]:
        return {name: Part(self._facts[name], owner.state()) for name, owner in self.owners.items()}

    def _write(self, parts: dict[str, Part]) -> None:
        assert self._target is not None
        try:
            for name, fresh in self._fresh.items():
                learned.check_state(name, parts[name].state, fresh)
            checkpoint.write(self._target, parts)
            self._complaint = ''
        except (InputError, OSError) as error:
            complaint = f'{self._target} is not updated: {error}'
            if complaint != self._complaint:
                self._warn(complaint)
            self._complaint = complaint


def _path(config: Config, which: str) -> Path | None:
    name = config[f'checkpoint.{which}']
    return None if name is None else Path(name).expanduser().resolve()


@contextmanager
def _blame(which: str, path: Path, lead: str = '') -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f'checkpoint.{which}: {path}: {lead}{error}') from None
