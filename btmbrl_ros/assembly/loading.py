"""From a preset, a file and overrides to a checked configuration."""

import copyreg
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from btmbrl_ros.assembly.completion import check_lengths, complete
from btmbrl_ros.errors import InputError, suggestion
from btmbrl_ros.models import model_file
from btmbrl_ros.models.arm import Arm
from btmbrl_ros.models.catalogue import build_model
from btmbrl_ros.models.urdf import limits
from btmbrl_ros.models.urdf.model import UrdfArm
from btmbrl_ros.settings import joint_limits
from btmbrl_ros.settings.config import Config
from btmbrl_ros.settings.declared import PARAMETERS
from btmbrl_ros.settings.reading import convert, no_value, read_parameters
from btmbrl_ros.support.share import share_directory

Source = str | os.PathLike[str] | Mapping[str, object]
#: Each of these adds to the preset `arm` what one driver needs, and has no description of its own.
_DRIVERS = ('franka', 'ur')
_PAPER = ('manipulator', 'two_state', 'manipulator_paper', 'two_state_paper')
PRESETS = ('demo', *_PAPER, 'arm', *_DRIVERS, 'pendulum', 'cart_pole', 'quadrotor')
DESCRIPTIONS = ('.urdf', '.xacro')
_PRESET_OF_MODEL = {'two_link': 'manipulator', 'two_state': 'two_state', 'urdf': 'arm'}


def load_config(source: Source, overrides: Mapping[str, object] | None = None) -> Config:
    """Return the checked configuration, or raise `InputError`.

    `source` is the name of a preset, the path of a ROS 2 parameter file or of a URDF, or a mapping
    such as another configuration. Names in `overrides` are dotted or nested.
    """
    return _load(source, overrides, whole=True)


def load_partial(source: Source, overrides: Mapping[str, object] | None = None) -> Config:
    """Like `load_config`, for work that needs only the model: what is unset stays None."""
    return _load(source, overrides, whole=False)


def _load(source: Source, overrides: Mapping[str, object] | None, whole: bool) -> Config:
    path = None
    if isinstance(source, Config):
        given = source.given
    elif isinstance(source, Mapping):
        given = convert(source)
    elif source in PRESETS:
        given = {'preset': source}
    else:
        path = Path(os.path.expanduser(source))
        given = read_file(path)
    changes = convert(overrides or {})
    if isinstance(source, Config):
        _check_same_robot(source, changes)
    try:
        return _resolve(joint_limits.overridden(given, changes), whole)
    except InputError as error:
        if path is None or str(error).partition(':')[0] in changes or f'{path}:' in str(error):
            raise
        raise InputError(f'{path}: {error}') from None


def read_file(path: Path) -> dict[str, Any]:
    """Return what a parameter file says, each value checked by itself.

    A description stands for a file that names it.
    """
    if path.suffix.lower() in DESCRIPTIONS:
        return {'urdf': str(path.absolute())}
    if path.suffix == '.py':
        raise InputError(f'{path}: a model needs limits; name it as model in a parameter file')
    if not os.path.lexists(path):
        hint = suggestion(path.stem, PRESETS) if len(path.parts) == 1 else ''
        raise InputError(f"'{path}' is neither a preset nor a file{hint}")
    try:
        given = _without_nulls(read_parameters(path))
    except InputError as error:
        raise InputError(f'{path}: {error}') from None
    return anchored(given, path.parent)


def _without_nulls(said: dict[str, Any]) -> dict[str, Any]:
    """`null` says that a parameter is unset, as a listing does. It cannot undo a preset's value."""
    given = {name: value for name, value in said.items() if value is not None}
    if len(given) < len(said):
        inherited = _inherited(preset, given.get('model')) if (preset := _preset(given)) else {}
        for name in sorted(said.keys() - given.keys()):
            if inherited.get(name, PARAMETERS[name].default) is not None:
                raise no_value(name)
    return given


def anchored(given: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Return the parameters, with the files that they name from `folder` made absolute."""
    files = {name: given.get(name) or '' for name in ('urdf', 'path.file', 'model')}
    root = folder.absolute()
    if '<' in files['urdf'] or '://' in files['urdf']:
        del files['urdf']
    if not model_file.is_named(files['model'], root):
        del files['model']
    return given | {name: str(root / os.path.expanduser(to)) for name, to in files.items() if to}


def _check_same_robot(config: Config, changes: dict[str, Any]) -> None:
    for name in ('preset', 'model'):
        if changes.get(name, config[name]) != config[name]:
            raise InputError(
                f'{name}: cannot be changed in a loaded configuration, whose limits would stay; '
                'load a preset or a file'
            )


def _preset(given: dict[str, Any]) -> str | None:
    implied = 'urdf' if given.get('urdf') else 'two_link'
    return given.get('preset') or _PRESET_OF_MODEL.get(given.get('model') or implied)


def _resolve(given: dict[str, Any], whole: bool) -> Config:
    preset = _preset(given)
    if preset is not None:
        inherited = _inherited(preset, given.get('model'))
        if given.get('path.file'):  # The path says where a simulated arm starts.
            inherited.pop('plant.x0', None)
        given = {**inherited, **given, 'preset': preset}
    if preset in _DRIVERS and given['model'] == 'urdf' and not given.get('urdf'):
        raise InputError(
            f"urdf: the preset '{preset}' needs your robot's description; set urdf to its file, "
            'or to topic://robot_description'
        )
    values = {name: given.get(name, parameter.default) for name, parameter in PARAMETERS.items()}
    config = Config(values, given, build_model(values))
    check_lengths(config, values)
    values.update(_with_joint_limits(config))
    if whole:
        complete(config, values)
    return config


def _with_joint_limits(config: Config) -> dict[str, tuple[float, ...]]:
    """Return the lists of limits that `limits.JOINT.…` change. What nothing gives is NaN."""
    model = config.model
    described = limits.described(model.chain) if isinstance(model, UrdfArm) else {}
    lists = {name: values.tolist() for name, values in described.items()}
    for name in ('limits.lower', 'limits.upper', 'limits.effort'):
        if config[name] is not None:
            lists[name] = config[name]
    return joint_limits.folded(config.given, model.joints if isinstance(model, Arm) else (), lists)


def shipped_models() -> tuple[str, ...]:
    """Return the `model` of each preset. Those are the package's own code."""
    return tuple(_inherited(preset, None)['model'] for preset in PRESETS)


def _inherited(preset: str, model: str | None) -> dict[str, Any]:
    """Return what a preset gives to `model`. One robot never gets the limits of another."""
    if preset not in PRESETS:
        raise InputError(f"preset: '{preset:.60}' is not known{suggestion(preset, PRESETS)}")
    base = read_file(share_directory() / 'config' / f'{preset}.yaml')
    if preset in _DRIVERS:
        base = {**_inherited('arm', None), **base}
    if model in (None, base['model']):
        return base
    if model in _PRESET_OF_MODEL:
        raise InputError(
            f"model: the preset '{preset}' holds the limits of '{base['model']}', not of "
            f"'{model}'; use the preset '{_PRESET_OF_MODEL[model]}'"
        )
    return {
        name: value
        for name, value in base.items()
        if PARAMETERS[name].length is None and name != 'urdf'
    }


# A worker process is sent the parameters, and builds its own model.
copyreg.pickle(Config, lambda config: (load_config, (config.given,)))
