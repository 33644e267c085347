"""A user's model, named on the command line as `my_model.py:Name`."""

import sys
import traceback
import types
from pathlib import Path

from cohorts.core.errors import FileError, suggestion
from cohorts.core.model import Model


def model_in_file(path: Path, name: str) -> type[Model]:
    """Runs the file as Python would import it, but from its source, so an edit is never missed."""
    if not path.is_file():
        raise FileError(f"There is no file {path}.")
    module = sys.modules["_users_model"] = types.ModuleType("_users_model")
    module.__file__ = str(path.resolve())
    sys.path.insert(0, str(path.resolve().parent))  # for the modules beside it
    try:
        exec(compile(path.read_bytes(), path, "exec"), vars(module))
    except Exception as error:
        frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename == str(path)]
        where = f"{path}, line {frames[-1].lineno}" if frames else path
        raise FileError(f"{where}: {type(error).__name__}: {error}") from error
    found = {
        key: value
        for key, value in vars(module).items()
        if isinstance(value, type) and issubclass(value, Model)
    }
    if name not in found:
        raise FileError(f"{path} has no model {name!r}. {suggestion(name, found)}")
    return found[name]
