"""What the commands do."""

import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from bayesmens._loading import load
from bayesmens.cli import extras
from bayesmens.cli.model_file import Study, read_study
from bayesmens.cli.output_folder import FIT, REPORT, OutputFolder, output_folder
from bayesmens.cli.sources import Sources
from bayesmens.cli.terminal import print_json, print_section, print_text, reporting
from bayesmens.errors import ConvergenceWarning, DataError
from bayesmens.inference.fit import Fit
from bayesmens.inference.progress import working
from bayesmens.inference.run import chosen_seed
from bayesmens.inference.threads import using_cores
from bayesmens.presentation import results
from bayesmens.presentation.family import family_of, report_of
from bayesmens.presentation.file_sections import Context
from bayesmens.presentation.sections import Section
from bayesmens.report import write_csv, write_report

_EVERY_RUN = (FIT, REPORT, "summary.csv", "comparison.csv", "diagnostics.csv")


def run(file: Path, sampling: Mapping[str, Any], out: Path | None, as_json: bool) -> None:
    """Fit a model file."""
    with reporting() as warnings:
        study = read_study(file, sampling)
        with output_folder(out, study.sources.files) as folder, using_cores(study.cores):
            if folder is not None:
                folder.refuse_to_replace(*_EVERY_RUN)
            fit = study.recipe.fit(study.run)
            asked = _asked_for(study, fit, folder)
            report = report_of(fit, study.prob)
            summary = Section("summary", "Summary", fit.summary(study.prob))
            comparison, convergence = results.comparison(fit, study.prob), results.convergence(fit)
            own = [summary, comparison, convergence, *report.sections()]
            further = [section for sections in asked.values() for section in sections]
            # The fit's own verdict on convergence has a place of its own.
            others = [message for message in warnings if not _is_verdict_of(fit, message)]
            if folder is not None:
                _write_results(study, fit, own, asked, others, folder)
    # A volume equation, or the stands of the method of moments, have samplers of their own.
    elsewhere = [message for message in others if warnings[message] is ConvergenceWarning]
    if as_json:
        facts = {"title": study.title, "note": study.note, "prob": study.prob}
        print_json(facts | _facts(fit, elsewhere) | {"warnings": list(warnings)}, own + further)
    else:
        print_text(study.title, study.note)
        print_text(*report.findings(), *convergence.text, *elsewhere)
        for section in further:
            print_section(section)
        print(*fit.model.heading(), _settings(fit), sep="\n", end="\n\n")
        print_section(comparison)
    if folder is not None:
        count = len(own) + len(further)
        print(f"Wrote {folder.path / REPORT}, {FIT} and {count} CSV tables.", file=sys.stderr)


def _asked_for(study: Study, fit: Fit, folder: OutputFolder | None) -> dict[str, list[Section]]:
    """The results of each further section. A mistake in one does not cost the fit."""
    simulated = any("simulated" in name for name in study.sources.datasets)
    tables, family = study.recipe.tables, study.recipe.family
    context = Context(fit, tables, study.prob, fit.run.seed, folder is not None, simulated)
    if folder is not None:
        fit.save(folder.draft(FIT))
    try:
        return {
            name: extras.sections_of(family, context, name, options)
            for name, options in study.extras.items()
        }
    except DataError:
        if folder is not None:
            folder.publish()
        raise


def _write_results(
    study: Study,
    fit: Fit,
    own: Sequence[Section],
    asked: Mapping[str, Sequence[Section]],
    warnings: Sequence[str],
    folder: OutputFolder,
) -> None:
    with working("Writing the report"):
        _draft_tables(own, folder, "fit")
        for name, sections in asked.items():
            _draft_tables(sections, folder, "prediction" if name == "predict" else "fit")
        write_report(
            fit,
            folder.draft(REPORT),
            title=study.title,
            note=study.note,
            sections=[section for sections in asked.values() for section in sections],
            warnings=warnings,
            prob=study.prob,
        )
    folder.publish()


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
        with output_folder(out, sources.files) as folder:
            if folder is not None:
                folder.refuse_to_replace("predictions.csv")
            sections = predictor(Context(fit, {}, prob, seed), table=rows, **options)
            if folder is not None:
                _draft_tables(sections, folder, "prediction")
                folder.publish(replacing=["prediction"])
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
    saved = saved.expanduser()
    return load(saved / FIT if saved.is_dir() else saved)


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


def _draft_tables(sections: Sequence[Section], folder: OutputFolder, part: str) -> None:
    for section in sections:
        write_csv(section.table, folder.draft(f"{section.name}.csv", part))
