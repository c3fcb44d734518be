import pytest

import bayesmens as bm


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "trees.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return bm.read_table(path, **options)

    return read
