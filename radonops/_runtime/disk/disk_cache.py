"""Files that only save time, so that no failure here is an error.

Each begins with a digest of the rest, as damaged machine code or FFTW wisdom may crash the process.
"""

import contextlib
import hashlib
import os
import uuid
from pathlib import Path


def user_folder() -> Path:
    """Where this user's caches go."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(os.environ.get("RADONOPS_CACHE_DIR") or Path(home, "radonops"))


def read(path: Path) -> bytes | None:
    """What `write` stored, unless it is missing or damaged."""
    try:
        digest, _, content = path.read_bytes().partition(b"\n")
    except OSError:
        return None
    return content if digest == _digest(content) else None


def write(path: Path, content: bytes) -> bool:
    """Replace a file in one step, and say whether that worked."""
    temporary = path.with_name(f"{uuid.uuid4().hex}.part")
    with contextlib.suppress(OSError):
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            temporary.write_bytes(_digest(content) + b"\n" + content)
            temporary.replace(path)
            return True
        finally:
            temporary.unlink(missing_ok=True)
    return False


def _digest(content: bytes) -> bytes:
    return hashlib.sha256(content).hexdigest().encode()
