import sys

import pytest

from bayesmens.registry import FAMILIES
from tests.contract.cases import DOCUMENTED, NAMES, Case, documented_source

_CASES = {}


@pytest.fixture(scope="session")
def documented_folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("documented")
    (folder / f"{DOCUMENTED}.py").write_text(documented_source(), encoding="utf-8")
    return folder


@pytest.fixture(params=NAMES)
def case(request, documented_folder, tmp_path_factory, monkeypatch):
    """Each model in turn. Its fit is made once."""
    if request.param == DOCUMENTED:
        monkeypatch.setattr(sys, "path", [*sys.path, str(documented_folder)])
        monkeypatch.setitem(FAMILIES, DOCUMENTED, DOCUMENTED)  # the registry's one line
    if request.param not in _CASES:
        _CASES[request.param] = Case.of(request.param, tmp_path_factory.mktemp("case"))
    return _CASES[request.param]
