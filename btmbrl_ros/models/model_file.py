"""A model in a Python file that is not installed: `model: my_model.py` or `my_model.py:Name`."""

import hashlib
import importlib.util
import os
import re
import sys
from collections.abc import Callable
from pathlib import Path
from types import ModuleType

from btmbrl_ros.models.base import Model

_FILE = re.compile(r'(?P<path>.+\.py)(?::(?P<factory>\w+))?')
#: `package.module:factory`. A module may be called `py`.
IMPORTED = re.compile(r'\w[\w.]*:\w+')


def is_named(name: str, folder: Path = Path()) -> bool:
    """Tell whether `model` names a file, from that folder."""
    if not (match := _FILE.fullmatch(name)):
        return False
    if not IMPORTED.fullmatch(name) or os.path.isfile(folder / match['path']):
        return True
    package = importlib.util.find_spec(name.partition('.')[0])
    return package is None or package.submodule_search_locations is None


def without_folder(name: str, model: Model) -> str:
    """Return a `model` as it reads on any machine: for a file, as `module:factory`."""
    if not (is_named(name) and (match := _FILE.fullmatch(name))):
        return name
    return f'{Path(match["path"]).stem}:{match["factory"] or type(model).__name__}'


def factory(name: str) -> Callable[[], object]:
    """Return what the name stands for, or else the one model that the file defines."""
    match = _FILE.fullmatch(name)
    assert match is not None
    module = _run(Path(os.path.expanduser(match['path'])).resolve())
    if match['factory']:
        return getattr(module, match['factory'])
    own = [v for v in vars(module).values() if getattr(v, '__module__', '') == module.__name__]
    models = {v.__name__: v for v in own if isinstance(v, type) and issubclass(v, Model)}
    if len(models) != 1:
        found = ', '.join(models) or 'no btmbrl_ros.Model'
        raise LookupError(f'it defines {found}; name the class or function, as in FILE.py:NAME')
    return models.popitem()[1]


def _run(path: Path) -> ModuleType:
    """Import a file once, under a name that hides no other module. It may import its neighbours."""
    name = f'{path.stem}_{hashlib.sha256(bytes(path) + path.read_bytes()).hexdigest()[:8]}'
    if name not in sys.modules:
        spec = importlib.util.spec_from_file_location(name, path)
        assert spec is not None and spec.loader is not None
        sys.modules[name] = importlib.util.module_from_spec(spec)
        sys.path.append(str(path.parent))
        try:
            spec.loader.exec_module(sys.modules[name])
        except BaseException:
            del sys.modules[name]
            raise
        finally:
            sys.path.remove(str(path.parent))
    return sys.modules[name]
