"""From the parameter `urdf` to the text of a URDF."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path
from urllib.parse import unquote

from btmbrl_ros.errors import InputError, require
from btmbrl_ros.models.urdf.markup import MAX_BYTES, has_macros, parse
from btmbrl_ros.support.text import read_text

_XACRO_SECONDS = 30
_XACRO_MEMORY = 2 << 30
# Macros can multiply without end, so xacro runs in a process with bounded time and memory.
_XACRO = f"""
import contextlib, resource, xacro
with contextlib.suppress(ValueError):  # A lower limit is already in force.
    resource.setrlimit(resource.RLIMIT_AS, ({_XACRO_MEMORY},) * 2)
xacro.main()
"""


def is_text(source: str) -> bool:
    """Tell a description's text from the name of a file."""
    return '<' in source


def read_source(source: str) -> str:
    """Return the URDF that `source` is or names. Only a file may hold xacro macros."""
    if is_text(source):
        return source.lstrip('\ufeff')
    path = locate(source)
    text = read_text(path, MAX_BYTES)
    return _expand(path) if _uses_xacro(text, path) else text


def original_bytes(source: str | None) -> bytes:
    """Return the file that `source` names, or nothing if the URDF is not a file as it stands."""
    if source is None or is_text(source) or not (path := locate(source)).is_file():
        return b''
    return b'' if _uses_xacro(read_text(path, MAX_BYTES), path) else path.read_bytes()


def _uses_xacro(text: str, path: Path) -> bool:
    """Tell whether a file needs expanding. A finished URDF often still declares the prefix."""
    return has_macros(parse(text).root) or path.suffix.lower() == '.xacro'


def locate(source: str) -> Path:
    """Return the file that a path, a `file://` or a `package://` address names."""
    scheme, separator, rest = source.partition('://')
    if not source.strip() or '\0' in source:
        raise InputError('expected the path of a description, or its text')
    if not separator:
        return Path(os.path.expanduser(source))
    if scheme == 'file':
        return Path(unquote(rest))
    if scheme == 'topic':
        raise InputError('only the nodes read a topic; save the description, and give its path')
    if scheme != 'package':
        raise InputError('only local files are read; give a path or a package:// address')
    for prefix in filter(None, os.environ.get('AMENT_PREFIX_PATH', '').split(os.pathsep)):
        if os.path.isfile(path := Path(prefix, 'share', rest)):
            return path
    raise InputError('not found under AMENT_PREFIX_PATH; source its workspace, or give a path')


def _expand(path: Path) -> str:
    require('xacro', 'urdf')
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder, 'robot.urdf')
        command = [sys.executable, '-c', _XACRO, str(path.absolute()), '-o', str(output)]
        try:
            done = subprocess.run(command, capture_output=True, timeout=_XACRO_SECONDS, cwd=folder)
        except subprocess.TimeoutExpired:
            raise InputError(f'xacro did not finish in {_XACRO_SECONDS} s') from None
        if done.returncode:
            reason = ' '.join(done.stderr.decode(errors='replace').split())
            raise InputError(
                f'xacro failed ({reason:.300}); run xacro with the arguments that the file needs, '
                'and give its output'
            )
        return read_text(output, MAX_BYTES)
