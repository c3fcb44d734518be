"""What the commands do."""

import sys
from collections.abc import Callable, Mapping, Sequence
from functools import partial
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
            comparison = results.comparison(fit, study.prob)
            convergence = results.convergence(fit)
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
        for part, sections in {"fit": own, **asked}.items():
            _draft_tables(sections, folder, part)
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
    seed, sources = chosen_seed(seed), Sources(Path())
    with reporting() as warnings:
        fit = _load(saved)
        work = _section_of(fit, "predict", "rows to predict")
        work = partial(work, Context(fit, {}, prob, seed), sources.table("table", table), **options)
        sections = _written(work, "predict", out, sources)
    facts = {"target": options["target"], "seed": seed, "prob": prob, "warnings": list(warnings)}
    _print(sections, facts if as_json else None)
    if not as_json:
        print(f"Seed {seed}")


def value(
    saved: Path,
    prices: Sequence[str],
    base: str | None,
    prob: float,
    out: Path | None,
    as_json: bool,
) -> None:
    """Reprice a saved fit."""
    sources = Sources(Path())
    with reporting() as warnings:
        fit = _load(saved)
        work = _section_of(fit, "value", "grades to price")
        work = partial(work, Context(fit, {}, prob, fit.run.seed), _prices(prices, sources), base)
        sections = _written(work, "value", out, sources)
    _print(sections, {"prob": prob, "warnings": list(warnings)} if as_json else None)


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


def _section_of(fit: Fit, name: str, lacking: str) -> Callable[..., list[Section]]:
    """What works out a model file's section of this name."""
    family = family_of(fit)
    if family is None or name not in family.sections:
        raise DataError(f"A {type(fit.model).__name__} fit has no {lacking}.")
    return family.sections[name]


def _written(
    work: Callable[[], list[Section]], part: str, out: Path | None, sources: Sources
) -> list[Section]:
    """Its results, which replace those of the same part in ``out``."""
    with output_folder(out, sources.files) as folder:
        sections = work()
        if folder is not None:
            _draft_tables(sections, folder, part)
            folder.publish(only=part)
    return sections


def _print(sections: Sequence[Section], json_facts: Mapping[str, Any] | None) -> None:
    if json_facts is not None:
        print_json(json_facts, sections)
        return
    for section in sections:
        print_section(section)


def _prices(given: Sequence[str], sources: Sources) -> object:
    """A table, from its path; or one list, from pairs such as fas=125."""
    if len(given) == 1 and ("=" not in given[0] or Path(given[0]).exists()):
        return sources.table("prices", given[0])
    prices: dict[str, float] = {}
    for pair in given:
        grade, _, price = pair.rpartition("=")
        if grade in prices:
            raise DataError(f"{grade} has two prices.")
        try:
            prices[grade] = float(price)
        except ValueError:
            raise DataError(
                f"Write each price as GRADE=PRICE, as in fas=125, not {pair!r}."
            ) from None
    return prices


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
