"""What the commands do."""

import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from bayesmens._loading import load
from bayesmens.cli import extras
from bayesmens.cli.model_file import read_study
from bayesmens.cli.sources import Sources
from bayesmens.cli.terminal import print_json, print_section, print_text, reporting
from bayesmens.errors import ConvergenceWarning, DataError
from bayesmens.inference.fit import Fit
from bayesmens.inference.progress import working
from bayesmens.inference.run import chosen_seed
from bayesmens.presentation import results
from bayesmens.presentation.family import family_of, report_of
from bayesmens.presentation.file_sections import Context
from bayesmens.presentation.sections import Section
from bayesmens.report import write_csv, write_report

_FIT, _REPORT = "fit.nc", "report.html"


def run(file: Path, sampling: Mapping[str, Any], out: Path | None, as_json: bool) -> None:
    """Fit a model file."""
    with reporting() as warnings:
        study = read_study(file, sampling)
        _make_folder(out)
        fit = study.recipe.fit(study.run)
        prob = study.prob
        if out is not None:  # first, so that a mistake in a later section does not cost the fit
            fit.save(_target(out, _FIT, study.sources))
        report = report_of(fit, prob)
        simulated = any("simulated" in name for name in study.sources.datasets)
        context = Context(fit, study.recipe.tables, prob, fit.run.seed, out is not None, simulated)
        asked = [
            section
            for name, options in study.extras.items()
            for section in extras.sections_of(study.recipe.family, context, name, options)
        ]
        comparison, convergence = results.comparison(fit, prob), results.convergence(fit)
        summary = Section("summary", "Summary", fit.summary(prob))
        every = [summary, comparison, convergence, *report.sections(), *asked]
        # The fit's own verdict on convergence has a place of its own.
        others = [message for message in warnings if not _is_verdict_of(fit, message)]
        if out is not None:
            with working("Writing the report"):
                _write_tables(every, out, study.sources)
                page = _target(out, _REPORT, study.sources)
                texts: dict[str, Any] = {"title": study.title, "note": study.note}
                write_report(fit, page, **texts, sections=asked, warnings=others, prob=prob)
    # A volume equation, or the stands of the method of moments, have samplers of their own.
    elsewhere = [message for message in others if warnings[message] is ConvergenceWarning]
    if as_json:
        facts = {"title": study.title, "note": study.note, "prob": prob, **_facts(fit, elsewhere)}
        print_json(facts | {"warnings": list(warnings)}, every)
    else:
        print_text(study.title, study.note)
        print(*fit.model.heading(), _settings(fit), sep="\n", end="\n\n")
        print_section(comparison)
        print_text(*report.findings(), *convergence.text, *elsewhere)
        for section in asked:
            print_section(section)
    if out is not None:
        print(f"Wrote {out / _REPORT}, {_FIT} and {len(every)} CSV tables.", file=sys.stderr)


def predict(
    saved: Path,
    table: Mapping[str, Any],
    options: Mapping[str, Any],
    prob: float,
    seed: int | None,
    out: Path | None,
    as_json: bool,
) -> None:
    """Predict from a saved fit."""
    with reporting() as warnings:
        fit = _load(saved)
        sources = Sources(Path())
        seed = chosen_seed(seed)
        family = family_of(fit)
        predictor = family.sections.get("predict") if family else None
        if predictor is None:
            raise DataError(f"A {type(fit.model).__name__} fit has no rows to predict.")
        rows = sources.table("table", table)
        _make_folder(out)
        sections = predictor(Context(fit, {}, prob, seed), table=rows, **options)
        if out is not None:
            _write_tables(sections, out, sources)
    if as_json:
        facts = {
            "target": options["target"],
            "seed": seed,
            "prob": prob,
            "warnings": list(warnings),
        }
        print_json(facts, sections)
        return
    for section in sections:
        print_section(section)
    print(f"Seed {seed}")


def diagnose(saved: Path, as_json: bool) -> None:
    """Judge a saved fit's convergence."""
    with reporting():
        fit = _load(saved)
        section = results.convergence(fit)
    if as_json:
        print_json(_facts(fit), [section])
        return
    print(*fit.model.heading(), _settings(fit), sep="\n", end="\n\n")
    print_section(section)


def _load(saved: Path) -> Fit:
    if saved.suffix.lower() == ".toml":
        raise DataError(
            f"{saved} is a model file, and this command needs a saved fit. "
            f"Make one with: bayesmens run {saved} --out DIR"
        )
    return load(saved / _FIT if saved.is_dir() else saved)


def _settings(fit: Fit) -> str:
    run = fit.run
    return f"Sampler {run.sampler}, {run.chains} chains of {run.draws} draws, seed {run.seed}"


def _facts(fit: Fit, other_problems: Sequence[str] = ()) -> dict[str, Any]:
    problems = [*fit.problems(), *other_problems]
    return {
        "model": type(fit.model).__name__,
        **vars(fit.run),
        "versions": dict(fit.versions),
        "converged": not problems,
        "problems": problems,
    }


def _is_verdict_of(fit: Fit, warning: str) -> bool:
    problems = fit.problems()
    return bool(problems) and all(problem in warning for problem in problems)


def _make_folder(out: Path | None) -> None:
    if out is not None:
        if out.exists() and not out.is_dir():
            raise DataError(f"--out takes a folder, and {out} is a file.")
        out.mkdir(parents=True, exist_ok=True)


def _write_tables(sections: Sequence[Section], out: Path, sources: Sources) -> None:
    targets = [_target(out, f"{section.name}.csv", sources) for section in sections]
    for section, target in zip(sections, targets, strict=True):
        write_csv(section.table, target)


def _target(out: Path, name: str, sources: Sources) -> Path:
    target = out / name
    if target.exists() and any(target.samefile(file) for file in sources.files):
        raise DataError(f"Writing {target} would replace an input. Choose another --out.")
    return target
