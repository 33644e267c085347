"""The compile cache on disk: one file for each key, which begins with the checksum of the rest.

A file appears whole or not at all, so many processes and machines can share the folder without a
lock. One that is damaged counts as absent, and is replaced.
"""

import hashlib
import os
import sys
import uuid
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import platformdirs

_CHECKSUM = hashlib.sha256().digest_size
_complained: set[Path] = set()


def read(key: str) -> bytes | None:
    try:
        stored = _path(key).read_bytes()
    except OSError:
        return None
    checksum, contents = stored[:_CHECKSUM], stored[_CHECKSUM:]
    return contents if checksum == hashlib.sha256(contents).digest() else None


def write(key: str, contents: Callable[[], bytes]) -> None:
    """A failure is reported once, and is no error."""
    path = _path(key)
    draft = path.with_suffix(f".{uuid.uuid4().hex}.part")  # unlike tempfile's, a group can read it
    try:
        data = contents()
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.write_bytes(hashlib.sha256(data).digest() + data)
        draft.replace(path)
    except Exception as error:
        with suppress(OSError):
            draft.unlink()
        if path.parent not in _complained:
            _complained.add(path.parent)
            print(
                f"cohorts: cannot add to the cache in {path.parent} "
                f"({getattr(error, 'strerror', error)}), so later runs will compile again. "
                "Set COHORTS_CACHE_DIR to a folder that you can write to.",
                file=sys.stderr,
            )


def _path(key: str) -> Path:
    """In a folder of the user's, so that the installed package can be read-only."""
    folder = os.environ.get("COHORTS_CACHE_DIR") or platformdirs.user_cache_dir("cohorts")
    return Path(folder, f"{key}.code")
