import csv
import io
import re
import unicodedata

import numpy as np
import pandas as pd
import pytest

import bayesmens as bm
from bayesmens.tables import decoding, grid

CLEAN = """\
plot,species,dbh,height,volume
007,Épicéa,8.3,70,10.3
9-5,NA,8.6,65,1010.3
1.10,Pin sylvestre,8.8,,10.2
007,NA,10.5,72,16.4
"""
EXPECTED = pd.DataFrame(
    {
        "plot": ["007", "9-5", "1.10", "007"],
        "species": ["Épicéa", "NA", "Pin sylvestre", "NA"],
        "dbh": [8.3, 8.6, 8.8, 10.5],
        "height": [70, 65, np.nan, 72],
        "volume": [10.3, 1010.3, 10.2, 16.4],
    }
)
HEADER, BODY = CLEAN.split("\n", 1)
CONTINENTAL = re.sub(r"\.(?!10;)", ",", CLEAN.replace(",", ";"))
ALIGNED = """\
plot  species         dbh  height  volume
007   Épicéa          8.3      70    10.3
9-5   NA              8.6      65  1010.3
1.10  Pin sylvestre   8.8      NA    10.2
007   NA             10.5      72    16.4
"""


def quoted(text):
    out = io.StringIO()
    csv.writer(out, quoting=csv.QUOTE_ALL).writerows(csv.reader(text.splitlines()))
    return out.getvalue()


SAME = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "unmarked utf-16": CLEAN.encode("utf-16-le"),
    "unicode text": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "cp1252": CLEAN.encode("cp1252"),
    "separate accents": unicodedata.normalize("NFD", CLEAN),
    "old mac": CLEAN.replace("\n", "\r"),
    "dos end of file": CLEAN + "\x1a",
    "semicolons": CLEAN.replace(",", ";"),
    "bars": CLEAN.replace(",", " | "),
    "decimal commas": CONTINENTAL,
    "decimal commas and tabs": CONTINENTAL.replace(";", "\t"),
    "thousands points": CONTINENTAL.replace("1010", "1.010"),
    "thousands spaces": CONTINENTAL.replace("1010", "1\xa0010"),
    "thousands commas": CLEAN.replace("1010.3", '"1,010.3"'),
    "full-width digits": CLEAN.replace("8.3", "８．３"),
    "quotes": quoted(CLEAN),
    "stray spaces": CLEAN.replace(",", " , "),
    "trailing separators": CLEAN.replace("\n", ",\n") + ",,,,,\n,,,,,\n",
    "empty rows": CLEAN.replace("\n", "\n  \n"),
    "declared separator": "sep=;\n" + CONTINENTAL,
    "title": "Felled trees,,,,\n,,,,\n" + CLEAN,
    "title with commas": "Pine, spruce, and, some, birch\n\n" + CLEAN,
    "details": "Crew,3\nDate,2020,Plot size,0.05\n" + CLEAN,
    "comments": "# exported\n" + CLEAN.replace("9-5", "# checked, twice\n9-5"),
    "group names": "Where,,Size,,\n" + CLEAN,
    "units": f"{HEADER}\n,,(in),ft,ft³\n{BODY}",
    "repeated header": CLEAN.replace("1.10", f"{HEADER}\n1.10"),
    "footnote": CLEAN + "\nSource: the field book\n",
    "aligned": "Felled trees of the 1976 study\n\n" + ALIGNED,
    "spaces": CLEAN.replace("Pin sylvestre", '"Pin sylvestre"')
    .replace(",,", " . ")
    .replace(",", " "),
    **{
        f"missing as {s}": CLEAN.replace(",,", f",{s},") for s in ("NA", "n/a", "-", "#N/A", "NULL")
    },
}


@pytest.mark.parametrize("kind", SAME)
def test_a_file_saved_another_way_is_the_same_table(read, kind):
    pd.testing.assert_frame_equal(read(SAME[kind]), EXPECTED)


REFUSED = {
    "empty": ("\n \n", "is empty"),
    "binary": (bytes(range(256)) * 4, "neither text nor"),
    "no header": ("8.3,70,10.3\n8.6,65,10.3\n", "no header"),
    "no header over labels": ("A,8.3,70\nB,8.6,65\n", "no header"),
    "cyrillic": (CLEAN.replace("Épicéa", "Сосна").encode("cp1251"), "line 2 .*encoding="),
    "chinese": (CLEAN.replace("Épicéa", "松").encode("gbk"), "line 2 .*encoding="),
    "two encodings": (CLEAN.encode() + "1,Chêne,1,2,3".encode("cp1252"), "encoding"),
    "bare decimal commas": ("dbh,height\n8,3,70\n8,6,65\n", "3 fields in line 2 .*needs quotes"),
    "a decimal comma before a blank": ("plot,dbh,height\n1,8.3,\n1,8,6,\n", "4 fields in line 3"),
    "open quote": (CLEAN.replace("9-5", '"9-5'), "quotation mark opens in line 3"),
    "ditto marks": ('plot,dbh\nA,8\n",9\n",7\n', "quotation mark opens in line 3"),
    "short spaced row": ("dbh height volume\n8.3 70 10.3\n18.6 10.3\n", "2 fields in line 3"),
    "points and semicolons": ("plot;stems\n1;1.250\n2;980\n", "'1.250' .*line 2 .*decimal="),
    "commas and tabs": ("plot\tstems\n1\t980\n2\t1,250\n", "'1,250' .*line 3 .*decimal="),
    "wrong totals": (CLEAN + "Total,,99,99,99\n", "line 6 .*row of totals"),
}


@pytest.mark.parametrize("kind", REFUSED)
def test_an_unclear_file_is_refused_with_the_cause(read, kind):
    content, message = REFUSED[kind]
    with pytest.raises(bm.DataError, match=message):
        read(content)


def test_options_settle_what_is_unclear(read):
    stems = REFUSED["points and semicolons"][0]
    assert list(read(stems, decimal=",")["stems"]) == [1250, 980]
    assert list(read(stems, decimal=".")["stems"]) == [1.25, 980]
    assert read(REFUSED["cyrillic"][0], encoding="cp1251")["species"][0] == "Сосна"
    pd.testing.assert_frame_equal(read(BODY, names=list(EXPECTED)), EXPECTED)
    pd.testing.assert_frame_equal(read("a,b,c,d,e\n1,2,3,4,5\n" + CLEAN, header=3), EXPECTED)
    assert list(read("parcela,x\n1.2,-999.0\n1.30,4\n", labels=["parcela"])["parcela"]) == [
        "1.2",
        "1.30",
    ]
    assert list(read("x,y\n-999.0,1\n4,2\n", missing=-999)["x"].isna()) == [True, False]


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("dbh;stems\n8,3;1.250\n9;980\n", [1250, 980]),
        ('dbh,stems\n8.3,"1,250"\n9,980\n', [1250, 980]),
        ("plot;stems\n1;1,250\n2;2,5\n", [1.25, 2.5]),
        ("plot;stems\n1.1;1,250\n1.2;2,500\n", [1.25, 2.5]),
        ("plot,stems\n1,1.250\n2,2.500\n", [1.25, 2.5]),
        ("Stems by plot\nstems\n12,5\n3\n7,25\n", [12.5, 3, 7.25]),
        ('"dbh" "stems"\n"1" 8.3 70\n"2" 8.6 65\n', [70, 65]),
        ("dbh\t\tstems\n8.3\t70\n8.6\t65\n", [70, 65]),
        ("stems\nPinus taeda\nQuercus alba\n", ["Pinus taeda", "Quercus alba"]),
        ("# dbh stems\n8.3 70\n8.6 65\n", [70, 65]),
    ],
)
def test_the_rest_of_the_file_says_what_a_mark_means(read, content, expected):
    assert list(read(content)["stems"]) == expected


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("parcela", ["007", "12"]),
        ("parcela", ["1.1", "1.10"]),
        ("parcela", ["12345678901234567890", "12345678901234567891"]),
        ("plot", ["1.20", "1.30"]),
        ("tree_id", ["1E3", "2E5"]),
        ("species", ["NA", "NA"]),
    ],
)
def test_labels_that_look_like_numbers_stay_text(read, name, cells):
    assert list(read(f"{name},dbh\n{cells[0]},8\n{cells[1]},9\n")[name]) == cells


def test_numbers_may_name_columns(read):
    assert list(read("plot,10,20,30\nA,3,4,5\nB,0,1,2\n")) == ["plot", "10", "20", "30"]


@pytest.mark.parametrize("last", ["Total,,36.2,207,1047.2", ",,36.2,207,1047.2", "Mean:,,9.05,69,"])
def test_a_row_of_totals_is_left_out_with_a_warning(read, last):
    with pytest.warns(bm.DataWarning, match="totals in line 6"):
        pd.testing.assert_frame_equal(read(CLEAN + last), EXPECTED)


def test_a_blank_in_a_single_column_is_not_lost_silently(read):
    assert list(read('volume\n1\n""\n3\n')["volume"].isna()) == [False, True, False]
    with pytest.warns(bm.DataWarning, match="empty line 3"):
        read("volume\n1\n\n3\n")


def test_a_missing_file_suggests_its_neighbour(tmp_path):
    (tmp_path / "trees.csv").write_text(CLEAN, encoding="utf-8")
    with pytest.raises(bm.DataError, match="no file .*Did you mean 'trees.csv'"):
        bm.read_table(tmp_path / "tress.csv")
    with pytest.raises(bm.DataError, match="is a folder"):
        bm.read_table(tmp_path)


def test_a_file_beyond_the_limits_is_refused(tmp_path, read, monkeypatch):
    with (tmp_path / "large.csv").open("wb") as file:
        file.truncate(decoding.MOST_BYTES + 1)
    with pytest.raises(bm.DataError, match="too large.*250 MB"):
        bm.read_table(tmp_path / "large.csv")
    monkeypatch.setattr(grid, "MOST_CELLS", 10)
    with pytest.raises(bm.DataError, match="limit is 10 cells"):
        read(CLEAN)


def test_a_long_file_is_read_whole_and_exactly(tmp_path):
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"plot": np.arange(45_000) // 7, "dbh": rng.gamma(5, 4, 45_000)})
    table["note"] = pd.Series({44_000: "forked"})
    table.to_csv(tmp_path / "long.csv", index=False, sep=";", decimal=",")
    pd.testing.assert_frame_equal(bm.read_table(tmp_path / "long.csv"), table, check_exact=True)


@pytest.mark.parametrize(("separator", "mark"), ["\t.", ",.", ";,"])
@pytest.mark.parametrize("values", [[850, 920, 1240, 1105], [12_400, 35_100, 850], [40, 1240]])
def test_thousands_are_not_taken_for_decimals(read, separator, mark, values):
    rows = [f"A{separator}{f'{value:,}'.replace(',', mark)}" for value in values]
    text = "\n".join([f"plot{separator}volume", *rows])
    with pytest.raises(bm.DataError, match="ambiguous.*decimal="):
        read(text)
    assert list(read(text, decimal="." if mark == "," else ",")["volume"]) == values


def test_three_decimals_beside_a_whole_number_are_decimals(read):
    assert list(read("plot,volume\nA,1.234\nB,3\nC,2.345\n")["volume"]) == [1.234, 3, 2.345]


@pytest.mark.parametrize("note", ["steep, wet, rocky\nmoved 5 m north", "a, b\n5, c, d\n\n"])
def test_a_quoted_note_may_hold_line_breaks_and_commas(read, note):
    table = read(f'plot,volume,notes\n1,110,\n2,95,"{note}"\n3,130,\n')
    assert (list(table["volume"]), table["notes"][1]) == ([110, 95, 130], note.strip())


def test_two_stray_quotation_marks_do_not_swallow_the_rows_between(read):
    with pytest.raises(bm.DataError, match="quotation mark opens in line 2"):
        read('plot,volume,notes\nP1,110,"wet\nP2,95,\nP3,130,scar of 5"\nP4,99,\n')
