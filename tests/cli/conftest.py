import json
from dataclasses import dataclass

import pytest

from bayesmens.cli import main


@dataclass
class Outcome:
    code: int
    out: str
    err: str

    @property
    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out, parse_constant=pytest.fail)

    def rows(self, table):
        return {row["quantity"]: row for row in self.json[table]}

    def refusal(self):
        """The one message of a command that was given bad input."""
        assert (self.code, self.out) == (2, "")
        (message,) = [line for line in self.err.splitlines() if line.startswith("error: ")]
        assert self.err.endswith(message + "\n")
        return message


@pytest.fixture
def bayesmens(capsys, tmp_path, monkeypatch):
    """Run the command line in a folder of its own."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Outcome(stop.value.code, *capsys.readouterr())

    return run
