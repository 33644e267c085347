"""Writing a file so that it is either whole or untouched."""

import errno
import itertools
import os
import shutil
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from cohorts.core.errors import FileError

AnyPath = str | os.PathLike[str]

_PAUSES = 0.05, 0.2, 0.5  # seconds between attempts to replace a file


def check_writable(path: AnyPath) -> None:
    """Find out now, not after a long run, that `path` cannot be written."""
    with _draft_for(path):
        pass


def unused_path(path: Path) -> Path:
    """`path`, or if that is taken a numbered one beside it, such as run.checkpoint-2.nc."""
    numbered = (path.with_stem(f"{path.stem}-{n}") for n in itertools.count(2))
    return next(p for p in itertools.chain([path], numbered) if not os.path.lexists(p.expanduser()))


@contextmanager
def replacing(path: AnyPath) -> Iterator[Path]:
    """Yields a file to write, which takes the place of `path` only if all goes well."""
    with _draft_for(path) as (draft, target):
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        for pause in _PAUSES:  # on Windows, a virus scanner holds a new file for a moment
            with suppress(PermissionError):
                draft.replace(target)
                return
            time.sleep(pause)
        draft.replace(target)


@contextmanager
def _draft_for(path: AnyPath) -> Iterator[tuple[Path, Path]]:
    try:
        target = Path(path).expanduser().resolve()
    except (OSError, RuntimeError) as error:  # the working directory is gone, or links form a loop
        raise FileError(f"Cannot write {path}: {error}. Choose another path.") from error
    draft = target.parent / f".cohorts-{uuid.uuid4().hex}{target.suffix}"
    try:
        if not target.parent.is_dir():
            raise OSError(f"there is no folder {target.parent}")
        if target.exists() and not target.is_file():
            raise OSError("it is a folder or a device")
        if target.exists() and not os.access(target, os.W_OK):
            raise OSError("it is read-only")
        if target.exists():
            target.open("rb+").close()  # only this shows that Excel has it open
        draft.touch()
        yield draft, target
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else error
        raise FileError(f"Cannot write {path}: {reason}. {_advice(error, target)}") from error
    finally:
        with suppress(OSError):
            draft.unlink()


def _advice(error: OSError, target: Path) -> str:
    if error.errno in (errno.ENOSPC, errno.EDQUOT):
        return "Free some space, or choose another path."
    if isinstance(error, PermissionError) and os.access(target, os.W_OK):
        return "If a program such as Excel has it open, close it there. Or choose another path."
    return "Choose another path."
