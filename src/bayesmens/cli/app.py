"""The commands and their options. The library is imported only once a command runs."""

import re
import sys
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import Annotated, NoReturn

import typer
from typer import Argument, Option

from bayesmens._version import __version__
from bayesmens.errors import DataError, check_choice
from bayesmens.registry import FAMILIES

_BAD_INPUT = 2

# Plain help, because Rich takes longer to import than all the rest.
app = typer.Typer(
    help="Bayesian forest mensuration. Start with: bayesmens init",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

FitFile = Annotated[Path, Argument(metavar="FIT", help="A saved fit, or the folder that has one.")]
AsJson = Annotated[bool, Option("--json", help="Print one JSON object in place of the tables.")]
Probability = Annotated[float, Option(help="The probability of the intervals.")]
TablesFolder = Annotated[Path | None, Option(metavar="DIR", help="Write CSV tables here.")]
Seed = Annotated[int | None, Option(help="The same seed gives the same draws.")]


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Run the command line. It exits with 0 on success, and with 2 on bad input."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # an old code page has no m³ or σ
    try:
        app(None if arguments is None else list(arguments), prog_name="bayesmens")
    except DataError as error:
        print(f"error: {_for_model_files(str(error))}", file=sys.stderr)
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        print(f"error: {place}{error.strerror or error}", file=sys.stderr)
    except MemoryError:
        print("error: There is not enough memory. Ask for fewer draws or rows.", file=sys.stderr)
    sys.exit(_BAD_INPUT)


def _for_model_files(message: str) -> str:
    """The library's advice on column names is written for Python."""
    pattern = r"pass columns=\{'(.+?)': 'its name'\}"
    return re.sub(pattern, r'put \1 = "its name" under [columns] in the model file', message)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"bayesmens {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, Option("--version", callback=_print_version, help="Show the version and exit.")
    ] = False,
) -> None:
    pass


@app.command()
def init(
    file: Annotated[Path, Argument(metavar="[FILE]", help="Where to write.")] = Path("model.toml"),
    model: Annotated[str, Option(metavar="KIND", help=f"{', '.join(FAMILIES)}.")] = "equation",
    force: Annotated[bool, Option("--force", help="Replace the file if it exists.")] = False,
) -> None:
    """Write a commented model file that runs as it is."""
    if str(file) in FAMILIES:
        raise DataError(
            f"{file} is a kind of model, not a file. Use: bayesmens init --model {file}"
        )
    check_choice("kind of model", model, FAMILIES)
    if file.exists() and not force:
        raise DataError(f"{file} exists already. Name another file, or pass --force.")
    file.write_bytes(import_module(FAMILIES[model]).FAMILY.example.encode())
    print(f"Wrote {file}. Try it with: bayesmens run {file}", file=sys.stderr)


@app.command()
def run(
    file: Annotated[Path, Argument(metavar="MODEL.toml", help="A model file.")],
    sampler: Annotated[str | None, Option(metavar="NAME", help="nuts, gibbs or exact.")] = None,
    seed: Seed = None,
    draws: Annotated[int | None, Option(help="Draws to keep in each chain.")] = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Write the fit, CSV tables and a report here.")
    ] = None,
    as_json: AsJson = False,
    cores: Annotated[int | None, Option(help="The cores to use; by default all.")] = None,
) -> None:
    """Fit a model file, and print its results."""
    from bayesmens.cli import commands

    given = {"sampler": sampler, "seed": seed, "draws": draws, "cores": cores}
    commands.run(file, {k: v for k, v in given.items() if v is not None}, out, as_json)


@app.command()
def predict(
    fit: FitFile,
    table: Annotated[Path, Argument(metavar="TABLE", help="The trees, stands or logs.")],
    target: Annotated[str, Option(metavar="NAME", help="new, mean or median.")] = "new",
    total: Annotated[bool, Option("--total", help="Also add the rows up.")] = False,
    weights: Annotated[
        str | None, Option(metavar="COLUMN", help="Add the rows up with these weights.")
    ] = None,
    prob: Probability = 0.95,
    seed: Seed = None,
    out: TablesFolder = None,
    as_json: AsJson = False,
    sheet: Annotated[str | None, Option(metavar="NAME", help="A workbook's sheet.")] = None,
    encoding: Annotated[str | None, Option(metavar="NAME", help="Such as cp1251.")] = None,
    decimal: Annotated[str | None, Option(metavar="MARK", help="A point or a comma.")] = None,
) -> None:
    """Predict the rows of a table from a saved fit."""
    from bayesmens.cli import commands

    source = {"file": str(table), "sheet": sheet, "encoding": encoding, "decimal": decimal}
    options = {"target": target, "total": total, "weights": weights}
    commands.predict(fit, source, options, prob, seed, out, as_json)


@app.command()
def value(
    fit: FitFile,
    prices: Annotated[
        list[str],
        Argument(metavar="PRICES", help="A table of price lists, or GRADE=PRICE for each grade."),
    ],
    base: Annotated[
        str | None, Option(metavar="GRADE", help="Also give the quality index against this grade.")
    ] = None,
    prob: Probability = 0.95,
    out: TablesFolder = None,
    as_json: AsJson = False,
) -> None:
    """Apply new prices to a saved fit of log grades."""
    from bayesmens.cli import commands

    commands.value(fit, prices, base, prob, out, as_json)


@app.command()
def diagnose(fit: FitFile, as_json: AsJson = False) -> None:
    """Say whether a saved fit has converged."""
    from bayesmens.cli import commands

    commands.diagnose(fit, as_json)
