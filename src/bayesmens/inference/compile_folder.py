"""Give PyTensor somewhere to compile, where the home folder cannot be written."""

import atexit
import os
import shutil
import sys
import tempfile
from pathlib import Path


def ensure_compile_folder() -> None:
    """PyTensor cannot be imported without its folder. A temporary one serves, for this process."""
    flags = os.environ.get("PYTENSOR_FLAGS", "")
    if "pytensor" in sys.modules or "compiledir" in flags or sys.platform == "win32":
        return
    home = Path(os.path.expanduser("~"))
    if os.path.isfile(home / ".pytensorrc") or "PYTENSORRC" in os.environ:
        return  # the user's settings may name one
    usual = home / ".pytensor"
    folder = usual if os.path.exists(usual) else home
    if os.path.isdir(folder) and os.access(folder, os.W_OK):
        return
    temporary = tempfile.mkdtemp(prefix="bayesmens-")
    atexit.register(shutil.rmtree, temporary, ignore_errors=True)
    os.environ["PYTENSOR_FLAGS"] = ",".join(filter(None, [flags, f"base_compiledir={temporary}"]))
