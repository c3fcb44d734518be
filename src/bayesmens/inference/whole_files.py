"""Write a file so that a reader finds the old one or the new one, and never a part."""

import os
import uuid
from pathlib import Path


def write_whole(target: Path, content: bytes | memoryview) -> None:
    """Write beside ``target`` and then rename. An `OSError` names ``target``."""
    draft = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with draft.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(target)) from error
    finally:
        if draft.exists():
            draft.unlink()
