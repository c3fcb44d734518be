import re
from pathlib import Path

import pytest

import bayesmens as bm
from bayesmens.cli.model_file import read_study

CHERRY = """\
title = "Cerisier tardif, été"

[model]
type = "TreeEquation"
form = "combined_variable"
units = "imperial"

[data]
trees = { dataset = "black_cherry" }

[priors]
b1 = { type = "Normal", mean = 0.002, sd = 0.00006 }

[sampling]
sampler = "exact"
seed = 1
"""
PRIOR = 'type = "Normal", mean = 0.002, sd = 0.00006'
TREES = '{ dataset = "black_cherry" }'


@pytest.fixture
def run(bayesmens):
    def run(content, *options):
        Path("m.toml").write_bytes(content.encode() if isinstance(content, str) else content)
        return bayesmens("run", "m.toml", *options)

    return run


@pytest.fixture
def model_of(tmp_path):
    def model_of(text):
        (tmp_path / "m.toml").write_text(text, encoding="utf-8")
        study = read_study(tmp_path / "m.toml", {})
        return study.recipe.model(study.run)

    return model_of


def test_a_file_gives_the_draws_that_python_gives(run):
    priors = {"b1": bm.Normal(0.002, 0.00006)}
    model = bm.TreeEquation("combined_variable", units="imperial", priors=priors)
    expected = model.fit(bm.datasets.load("black_cherry"), sampler="exact", seed=1).summary()
    rows = run(CHERRY, "--json").rows("summary")
    assert {name: row["upper"] for name, row in rows.items()} == dict(expected["upper"])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("ending", ["\r\n", "\r"])
def test_a_file_saved_by_another_editor(tmp_path, encoding, ending):
    text = CHERRY.replace("\n", ending).replace("seed =", "seed\xa0=")
    (tmp_path / "m.toml").write_bytes(text.encode(encoding))
    study = read_study(tmp_path / "m.toml", {})
    assert (study.title, study.run.seed) == ("Cerisier tardif, été", 1)


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("[priors]", "[prior]", "'prior' at the top .* Did you mean 'priors'"),
        ("form =", "from =", r"'from' in \[model\]. Did you mean 'form'"),
        ("form =", "Form =", "Did you mean 'form'"),
        ('type = "Tree', 'tpye = "Tree', "Did you mean 'type'"),
        ("TreeEquation", "TreeEqation", "Did you mean 'TreeEquation'"),
        ("combined_variable", "combined", "Did you mean"),
        ("trees =", "tree =", "Did you mean 'trees'"),
        ("dataset =", "datset =", "Did you mean 'dataset'"),
        ("sd =", "sdev =", "Did you mean 'sd'"),
        (", sd = 0.00006", "", r"Missing in \[priors.b1\]: sd"),
        ("b1 =", "b7 =", "priors: 'b7'"),
        ("seed =", "sead =", "Did you mean 'seed'"),
        ("seed = 1", 'seed = "1"', "seed must be a finite number"),
        ("seed = 1", "seed = 1\n[predict]\ntabel = 'x'", "Did you mean 'table'"),
        ("seed = 1", "seed = 1\n[predict]\ntable = [{}]\ntotal = 'no'", "true or false"),
        ("seed = 1", "seed = 1\n[value]", r"takes no \[value\]"),
        ("seed = 1", "seed = 1\n[volume]", r"takes no \[volume\]"),
        ('"imperial"', "“imperial”", "line 6.*straight quotes"),
        ('"imperial"', "imperial", "line 6.*needs quotes"),
        ("0.002,", "0,002,", "line 12"),
        (TREES, '"absent.csv"', "no file absent.csv"),
        (TREES, r'"data\trees.csv"', "forward slashes"),
        (TREES, '{ file = "a.csv", shet = "x" }', "Did you mean 'sheet'"),
        (CHERRY, "", "Missing .*model, data"),
    ],
)
def test_a_mistake_gets_one_message_that_names_it(run, right, wrong, message):
    assert right in CHERRY
    assert re.search(message, run(CHERRY.replace(right, wrong)).refusal())


@pytest.mark.parametrize("value", ["true", "[[1]]", "{ a = [] }", "2020-01-01", "nan"])
def test_a_value_of_the_wrong_type_is_refused_wherever_it_stands(run, value):
    for line in re.findall(r"^\w+ = .*", CHERRY, re.MULTILINE):
        run(CHERRY.replace(line, f"{line.split()[0]} = {value}")).refusal()


def test_a_file_runs_no_code(run):
    code = "__import__('pathlib').Path('ran').touch()"
    for text in ("TreeEquation", "combined_variable", "imperial", "Normal", "black_cherry"):
        assert "Unknown" in run(CHERRY.replace(f'"{text}"', f'"{code}"')).refusal()
    assert "Unknown type" in run(CHERRY.replace("TreeEquation", "load")).refusal()
    assert not Path("ran").exists()


def test_priors_from_values_and_from_the_paper(model_of):
    assert model_of(CHERRY.replace(PRIOR, "values = [1, 2, 3]")).priors["b1"] == bm.Normal(2, 1)
    prior = model_of(CHERRY.replace(PRIOR, 'published = "loblolly_pine", df = 4')).priors["b1"]
    assert (prior.df, prior.mean) == (4, pytest.approx(0.00200333, rel=1e-5))


def test_a_form_and_units_of_ones_own(model_of):
    form = '{ transform = "log", terms = [{ log = { dbh = 2, height = 1 } }, { dbh = 1 }] }'
    text = CHERRY.replace('"combined_variable"', form).replace('"imperial"', '{ dbh = "mm" }')
    model = model_of(text)
    assert "ln volume = b0 + b1·ln(dbh²·height) + b2·dbh" in repr(model)
    assert model.units == bm.Units(dbh="mm")


def test_data_are_found_beside_the_file_and_faults_point_to_their_line(bayesmens):
    Path("study/field").mkdir(parents=True)
    trees = bm.datasets.load("black_cherry").rename(columns={"dbh": "DAP"})
    trees.to_csv("study/field/a.csv", sep=";", decimal=",", index=False)
    text = CHERRY.replace(TREES, r"'field\a.csv'") + '[columns]\ndbh = "DAP"\n'
    Path("study/m.toml").write_text(text.removesuffix('dbh = "DAP"\n'), encoding="utf-8")
    assert 'dbh = "its name" under [columns]' in bayesmens("run", "study/m.toml").refusal()
    text += "[predict]\ntable = [{ dbh = 12, height = 70 }]\n"
    Path("study/m.toml").write_text(text, encoding="utf-8")
    slope = bayesmens("run", "study/m.toml", "--json").rows("comparison")["b1"]
    assert slope["classical_estimate"] == pytest.approx(0.002101957, rel=1e-6)
    trees.loc[3, "DAP"] = -1
    trees.to_csv("study/field/a.csv", index=False)
    assert "'DAP' (dbh)" in (message := bayesmens("run", "study/m.toml").refusal())
    assert "line 5 of a.csv" in message


@pytest.mark.parametrize("error", [TypeError, ValueError, AttributeError])
def test_a_bug_of_the_library_is_not_called_a_mistake_in_the_file(run, monkeypatch, error):
    def broken(*args, **kwargs):
        raise error("a bug")

    monkeypatch.setattr(bm.equations.EquationFit, "table", broken)
    with pytest.raises(error, match="a bug"):
        run(CHERRY + "[lookup_table]\ndbh = [10]\nheight = [70]")


@pytest.mark.parametrize(
    ("section", "message"),
    [
        ("[lookup_table]\ndbh = [true]", r"dbh in \[lookup_table\] must be a list"),
        ("[lookup_table]\ndbh = 10\nat = 3", "must be a table of keys"),
        ("[estimators]\nnames = 5", "each item text"),
        ("[predict]\ntable = [{ dbh = 9, height = 70 }]\nweights = [1]", "must be text"),
    ],
)
def test_a_value_of_the_wrong_kind_is_refused_before_sampling(run, monkeypatch, section, message):
    monkeypatch.delattr(bm.TreeEquation, "_fit")
    assert re.search(message, run(CHERRY + section).refusal())
