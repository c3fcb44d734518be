import pytest

import bayesmens as bm


@pytest.fixture
def read(tmp_path):
    def read(text, layout, **options):
        (tmp_path / "OLD.DAT").write_bytes(text.replace("\n", "\r\n").encode() + b"\x1a")
        return bm.read_table(tmp_path / "OLD.DAT", layout=layout, **options)

    return read


@pytest.mark.parametrize(
    ("layout", "line", "expected"),
    [
        (
            "treevol_billets",
            "     1     2   129.00    99.00    89.00   570.00",
            {
                "tree": 1,
                "billet": 2,
                "base": 129,
                "middle": 99,
                "top": 89,
                "length": 5.7,
            },
        ),
        (
            "treevol_billets",
            "     1     2    99.00   570.00",
            {"tree": 1, "billet": 2, "middle": 99, "length": 5.7},
        ),
        (
            "treevol_trees",
            "     0.380    26.500     1.234",
            {"dbh": 0.38, "height": 26.5, "volume": 1.234},
        ),
        ("treevol_trees", "     0.380     1.234", {"dbh": 0.38, "volume": 1.234}),
        (
            "treebiom_discs",
            "    12     3  2000.00123456.78",
            {"tree": 12, "disc": 3, "disc_fresh": 2000, "disc_dry": 123456.78},
        ),
        (
            "treebiom_trees",
            "     0.380    26.500     0.480",
            {"dbh": 0.38, "height": 26.5, "dry_weight": 0.48},
        ),
    ],
)
def test_each_layout(read, layout, line, expected):
    assert read(f"{line}\n", layout).to_dict("records") == [expected]


def test_a_billet_file_gives_the_volume_worked_by_hand(read):
    billets = read("     1     1   129.00    99.00    89.00   570.00\n", "treevol_billets")
    trees = bm.equations.billet_volumes(billets, measured="girth")
    assert trees["volume"].item() == pytest.approx(0.482062, abs=1e-6)


def test_a_two_phase_sample_file_marks_the_unmeasured_by_zero(read):
    text = "     0.00     5.50\n     6.00     0.00\n"
    table = read(text, "sample", names=["x", "y"], missing={"y": 0})
    assert table.fillna(-1).to_numpy().tolist() == [[0, 5.5], [6, -1]]


@pytest.mark.parametrize(
    ("text", "layout", "message"),
    [
        ("     5.50    10.00\n", "sample", "names=.*2 fields"),
        ("0.38 26.5 1.2\n", "treevol_trees", "30 or 20 characters; line 1 .* has 13"),
        ("     0.380     1.234\n    0.380     1.234\n", "treevol_trees", "1 to 10 in line 2"),
        ("       380     1.234\n", "treevol_trees", "380 in line 1 .*no decimal point"),
        ("     0.380     1.234\n", "treevol_tree", "Did you mean 'treevol_trees'"),
    ],
)
def test_a_file_that_does_not_fit_its_layout_is_refused(read, text, layout, message):
    with pytest.raises(bm.DataError, match=message):
        read(text, layout)
