"""Run every study: ``python -m validation [--quick] [--scheduler ADDRESS]``."""

import subprocess
import sys
from pathlib import Path

# Timings mean nothing on a shared machine, and the picture is a file of the manual.
_FULL_ONLY = {"speed", "scaling", "picture"}


def main() -> None:
    options, failed = sys.argv[1:], []
    for path in sorted(Path(__file__).parent.glob("[a-z]*.py")):
        is_study = '__name__ == "__main__"' in path.read_text(encoding="utf-8")
        if is_study and not ("--quick" in options and path.stem in _FULL_ONLY):
            print(f"\n## {path.stem}\n", flush=True)
            command = [sys.executable, "-m", f"validation.{path.stem}", *options]
            if subprocess.run(command, check=False).returncode:
                failed.append(path.stem)
    if failed:
        sys.exit(f"Failed studies: {', '.join(failed)}")


main()
