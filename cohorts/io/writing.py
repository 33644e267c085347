"""Writing a file so that it is either whole or untouched."""

from __future__ import annotations

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from cohorts.core.errors import FileError

AnyPath = str | os.PathLike[str]


def check_writable(path: AnyPath) -> None:
    """Find out now, not after a long run, that `path` cannot be written."""
    with _draft_for(path):
        pass


@contextmanager
def replacing(path: AnyPath) -> Iterator[Path]:
    """Yields a file to write, which takes the place of `path` only if all goes well."""
    with _draft_for(path) as (draft, target):
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)


@contextmanager
def _draft_for(path: AnyPath) -> Iterator[tuple[Path, Path]]:
    target = Path(path).expanduser().resolve()
    draft = target.parent / f".cohorts-{uuid.uuid4().hex}{target.suffix}"
    try:
        if not target.parent.is_dir():
            raise OSError(f"there is no folder {target.parent}")
        if target.exists() and not target.is_file():
            raise OSError("it is a folder or a device")
        if target.exists() and not os.access(target, os.W_OK):
            raise OSError("it is read-only")
        draft.touch()
        yield draft, target
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else error
        raise FileError(f"Cannot write {path}: {reason}. Choose another path.") from error
    finally:
        with suppress(OSError):
            draft.unlink()
