"""Any table, written in any supported way, comes back equal or is refused. All are simulated."""

import csv
import io
import random
import warnings

import pandas as pd

import bayesmens as bm
from tests.tables.writers import write_ods, write_xlsx

LABELS = {
    "plot": lambda rng, i: f"{i // 3 + 1:03}",
    "Punto": lambda rng, i: f"P{i + 1}",
    "species": lambda rng, i: rng.choice(["Épicéa", "Scots pine", "NA", "Oak", "Сосна"]),
    "Zone": lambda rng, i: rng.choice(["Buffer area", "Core", "Edge"]),
    "notes": lambda rng, i: rng.choice(
        [None, None, "wet, steep; rocky", 'a 5" scar', "a, b\nc, d"]
    ),
}
NUMBERS = {
    "tree": lambda rng, i: i + 1,
    "DBH (cm)": lambda rng, i: round(rng.uniform(5, 60), 1),
    "Höhe": lambda rng, i: rng.choice([None, *[round(rng.uniform(3, 40), 2)] * 4]),
    "stems": lambda rng, i: rng.randint(100, 999) + 1000 * (i % 2),
    "volume": lambda rng, i: round(rng.uniform(0.01, 4), 3),
    "slope": lambda rng, i: rng.gauss(0, 10),
    "count": lambda rng, i: rng.randint(0, 4),
}
TITLES = [[], [], [["Felled trees"], ["Compartment 12"]], [["Cruise of May 2024"], []]]


def simulated_table(rng):
    names = rng.sample(list(LABELS), rng.randint(0, 3)) + rng.sample(
        list(NUMBERS), rng.randint(2, 4)
    )
    rng.shuffle(names)
    makers = LABELS | NUMBERS
    return names, [[makers[name](rng, i) for name in names] for i in range(rng.randint(3, 30))]


def write_text(path, rows, rng):
    separator, decimal = rng.choice(",;\t|"), rng.choice(".,")
    thousands = rng.choice(["", "", " ", "," if decimal == "." else "."])

    def text(cell):
        if cell is None or isinstance(cell, str):
            return cell
        return f"{cell:_}".replace(".", decimal).replace("_", thousands)

    out = io.StringIO()
    quoting = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    ending = rng.choice(["\n", "\r\n"])
    writer = csv.writer(out, delimiter=separator, quoting=quoting, lineterminator=ending)
    writer.writerows([list(map(text, row)) for row in rows])
    path.write_bytes(out.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"])))


def outcome(path, seed):
    """Whether the table was equal or refused. Anything else fails."""
    rng = random.Random(seed)
    names, rows = simulated_table(rng)
    way = rng.choice(["text"] * 5 + ["xlsx", "ods", "parquet"])
    sheet = [*rng.choice(TITLES), names, *rows]
    if way == "parquet":
        pd.DataFrame(rows, columns=names).to_parquet(path)
    elif way == "text":
        write_text(path, sheet, rng)
    else:
        (write_xlsx if way == "xlsx" else write_ods)(path, sheet)
    try:
        with warnings.catch_warnings(action="ignore", category=bm.DataWarning):
            table = bm.read_table(path)
    except bm.DataError:
        return "refused"
    expected = pd.DataFrame(rows, columns=names)
    cells = [frame.astype(object).where(frame.notna(), None) for frame in (table, expected)]
    for name in set(names) & set(NUMBERS) & set(table):
        cells = [frame.astype({name: float}) for frame in cells]
    pd.testing.assert_frame_equal(*cells, rtol=1e-14, atol=0, obj=f"seed {seed}, {way}")
    return "equal"


def test_a_table_comes_back_equal_or_is_refused(tmp_path):
    outcomes = [outcome(tmp_path / "table", seed) for seed in range(100)]
    assert outcomes.count("refused") <= 10  # to refuse everything would pass otherwise
