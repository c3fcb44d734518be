import warnings

import pytest

import bayesmens as bm
from bayesmens.tables.header_units import warn_of_header_units
from bayesmens.tables.table import Table
from bayesmens.tables.unit_names import plain_unit

BODY = "P1,12,11.5,0.06\nP2,18,15.5,0.18\nP3,25,19.5,0.44\n"
NAMES = ["plot", "dbh", "height", "volume"]


@pytest.mark.parametrize(
    ("top", "names"),
    [
        ("Felled trees\nCompartment 12\nplot,dbh,height,volume", NAMES),
        ("# Exported: 2024-05-03\n# Source: office\nplot,dbh,height,volume", NAMES),
        ("plot,Size,,volume\n,dbh,height,", NAMES),
        ("Where,Size,,volume\nplot,dbh,height,", NAMES),
        ("Where,Values,,\nplot,dbh,count,year", ["plot", "dbh", "count", "year"]),
        ("plot,dbh,Age,\n,cm,year,volume", ["plot", "dbh (cm)", "Age (year)", "volume"]),
        ("plot,dbh,height,volume\n,cm,m,m3 o.b.", NAMES),
        ("plot,dbh,height,volume\nномер,см,м,м³", NAMES),
        ("Koeala,Koko,,Tilavuus\n,Lpm,Pituus,", ["Koeala", "Lpm", "Pituus", "Tilavuus"]),
        ("plot,dbh,volume,\n,,2015,2020", ["plot", "dbh", "volume 2015", "volume 2020"]),
        ("plot,dbh,height,volume\n,,,", NAMES),
        ("Parcela,2010,2015,2020", ["Parcela", "2010", "2015", "2020"]),
        (",dbh,height,volume", ["Unnamed: 0", *NAMES[1:]]),
    ],
)
def test_the_names_are_found_above_the_data(read, top, names):
    table = read(f"{top}\n{BODY}")
    assert list(table) == names
    assert list(table.iloc[:, 1]) == [12, 18, 25]


def test_names_that_repeat_take_their_headings(read):
    table = read("plot,Height,,Volume,\n,total,bole,total,bole\nA,20,12,1.5,1.1\nB,22,15,1.7,1.2\n")
    assert list(table) == ["plot", "Height total", "Height bole", "Volume total", "Volume bole"]


@pytest.mark.parametrize(
    "text",
    [
        "Point,Zone\nP1,Buffer area\nP2,Core\nP3,Core\n",
        "Punto,Zona\nAlfa,Buffer area\nBeta,Core\nGamma,Edge\n",
        "Punto,Zona\nPlot,Stand\nPlot,Core\nLine,Stand\n",
        ",Zone\nP1,Core\nP2,Edge\nP3,Core\n",
        ",median\nheight[a],4.1\nheight[b],6.2\nstems,0.1\n",
        "Punto,Zona,Vol\nP1,Buffer area,dead\nP2,Core,12\nP3,Core,14\n",
        "Punto,Vol,\nP1,dead,fallen\nP2,12,\nP3,14,\n",
    ],
)
def test_a_row_of_data_does_not_displace_the_header(read, text):
    assert len(read(text)) == 3


@pytest.mark.parametrize(
    "text",
    [
        "A,pine,8.3,forked\nB,pine,8.6,\nC,oak,9.1,\n",
        "Buffer area,12\nCore,14\nEdge,11\n",
        "P1,Core\nP2,Edge\nP3,Core\n",
        "Stand,12\nStand,14\nGap,11\n",
    ],
)
def test_a_file_with_no_header_does_not_lose_its_first_row(read, text):
    with pytest.raises(bm.DataError, match="no header.*header=.*names="):
        read(text)


@pytest.mark.parametrize("separator", [",", ";", "\t", " "])
def test_row_names_from_r(read, separator):
    text = '"plot","dbh"\n"3",1,8.5\n"7",1,NA\n"8",2,9.5\n'.replace(",", separator)
    assert read(text).fillna(0).to_dict("list") == {"plot": [1, 1, 2], "dbh": [8.5, 0, 9.5]}


def test_unquoted_row_names_are_told_from_a_missing_name_and_a_decimal_comma(read):
    with pytest.warns(bm.DataWarning, match="row names"):
        assert list(read("dbh\theight\n1\t8.5\t7\n2\t9\t8\n3\t12\t9\n")["dbh"]) == [8.5, 9, 12]
    for text in ("plot,dbh\n1,8,5\n2,9,1\n3,7,2\n", "plot,dbh\n1,8.5,ok\n2,9.1,ok\n3,7.2,bent\n"):
        with pytest.raises(bm.DataError, match="3 fields in line 2"):
            read(text)


@pytest.mark.parametrize(
    ("written", "unit"),
    [("m³ ha⁻¹", "m3/ha"), ("cu. ft", "ft3"), ("in cm", "cm"), ("in", "in"), ("crown", None)],
)
def test_units_in_their_usual_spellings(written, unit):
    assert plain_unit(written) == unit


def test_a_column_is_found_under_its_name_without_the_unit():
    table = Table({"DBH (cm)": [8], "Basal area [m²/ha]": [20], "Height (crown)": [3]}, "trees")
    assert (table.numbers("dbh")[0], table.numbers("basal_area")[0]) == (8, 20)
    assert not table.has("height")
    with pytest.raises(bm.DataError, match="2 columns named 'dbh'"):
        Table({"dbh (cm)": [8], "dbh (in)": [3]}, "trees").numbers("dbh")


@pytest.mark.parametrize(
    ("top", "units", "said"),
    [
        ("DBH (mm),volume", "metric", "says mm, but units= says cm"),
        ("dbh,volume\nin,ft3", bm.Units(dbh="in"), "says ft3, but units= says m3"),
        ("dbh,volume (m3/acre)", "metric", "says acre, but units= says ha"),
        ("DBH (cm),Volume (m³/ha)", "metric", None),
        ("dbh [in],volume [cu ft]", "imperial", None),
    ],
)
def test_a_unit_that_contradicts_the_declared_one_draws_a_warning(tmp_path, top, units, said):
    (tmp_path / "a.csv").write_text(f"{top}\n8,1\n9,2\n", encoding="utf-8")
    with warnings.catch_warnings(record=True, action="always") as caught:
        warn_of_header_units(Table(tmp_path / "a.csv", "trees"), units, ["dbh", "volume", "area"])
    assert [said in str(warning.message) for warning in caught] == ([True] if said else [])
