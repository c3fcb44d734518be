"""What every model must do. The registry supplies the models, so none can be left out."""

import inspect
import json
import subprocess
import sys
import warnings
from dataclasses import fields, replace
from importlib import import_module

import numpy as np
import pandas as pd
import pytest

import bayesmens as bm
from bayesmens.cli import main
from bayesmens.inference.codec import stored_classes
from bayesmens.inference.model import Model
from bayesmens.inference.quantities import as_rows
from bayesmens.inference.run import Run
from bayesmens.presentation.family import families
from bayesmens.registry import FAMILIES
from tests.contract.cases import SHORT

pytestmark = [
    pytest.mark.filterwarnings("ignore::bayesmens.HeavyTailWarning"),
    pytest.mark.filterwarnings("ignore::bayesmens.ConvergenceWarning"),
]


def is_by_moments(case):
    return getattr(case.model, "method", None) == "bmom"


def test_every_model_that_can_be_saved_is_registered():
    registered = {family.model for family in families().values()}
    saved = {cls for cls in stored_classes().values() if issubclass(cls, Model)}
    assert {cls for cls in saved if cls.__module__.startswith("bayesmens.")} == registered


# Tables and columns


def test_tables_go_by_keyword_or_by_position(case):
    by_position = case.model.fit(*case.tables.values(), **SHORT)
    assert by_position.posterior.identical(case.fit.posterior)
    assert list(case.fit.data) == list(case.tables)
    pd.testing.assert_frame_equal(
        case.model.classical(**case.tables).summary(),
        case.model.classical(*case.tables.values()).summary(),
    )


def test_the_wrong_number_of_tables_is_refused(case):
    first = case.model.table_names[0]
    for tables in ([], [case.tables[first]] * (len(case.model.table_names) + 1)):
        with pytest.raises(bm.DataError, match=f"takes the tables: {first}"):
            case.model.fit(*tables)
    with pytest.raises(TypeError, match="sede"):
        case.model.fit(**case.tables, sede=1)


def test_the_model_names_every_column_that_it_reads(case):
    assert set(case.columns_read) <= set(case.model.column_names)


@pytest.mark.parametrize("verb", ["fit", "classical", "to_pymc"])
def test_a_misspelt_key_of_columns_is_refused(case, verb):
    options = {"stand": case.new[:1]} if verb == "to_pymc" and is_by_moments(case) else {}
    for name in case.columns_read:
        # The table has the model's own column too, which would be read in place of the one meant.
        tables = {key: table.assign(meant=1.0) for key, table in case.tables.items()}
        model = replace(case.model, columns={name[0] + name: "meant"})
        with pytest.raises(bm.DataError, match=f"Did you mean '{name}'"):
            getattr(model, verb)(**tables, **options)


def test_one_dict_of_columns_serves_several_models(case):
    others = ["dbh", "age", "stratum", "weight", "volume_ub", "clusters", "y2"]
    unread = [name for name in others if name not in case.model.column_names]
    columns = {name: f"their {name}" for name in (*unread, *case.columns_read)}
    fit = case.refit(case.renamed(columns), columns=columns)
    assert fit.posterior.identical(case.fit.posterior)


def test_a_column_under_a_name_that_no_model_has_is_reported(case):
    tables = {key: table.assign(other=1.0) for key, table in case.tables.items()}
    with pytest.warns(bm.DataWarning, match="'other' is not read"):
        case.refit(tables, columns={"girdle": "other"})


def test_names_may_have_a_slash(case, tmp_path):
    """Each column that an option names gets a name like m3/ha."""
    names, changes = {}, {}
    for field in fields(case.model):
        value = getattr(case.model, field.name)
        given = value if isinstance(value, tuple) else (value,)
        if given and all(isinstance(name, str) and name in case.columns_read for name in given):
            names |= {name: f"{name} m3/ha" for name in given}
            renamed = tuple(names[name] for name in given)
            changes[field.name] = renamed if isinstance(value, tuple) else renamed[0]
    tables = case.renamed(names)
    fit = case.refit(tables, **changes)
    assert len(fit.summary()) == len(case.fit.summary())
    assert set(fit.datatree.children) == set(case.fit.datatree.children)
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(bm.load(tmp_path / "fit.nc").summary(), fit.summary())
    if names:
        assert fit.model.to_pymc(**tables).observed_RVs


# Priors


def rows_that_take_a_normal_prior(case):
    """The first and the last such row."""
    rows = []
    for order in (list, reversed):
        for row in order(list(case.fit.summary().index)):
            try:
                replace(case.model, priors={row: bm.Normal(0, 1)})
                if case.model.parameters is None:
                    with warnings.catch_warnings(action="ignore"):
                        case.refit(priors={row: bm.Normal(1, 1)})
            except bm.DataError:
                continue
            rows.append(row)
            break
    return list(dict.fromkeys(rows))


def test_a_misspelt_key_of_priors_is_refused(case):
    row = case.fit.summary().index[0]
    with pytest.raises(bm.DataError, match="no priors" if is_by_moments(case) else "Unknown param"):
        case.refit(priors={f"{row}x": bm.Normal(0, 1)})


def test_a_prior_that_the_data_contradict_is_reported_and_a_sound_one_is_not(case):
    rows = rows_that_take_a_normal_prior(case)
    assert bool(rows) != is_by_moments(case)
    for row in rows:
        lower, median, upper = case.fit.summary().loc[row, ["lower", "median", "upper"]]
        width = upper - lower
        sound = case.refit(priors={row: bm.Normal(median, width)})
        assert sound.prior_influence.loc[row, "p_value"] > 0.3
        with pytest.warns(bm.PriorConflictWarning, match="in conflict") as caught:
            case.refit(priors={row: bm.Normal(median + 3 * width, width / 4)})
        assert any(f"prior on {row} " in str(warning.message) for warning in caught)


# Tails


def smallest_fits(case, count=3):
    found = []
    for rows in range(2, 40):
        try:
            with warnings.catch_warnings(action="ignore"):
                found.append(case.refit(case.first_rows(rows)))
        except bm.DataError:
            continue
        if len(found) == count:
            break
    return found or [case.fit]


def test_a_t_with_two_degrees_of_freedom_is_marked_heavy_by_theory(case):
    """Under flat priors the posterior is the classical t. The runs are too short to show tails."""
    if getattr(case.model, "family", None) == "compositional":
        return  # its priors are proper
    for fit in smallest_fits(case):
        names, values, heavy = as_rows(fit.posterior)
        marked = pd.Series(heavy, names)[np.ptp(values, axis=(1, 2)) > 0]
        classical = fit.classical.estimates.query("interval == 't' and sd > 0")
        rows = classical.index.intersection(marked.index)
        if not any(name.startswith("variance[") for name in names):  # or else a half-t adds 3 df
            assert marked[rows][classical.loc[rows, "df"] <= 2].all()
        assert fit.summary().loc[marked.index[marked], "sd"].isna().all()


def test_what_is_predicted_from_heavy_parameters_is_marked_for_every_seed(case):
    if not hasattr(case.fit, "predict") or is_by_moments(case):
        return
    fit = smallest_fits(case, 1)[0]
    has_heavy_parameters = as_rows(fit.posterior)[2][0] or fit.summary()["sd"].isna().mean() > 0.3
    for seed in range(3):
        with warnings.catch_warnings(action="ignore"):
            summary = fit.predict(case.new, seed=seed).summary()
        assert summary["sd"].isna().any() == has_heavy_parameters
    assert case.fit.predict(case.new, seed=1).summary()["sd"].notna().all()


# Results


def test_every_predict_takes_the_same_options(case):
    if not hasattr(case.fit, "predict"):
        return
    parameters = inspect.signature(case.fit.predict).parameters
    assert {"target", "seed", "client", "chunk_size"} <= parameters.keys()
    first, second = (case.fit.predict(case.new, seed=2, chunk_size=size) for size in (1, 500))
    assert isinstance(first, bm.Prediction)
    assert (first.target, first.seed) == ("new", 2)
    assert first.draws.identical(second.draws)
    for wrong in ({"target": "average"}, {"seed": -1}, {"chunk_size": 0}):
        with pytest.raises(bm.DataError):
            case.fit.predict(case.new, **wrong)


def test_the_result_classes_are_exported(case):
    assert isinstance(case.fit, bm.Fit)
    assert isinstance(case.fit.classical, bm.Classical)
    for cls in (type(case.fit), type(case.fit.classical)):
        package = ".".join(cls.__module__.split(".")[:2])
        assert package == "bayesmens.inference" or cls.__name__ in import_module(package).__all__


def test_the_librarys_own_fit_names_its_tables_and_is_documented(case):
    model = type(case.model)
    if model.__module__.startswith("bayesmens."):
        names = list(inspect.signature(case.model.fit).parameters)
        assert names == [*model.table_names, *inspect.signature(Run.of).parameters, "cores"]
        assert all(part in model.fit.__doc__ for part in ("Parameters", "Returns", ">>>"))


def test_arviz_reads_the_datatree(case):
    import arviz_stats

    tree = case.fit.datatree
    assert dict(tree["posterior"].sizes).items() >= {"chain": 2, "draw": 60}.items()
    means = arviz_stats.summary(tree, kind="stats", round_to="none")["mean"].to_numpy(float)
    ours = as_rows(case.fit.posterior)[1].mean(axis=(1, 2))
    assert np.isclose(ours[:, None], means).any(axis=1).all()


def test_a_saved_fit_opens_in_a_new_process(case, tmp_path):
    case.fit.save(tmp_path / "fit.nc")
    code = """
import json, sys, warnings
import bayesmens as bm
from bayesmens.registry import FAMILIES
sys.path[:], lines = json.loads(sys.argv[2])
FAMILIES.update(lines)
warnings.simplefilter("ignore")
fit = bm.load(sys.argv[1])
table = fit.compare().to_csv(float_format="%.10g")
print(json.dumps([repr(fit.model), table, list(fit.datatree.children)]))
assert "pymc" not in sys.modules
"""
    command = [sys.executable, "-c", code, tmp_path / "fit.nc", json.dumps([sys.path, FAMILIES])]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    fit = case.fit
    expected = [
        repr(fit.model),
        fit.compare().to_csv(float_format="%.10g"),
        list(fit.datatree.children),
    ]
    assert json.loads(printed) == expected


def test_the_report_has_the_result_and_its_figures(case, tmp_path):
    bm.report.write_report(case.fit, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert all(row in page for row in case.fit.summary().index[:20])
    assert "<img" in page
    assert "They do not include" in page


def test_a_model_file_gives_what_python_gives(case, capsys):
    text = case.file.read_text(encoding="utf-8").partition("[sampling]")[0]
    for option in ("form", "method", "family"):  # those that the variants change
        if isinstance(value := getattr(case.model, option, None), str):
            lines = [line for line in text.splitlines() if not line.startswith(f"{option} =")]
            text = "\n".join(lines).replace("[model]", f"[model]\n{option} = {value!r}", 1)
    settings = "".join(f"\n{key} = {value!r}" for key, value in SHORT.items())
    file = case.file.with_name("short.toml")
    file.write_text(f"{text}\n[sampling]{settings}", encoding="utf-8")
    with pytest.raises(SystemExit) as stop:
        main(["run", str(file), "--json"])
    printed = capsys.readouterr()
    assert stop.value.code == 0, printed.err
    medians = {row["quantity"]: row["median"] for row in json.loads(printed.out)["summary"]}
    assert medians == dict(case.fit.summary()["median"])


# Reading well


def test_the_comparison_fits_a_terminal(case):
    table = case.fit.compare()
    printed = repr(table)
    assert max(map(len, printed.splitlines())) <= 80
    assert all(word in printed for word in ("bayesian", "classical", "lower", table.index[0]))
    assert type(table["bayesian"]) is pd.DataFrame


def test_a_prediction_shows_its_inputs_units_and_level(case):
    if not hasattr(case.fit, "predict"):
        return
    prediction = case.fit.predict(case.new, seed=1)
    assert len(prediction.inputs) == len(case.new)
    for printed in (repr(prediction), prediction._repr_html_()):
        assert "95%" in printed
        assert prediction.inputs.columns[0] in printed
        assert all(unit in printed for unit in prediction.units.values())
    assert prediction.units or not hasattr(case.model, "units")


def test_predict_takes_the_librarys_names_and_the_users(case):
    if not hasattr(case.fit, "predict"):
        return
    columns = {name: f"their {name}" for name in case.columns_read}
    fit = case.refit(case.renamed(columns), columns=columns)
    expected = case.fit.predict(case.new, seed=1).draws
    for new in (case.new, case.new.rename(columns=columns)):
        assert fit.predict(new, seed=1).draws.identical(expected)


def test_a_header_that_contradicts_the_units_is_reported(case):
    if hasattr(case.model, "units"):
        name = next(n for n in ("dbh", "dominant_height", "lower") if n in case.columns_read)
        with pytest.warns(bm.DataWarning, match=f"{name}.* says mm"):
            case.model.classical(**case.renamed({name: f"{name} (mm)"}))
