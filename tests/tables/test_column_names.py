import pytest

import bayesmens as bm
from bayesmens.tables.column_names import check_column_names
from bayesmens.tables.table import Table


def check(key, known):
    columns = {key: "theirs"}
    check_column_names(columns, [Table({known: [1.0]}, "trees", columns)], [known])


@pytest.mark.parametrize(
    ("key", "known"),
    [
        ("volumn", "volume"),
        ("vlume", "volume"),
        ("dhb", "dbh"),
        ("DBH", "dbh"),
        ("hieght", "height"),
        ("dominant heigt", "dominant_height"),
        ("expantions", "expansion"),
        ("yy", "y"),
    ],
)
def test_a_slip_is_refused(key, known):
    with pytest.raises(bm.DataError, match=f"Did you mean '{known}'"):
        check(key, known)


@pytest.mark.parametrize(
    ("key", "known"),
    [("x", "y"), ("weight", "height"), ("common_2", "common_1"), ("expansion_b", "expansion")],
)
def test_another_models_name_is_no_slip(key, known):
    assert check(key, known) is None
