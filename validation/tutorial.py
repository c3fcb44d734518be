"""Run the tutorial, and write what it prints and draws into its page."""

import io
import re
import shutil
import tempfile
from contextlib import chdir, redirect_stdout
from pathlib import Path

from validation.study import DOCS, Study, main

PAGE, PICTURES = DOCS / "tutorial.md", DOCS / "images" / "tutorial"
# A block of code, and the block of its output if it has one.
EXAMPLE = re.compile(r"(^```python\n(.*?)^```\n)(\n```text\n.*?^```\n)?", re.DOTALL | re.MULTILINE)


def run(study: Study) -> None:
    namespace: dict[str, object] = {}

    def with_output(example: re.Match[str]) -> str:
        with redirect_stdout(io.StringIO()) as printed:
            exec(example[2], namespace)
        lines = [line.rstrip() + "\n" for line in printed.getvalue().splitlines()]
        return example[1] + (f"\n```text\n{''.join(lines)}```\n" if lines else "")

    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        PAGE.write_text(
            EXAMPLE.sub(with_output, PAGE.read_text(encoding="utf-8")), encoding="utf-8"
        )
        PICTURES.mkdir(exist_ok=True)
        for picture in Path().glob("*.png"):
            shutil.copy(picture, PICTURES)


if __name__ == "__main__":
    main(run)
