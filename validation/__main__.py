"""Run every study: ``python -m validation [--quick] [--scheduler ADDRESS]``."""

import os
import subprocess
import sys
from pathlib import Path

from validation.study import SKIPPED

# Timings mean nothing on a shared machine, and the last two write files of the manual.
_FULL_ONLY = {"hierarchy_scaling", "speed", "speed_first_run", "scaling", "picture", "tutorial"}


def main() -> None:
    options = sys.argv[1:]
    statuses = {}
    # The overview reads what the others have written.
    paths = Path(__file__).parent.glob("[a-z]*.py")
    for path in sorted(paths, key=lambda path: (path.stem == "overview", path.stem)):
        is_study = '__name__ == "__main__"' in path.read_text(encoding="utf-8")
        if is_study and not ("--quick" in options and path.stem in _FULL_ONLY):
            print(f"\n## {path.stem}\n", flush=True)
            command = [sys.executable, "-m", f"validation.{path.stem}", *options]
            statuses[path.stem] = subprocess.run(command, check=False).returncode
    skipped = [name for name, status in statuses.items() if status == SKIPPED]
    failed = [name for name, status in statuses.items() if status not in (0, SKIPPED)]
    passed = len(statuses) - len(skipped) - len(failed)
    print(f"\nstudies: {passed} passed, {len(failed)} failed, {len(skipped)} skipped")
    if skipped:
        print(f"NOT RUN, for lack of the real data: {', '.join(skipped)}")
    if failed:
        sys.exit(f"Failed studies: {', '.join(failed)}")
    # A full run stands behind the manual's figures, and data that were pointed to must be there.
    if skipped and ("--quick" not in options or os.environ.get("BAYESMENS_DATA")):
        sys.exit(SKIPPED)


main()
