"""Failures of the machine end cleanly, and leave what was there whole."""

import io
import os
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import redirect_stdout
from dataclasses import replace

import numpy as np
import pytest

import bayesmens as bm
from bayesmens.inference.log_density import Target
from bayesmens.inference.nuts import sample_nuts
from bayesmens.inference.run import Run

MODEL = bm.TreeEquation("combined_variable", units="imperial")
TREES = bm.datasets.load("black_cherry")
PREAMBLE = """
import bayesmens as bm
model = bm.TreeEquation("combined_variable", units="imperial")
trees = bm.datasets.load("black_cherry")
"""
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs signals and limits")


def python(code, *arguments, **environment):
    command = [sys.executable, "-c", PREAMBLE + code, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | environment)
    assert done.returncode == 0, done.stderr[-2000:]
    return done.stdout.strip()


@posix_only
def test_a_full_disk_is_an_os_error_and_leaves_the_old_file(tmp_path):
    (tmp_path / "fit.nc").write_bytes(b"old")
    code = """
import resource, sys
fit = model.fit(trees, sampler="exact", seed=1)
resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))
try:
    fit.save(sys.argv[1])
except OSError as error:
    print(error.filename)
"""
    assert python(code, tmp_path / "fit.nc") == str(tmp_path / "fit.nc")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]


@posix_only
@pytest.mark.parametrize("sampler", ["gibbs", "nuts"])
def test_an_interrupt_ends_a_long_fit_at_once_and_the_next_one_works(sampler):
    code = """
import os, signal, sys, threading, time
before = model.fit(trees, sampler=sys.argv[1], seed=1)
threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT)).start()
start = time.monotonic()
try:
    model.fit(trees, sampler=sys.argv[1], tune=100_000_000)
except KeyboardInterrupt:
    print(time.monotonic() - start < 10)
print(model.fit(trees, sampler=sys.argv[1], seed=1).posterior.identical(before.posterior))
"""
    assert python(code, sampler).split() == ["True", "True"]


@pytest.mark.parametrize("sampler", ["gibbs", "nuts"])
def test_draws_do_not_depend_on_the_cores(sampler):
    one, three = (MODEL.fit(TREES, sampler=sampler, seed=1, cores=cores) for cores in (1, 3))
    assert one.posterior.identical(three.posterior)


def test_a_path_may_start_at_home(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("USERPROFILE", str(tmp_path))
    fit = MODEL.fit(TREES, sampler="exact", seed=1)
    fit.save("~/x.nc")
    assert bm.load("~/x.nc").posterior.identical(fit.posterior)


@posix_only
def test_a_file_that_another_program_has_locked_is_not_damaged(tmp_path):
    import fcntl

    MODEL.fit(TREES, sampler="exact", seed=1).save(tmp_path / "x.nc")
    with (tmp_path / "x.nc").open("rb") as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        assert bm.load(tmp_path / "x.nc").model == MODEL


def test_nuts_runs_with_no_home_and_single_precision(tmp_path):
    (tmp_path / "home").write_text("a file, which not even root can write into")
    code = 'print(model.fit(trees, seed=1).posterior["b1"].sum().item())'
    total = python(code, HOME=str(tmp_path / "home"), PYTENSOR_FLAGS="floatX=float32")
    assert float(total) == MODEL.fit(TREES, seed=1).posterior["b1"].sum()


def test_an_upgrade_of_a_shared_module_replaces_a_kernels_machine_code(tmp_path):
    (tmp_path / "chain.py").write_text(
        "from bayesmens.inference.kernels import kernel\n"
        "from bayesmens.shared import value\n"
        "@kernel\ndef chain():\n    return value()\n"
    )
    code = """
import sys
sys.dont_write_bytecode = True
bm.__path__.append(sys.argv[1])
from bayesmens.chain import chain
print(chain(), sum(chain.stats.cache_hits.values()))
"""
    printed = []
    for number in (1, 1, 2):
        (tmp_path / "shared.py").write_text(
            "from numba.extending import register_jitable\n"
            f"@register_jitable\ndef value():\n    return {number}\n"
        )
        printed.append(python(code, tmp_path))
    assert printed == ["1 0", "1 1", "2 0"]


def failing_graph(data):
    import pymc as pm
    from pytensor.raise_op import CheckAndRaise

    x = pm.Normal("x")
    pm.Potential("checked", CheckAndRaise(ZeroDivisionError, "too far out")(x * data.one, x < 2))


def test_an_error_inside_a_density_arrives_as_itself():
    with pytest.raises(ZeroDivisionError, match="too far out"):
        sample_nuts(Target(failing_graph, {"one": 1.0}, {"x": np.zeros(())}), Run.of(seed=1))


def test_fits_in_threads_leave_the_warnings_on():
    filters = list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        fits = list(pool.map(lambda _: MODEL.fit(TREES, sampler="gibbs", seed=1), range(8)))
        assert len(set(pool.map(repr, fits))) == 1
    assert warnings.filters == filters


@pytest.mark.parametrize("encoding", ["cp1252", "cp437", "ascii"])
def test_printing_needs_no_unicode(encoding):
    console = io.TextIOWrapper(io.BytesIO(), encoding=encoding)
    with redirect_stdout(console):
        print(MODEL, bm.TreeEquation("sqrt_linear"), MODEL.classical(TREES), flush=True)
    printed = console.buffer.getvalue().decode(encoding)
    assert "?" not in printed
    assert "sqrt volume" in printed or encoding == "cp437"


@pytest.mark.parametrize(
    "option", [{"draws": 10**9}, {"draws": 1e30}, {"chains": 10**6}, {"tune": 10**9}]
)
def test_an_absurd_run_is_refused(option):
    with pytest.raises(bm.DataError, match="the limit is"):
        MODEL.fit(TREES, **option)


def test_more_groups_than_memory_could_hold_are_refused():
    trees = TREES.sample(6200, replace=True, random_state=1).assign(plot=np.arange(6200) // 2)
    with pytest.raises(bm.DataError, match="6,200 effects, and the limit is"):
        replace(MODEL, group="plot").fit(trees, draws=50_000)


MANY = {"plot": np.arange(2000), "pair": np.arange(2000) // 2, "dbh": 10.0 + np.arange(2000) % 7}
BY_PAIR = bm.Design(stratum="pair", stratum_weight=1)


@pytest.mark.parametrize(
    "model",
    [bm.Survey("dbh", BY_PAIR), bm.Survey("dbh", domain="pair"), bm.Cruise(design=BY_PAIR, baf=2)],
)
@pytest.mark.filterwarnings("ignore::bayesmens.DataWarning")
def test_more_strata_or_domains_than_memory_could_hold_are_refused(model):
    with pytest.raises(bm.DataError, match="effects, and the limit is"):
        model.fit(MANY, draws=5_000_000)


def test_an_absurd_table_or_prior_prediction_is_refused():
    with pytest.raises(bm.DataError, match="10,000,000,000 cells, and the limit is"):
        MODEL.classical(TREES).table(dbh=range(1, 10**10 + 1), height=[70])
    with pytest.raises(bm.DataError, match="the limit is"):
        MODEL.prior_predictive(TREES, draws=10**9)
