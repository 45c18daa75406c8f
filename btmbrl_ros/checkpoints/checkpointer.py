"""Loading and saving checkpoints as the parameters ask, beside a running control loop."""

import math
import os
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from btmbrl_ros.checkpoints import archive, compatibility
from btmbrl_ros.checkpoints.archive import Part
from btmbrl_ros.checkpoints.schema import dump
from btmbrl_ros.errors import InputError
from btmbrl_ros.settings.config import Config


def check(config: Config) -> dict[str, Part]:
    """Return the parts of `checkpoint.load`, or refuse it or `checkpoint.save`."""
    source, target = _path(config, 'load'), _path(config, 'save')
    if target is not None:
        with _prefixed_errors('save', target):
            if not (target.parent.is_dir() and os.access(target.parent, os.W_OK)):
                raise InputError('its folder does not exist or cannot be written to')
        if target != source and target.exists():
            with _prefixed_errors('save', target, 'exists and is left as it is: '):
                compatibility.fitted_parts(config, archive.read(target))
    if source is None or (source == target and not source.exists()):
        return {}
    with _prefixed_errors('load', source):
        return compatibility.fitted_parts(config, archive.read(source))


class Checkpointer:
    """Starts the `owners`, a new 'estimator', 'learner' or both, from `checkpoint.load`.

    Call `tick` between samples and `close` at the end, to keep `checkpoint.save` up to date.
    """

    def __init__(
        self,
        config: Config,
        owners: Mapping[str, compatibility.Learned],
        warn: Callable[[str], None] = warnings.warn,
    ) -> None:
        #: Replace an entry when its object is replaced.
        self.owners, self._warn = dict(owners), warn
        self._target, self._interval = _path(config, 'save'), config['checkpoint.interval']
        self._due = math.inf if self._target is None else time.monotonic() + self._interval
        self._thread: threading.Thread | None = None
        self._error = ''
        self._ticked = False
        #: The parts of the checkpoint that was loaded.
        self.loaded = check(config)
        if self._target is not None:
            self._metadata = {name: compatibility.metadata(config, owners[name]) for name in owners}
            self._fresh = {name: dump(owners[name]) for name in owners}
            if self._target != _path(config, 'load') and self._target.exists():
                warn(f'{self._target} will be replaced; to go on from it, set checkpoint.load')
        for name, owner in owners.items():
            if name in self.loaded:
                compatibility.warm_start(owner, self.loaded[name])
            elif self.loaded:
                warn(f'{config["checkpoint.load"]} has no {name}, so that starts afresh')
        if 'learner' in owners and 'learner' in self.loaded:
            compatibility.note_changes(config, self.loaded['learner'], warn)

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
        self._ticked = bool(self._error)
        return not self._error

    def close(self) -> bool:
        """Save whatever is not yet saved. Tell whether that worked."""
        return self.save() if self._target is not None and self._ticked else True

    def _parts(self) -> dict[str, Part]:
        return {name: Part(self._metadata[name], dump(part)) for name, part in self.owners.items()}

    def _write(self, parts: dict[str, Part]) -> None:
        assert self._target is not None
        try:
            for name, fresh in self._fresh.items():
                compatibility.check_state(name, parts[name].state, fresh)
            archive.write(self._target, parts)
            self._error = ''
        except (InputError, OSError) as error:
            failure = f'{self._target} is not updated: {error}'
            if failure != self._error:
                self._warn(failure)
            self._error = failure


def _path(config: Config, which: str) -> Path | None:
    name = config[f'checkpoint.{which}']
    return None if name is None else Path(name).expanduser().resolve()


@contextmanager
def _prefixed_errors(which: str, path: Path, lead: str = '') -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f'checkpoint.{which}: {path}: {lead}{error}') from None
