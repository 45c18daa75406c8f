"""Arms from robot descriptions, with unknown friction and an unknown payload."""

from collections.abc import Mapping
from typing import Any

from btmbrl_ros.errors import InputError
from btmbrl_ros.models.urdf import defaults, inertias
from btmbrl_ros.models.urdf.chain import Chain
from btmbrl_ros.models.urdf.description import Description
from btmbrl_ros.models.urdf.model import UrdfArm
from btmbrl_ros.models.urdf.source import is_text, read_source
from btmbrl_ros.support.share import share_directory


def build(values: Mapping[str, Any]) -> UrdfArm:
    """Return the arm of the parameter `urdf`, or the shipped one where that is unset."""
    source = values['urdf']
    if source is None:
        source = str(share_directory() / 'config' / 'arm.urdf')
    try:
        chain = Chain(
            Description(read_source(source, values['xacro_args'] or ())), values['joints']
        )
        inertias.check(chain)
        return UrdfArm(chain, values['compensate_gravity'], defaults.rotors(chain, values))
    except InputError as error:
        if str(error).startswith(('joints:', 'drive.', 'xacro_args:', 'this needs')):
            raise
        name = 'the text' if is_text(source) else f'{source:.300}'
        raise InputError(f'urdf: {name}: {error}') from None
