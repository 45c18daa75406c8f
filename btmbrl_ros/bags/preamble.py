"""The first messages of a recording: the resolved parameters, and any checkpoint it began with.

As messages, they survive the loss of `metadata.yaml`, and conversion to another storage.
"""

import io
import json
import shlex
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from btmbrl_ros import __version__
from btmbrl_ros.assembly.loading import load_config, load_partial, shipped_models
from btmbrl_ros.bags import cdr
from btmbrl_ros.bags.bag import Bag
from btmbrl_ros.checkpoints import archive
from btmbrl_ros.checkpoints.archive import LEARNED, Part
from btmbrl_ros.errors import InputError
from btmbrl_ros.models.catalogue import BUILT_IN
from btmbrl_ros.settings.config import Config
from btmbrl_ros.settings.declared import PARAMETERS
from btmbrl_ros.topics import Topic

RECORDED_PARAMETERS = Topic('recorded_parameters', 'std_msgs/msg/String')
RECORDED_CHECKPOINT = Topic('recorded_checkpoint', 'std_msgs/msg/UInt8MultiArray')
VERSION = 1
#: Parameters that name files. Neither a bag nor the robot's own file may make a replay use them.
_FILES = ('checkpoint.load', 'checkpoint.save', 'record.directory', 'path.file')


def messages(
    config: Config, loaded: Mapping[str, Part], resumed: bool
) -> Iterator[tuple[Topic, bytes]]:
    """Yield what a recording begins with. `resumed` means in mid-motion, without a restart."""
    parameters = {**config, **dict.fromkeys(_FILES)}
    if config['model'] == 'urdf':
        parameters['urdf'] = config.model.description  # type: ignore[attr-defined]
    content = {'version': VERSION, 'release': __version__, 'resumed': resumed}
    text = json.dumps({**content, 'parameters': parameters})
    yield RECORDED_PARAMETERS, cdr.encode(RECORDED_PARAMETERS.type, text)
    if loaded:
        file = io.BytesIO()
        archive.pack({name: loaded[name] for name in LEARNED if name in loaded}, file)
        data = np.frombuffer(file.getvalue(), np.uint8)
        yield RECORDED_CHECKPOINT, cdr.array(RECORDED_CHECKPOINT.type, data, ['npz'])


class Preamble:
    """What a bag says of the run in a namespace. It says nothing if others recorded it."""

    def __init__(self, bag: Bag, namespace: str | None) -> None:
        self._bag, self._namespace = bag, namespace
        self.parameters: dict[str, Any] | None = None
        self.resumed = False
        message = self._first(RECORDED_PARAMETERS)
        if message is None:
            return
        try:
            content = json.loads(message.data)
            version = content['version']
            if version == VERSION:
                self.parameters, self.resumed = dict(content['parameters']), content['resumed']
                return
        except (KeyError, RecursionError, TypeError, ValueError):
            bag.warn('its stored parameters are damaged')
        else:
            bag.warn(f'its parameters have version {version!r:.20}; upgrade btmbrl_ros')

    def config(self, source: str | None, changes: Mapping[str, Any], whole: bool = True) -> Config:
        """Return the configuration `source` or else the stored one, with the changes."""
        overrides, load = (
            {**dict.fromkeys(_FILES), **changes},
            load_config if whole else load_partial,
        )
        if source is not None:
            return load(source, overrides)
        path, stored = self._bag.path, self.parameters
        if stored is None:
            raise InputError(f'{path}: the bag has no stored parameters; give them with --config')
        # A bag is someone else's data: it may neither import code nor name a file to read.
        model, urdf = stored.get('model'), stored.get('urdf')
        if model not in BUILT_IN and model not in shipped_models() and 'model' not in overrides:
            raise InputError(
                f'{path}: its model is Python code, which a bag may not run; if you trust it, '
                f'add --set {shlex.quote(f"model={model!s:.300}")}'
            )
        if urdf is not None and not str(urdf).lstrip().startswith('<') and 'urdf' not in overrides:
            raise InputError(f'{path}: its description is not inside it; add --set urdf=FILE')
        unknown = [name for name in stored if name not in PARAMETERS]
        if unknown:
            self._bag.warn(f'this release does not know its parameters {", ".join(unknown):.200}')
        try:
            return load({k: v for k, v in stored.items() if k in PARAMETERS}, overrides)
        except InputError as error:
            if str(error).partition(':')[0] in overrides:
                raise
            raise InputError(f'{path}: {error}') from None

    def checkpoint(self) -> dict[str, Part]:
        """Return the parts of the checkpoint that the run began with."""
        message = self._first(RECORDED_CHECKPOINT)
        return {} if message is None else archive.unpack(io.BytesIO(bytes(message.data)))

    def _first(self, topic: Topic) -> Any:
        name = f'{self._namespace}/{topic.name}'
        if self._bag.topics.get(name) != topic.type:
            return None
        return next((message for _, _, message in self._bag.decoded([name])), None)
