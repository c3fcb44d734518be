"""The phases of one NUTS fit in a new process."""

import json
from importlib import import_module
from timeit import timeit


def phases() -> dict[str, float]:
    seconds = {"importing nutpie and ArviZ": timeit(lambda: import_module("nutpie"), number=1)}

    from bayesmens.equations.data import as_regression, read_felled
    from bayesmens.inference.linear.sparse.nuts import SparseDensity
    from bayesmens.inference.run import Run
    from validation.timed.cherry import cherry_trees, equation

    model, trees, fits = equation(), cherry_trees(31), []
    target = as_regression(model, read_felled(model, model.table(trees)))
    seconds["loading the density's machine code"] = timeit(lambda: SparseDensity(target), number=1)
    run = Run("nuts", 1000, 4, 1)
    seconds["sampling"] = timeit(lambda: fits.append(model.sample(run, trees)), number=1)
    return seconds | {"diagnostics": timeit(fits[0].diagnostics, number=1)}


if __name__ == "__main__":
    print(json.dumps(phases()))
