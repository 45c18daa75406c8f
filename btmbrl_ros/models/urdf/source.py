"""From the parameter `urdf` to the text of a URDF."""

import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from urllib.parse import unquote

from btmbrl_ros.errors import InputError, require, suggestion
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
print('', *xacro.all_includes, sep='\\0', end='')
"""
#: Where a xacro file declares or reads an argument.
_ARGUMENT = re.compile(
    r"""(?:\$\(\s*arg\s+|\barg\(\s*['"]|:arg\s[^>]*?name\s*=\s*['"])([\w./-]+)"""
)


def is_text(source: str) -> bool:
    """Tell a description's text from the name of a file."""
    return '<' in source


def read_source(source: str, arguments: Sequence[str] = ()) -> str:
    """Return the URDF that `source` is or names. Only a file may hold xacro macros."""
    if is_text(source):
        return source.lstrip('\ufeff')
    path = locate(source)
    text = read_text(path, MAX_BYTES)
    return _expand(path, _mappings(arguments)) if _uses_xacro(text, path) else text


def is_plain_file(source: str | None) -> bool:
    """Tell whether `source` names a file that is a URDF as it stands."""
    if source is None or is_text(source) or not (path := locate(source)).is_file():
        return False
    return not _uses_xacro(read_text(path, MAX_BYTES), path)


def original_bytes(source: str | None) -> bytes:
    """Return the file that `source` names, or nothing if the URDF is not a file as it stands."""
    return locate(source).read_bytes() if source and is_plain_file(source) else b''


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


def _mappings(arguments: Sequence[str]) -> dict[str, str]:
    """Read `name:=value` words. One text may hold several, as on xacro's command line."""
    mappings: dict[str, str] = {}
    for word in (w for text in arguments for w in re.split(r',?\s+(?=\w+:=)', text.strip())):
        name, separator, value = (part.strip() for part in word.partition(':='))
        if not separator or ':=' in value or not re.fullmatch(r'\w[\w./-]*', name):
            raise InputError(f"xacro_args: expected name:=value, not '{word:.60}'")
        if mappings.setdefault(name, value) != value:
            raise InputError(f"xacro_args: '{name:.60}' is given twice")
    return mappings


def _expand(path: Path, mappings: dict[str, str]) -> str:
    require('xacro', 'urdf')
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder, 'robot.urdf')
        command = [sys.executable, '-c', _XACRO, str(path.absolute()), '-o', str(output)]
        command += [f'{name}:={value}' for name, value in mappings.items()]
        try:
            done = subprocess.run(command, capture_output=True, timeout=_XACRO_SECONDS, cwd=folder)
        except subprocess.TimeoutExpired:
            raise InputError(f'xacro did not finish in {_XACRO_SECONDS} s') from None
        if done.returncode:
            raise InputError(_explain(' '.join(done.stderr.decode(errors='replace').split())))
        text = read_text(output, MAX_BYTES)
    if mappings:
        _check_used(mappings, {path, *map(Path, os.fsdecode(done.stdout).split('\0')[1:])})
    return text


def _explain(reason: str) -> str:
    if missing := re.search(r'Undefined substitution argument (\S+)', reason):
        name = f'{missing[1]:.60}'
        return f"it needs the xacro argument '{name}'; add {name}:=VALUE to xacro_args"
    if "codec can't decode" in reason:
        return 'xacro reads only UTF-8; save this file and those that it includes as UTF-8'
    return f'xacro failed ({reason:.300}); if the file needs arguments, give them in xacro_args'


def _check_used(mappings: dict[str, str], files: set[Path]) -> None:
    """xacro passes over a misspelt argument, and its default may describe another robot."""
    known = {name for file in files for name in _ARGUMENT.findall(read_text(file, MAX_BYTES))}
    for name in sorted(mappings.keys() - known):
        hint = suggestion(name, sorted(known)) if known else ''
        raise InputError(f"xacro_args: the description has no argument '{name:.60}'{hint}")
