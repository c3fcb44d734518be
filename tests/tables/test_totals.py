"""Summary rows, on simulated plots. The statistics come from the standard library."""

import statistics

import numpy as np
import pytest

import bayesmens as bm

VOLUMES = [110, 95, 130, 121, 88, 140, 102, 117, 99, 125, 108, 133]
HEIGHTS = [18.2, 16.9, 21.4, 20.3, 15.1, 22.8, 17.7, 19.6, 16.4, 21.0, 18.8, 22.1]
BLOCKS = {block: slice(4 * i, 4 * i + 4) for i, block in enumerate("ABC")}
PLOTS = [f"P{i},{v},{h}" for i, (v, h) in enumerate(zip(VOLUMES, HEIGHTS, strict=True), 1)]
NAMES = "Ash Beech Cedar Elm Fir Hazel Larch Lime Maple Oak Pine Yew".split()  # noqa: SIM905
MEAN, SD = statistics.mean, statistics.stdev


def lines(*rows):
    return "\n".join(rows) + "\n"


def summary(label, statistic, rows=slice(None)):
    return f"{label},{statistic(VOLUMES[rows]):.1f},{statistic(HEIGHTS[rows]):.2f}"


def left_out(read, text, where=""):
    with pytest.warns(bm.DataWarning, match=f"Left out the totals in .*{where}"):
        table = read(text)
    assert list(table["volume"]) == VOLUMES
    return table


@pytest.mark.parametrize("label", ["{} Total", "Block {} total", "", "{}", "{} 汇总", "Samtals {}"])
@pytest.mark.parametrize("grand", [[], [f"Alls,{sum(VOLUMES)}"]])
def test_subtotals_are_left_out_whatever_their_label(read, label, grand):
    rows = []
    for block, part in BLOCKS.items():
        rows += [f"{block},{volume}" for volume in VOLUMES[part]]
        rows.append(f"{label.format(block)},{sum(VOLUMES[part])}")
    left_out(read, lines("block,volume", *rows, *grand), "lines 6, 11, 16")


@pytest.mark.parametrize("kinds", [[sum], [MEAN], [MEAN, SD], [sum, MEAN, min, max]])
@pytest.mark.parametrize("above", [False, True])
def test_any_summaries_may_stand_below_or_above_each_block(read, kinds, above):
    rows = []
    for part in BLOCKS.values():
        labels = ["Meðal", "Frávik", "Lægst", "Hæst"]
        summaries = [summary(label, kind, part) for label, kind in zip(labels, kinds, strict=False)]
        rows += summaries + PLOTS[part] if above else PLOTS[part] + summaries
    left_out(read, lines("plot,volume,height", *rows))


def test_subtotals_of_subtotals(read):
    rows = []
    for stand, halves in (("N", (0, 3)), ("S", (6, 9))):
        for start in halves:
            part = VOLUMES[start : start + 3]
            rows += [*(f"{stand},{start},{v}" for v in part), f"{stand},,{sum(part)}"]
        rows.append(f"{stand} Ergebnis,,{sum(VOLUMES[halves[0] : halves[0] + 6])}")
    left_out(read, lines("stand,block,volume", *rows, f"Gesamtergebnis,,{sum(VOLUMES)}"))


@pytest.mark.parametrize("label", ["Keskiarvo", "Alls", "ჯამი", "", "All plots (n = 12)"])
@pytest.mark.parametrize("statistic", [sum, MEAN, SD, statistics.variance, statistics.median])
def test_a_last_row_is_known_by_its_arithmetic(read, label, statistic):
    left_out(read, lines("plot,volume,height", *PLOTS, summary(label, statistic)), "line 14")


@pytest.mark.parametrize("labels", [[f"P{i}" for i in range(12)], range(1, 13), NAMES])
def test_a_block_of_statistics_is_left_out_whole(read, labels):
    rows = [f"{label},{volume}" for label, volume in zip(labels, VOLUMES, strict=True)]
    last = ["Fjöldi,12", "Meðaltal,114", f"Frávik,{SD(VOLUMES):.2f}", "Lægst,88", "Hæst,140"]
    left_out(read, lines("plot,volume", *rows, *last), "lines 14, 15, 16, 17, 18")


@pytest.mark.parametrize("last", ["Max,140", "Mínimo,88", "平均,114", "Moyenne générale,114"])
def test_a_known_word_needs_little_proof(read, last):
    rows = [f"{name},{volume}" for name, volume in zip(NAMES, VOLUMES, strict=True)]
    left_out(read, lines("stand,volume", *rows, last))


def test_a_row_may_mix_a_count_a_sum_and_a_mean_or_stand_first(read):
    mixed = f"12,{sum(VOLUMES)},{MEAN(HEIGHTS):.1f}"
    left_out(read, lines("plot,volume,height", *PLOTS, mixed))
    left_out(read, lines("plot,volume,height", summary("Alls", sum), *PLOTS), "line 2")


def test_with_little_proof_a_row_is_kept_and_named(read):
    rows = [row.rsplit(",", 1)[0] for row in PLOTS]
    with pytest.warns(bm.DataWarning, match="Read as data.*line 14"):
        assert len(read(lines("plot,volume", *rows, "Hæst,140"))) == 13
    with pytest.warns(bm.DataWarning, match="Read as data.*line 3"):
        assert len(read(lines("plot,volume", "A,1", "A Total,7", "B,2", "C,9"))) == 4


def test_a_row_among_totals_that_matches_nothing_is_refused(read):
    text = lines("plot,volume,height", *PLOTS, summary("Mean", MEAN), "Per ha,2850,3.3")
    with pytest.raises(bm.DataError, match="'Per ha' in line 15.*keep_totals"):
        read(text)
    assert len(read(text, keep_totals=True)) == 14


@pytest.mark.parametrize("last", ["P13,114", "12b,114", "P13,140", "Extra,101", "SE,95"])
def test_data_that_tie_with_a_statistic_stay_quiet(read, last):
    rows = [row.rsplit(",", 1)[0] for row in PLOTS]
    assert len(read(lines("plot,volume", *rows, last))) == 13


def test_simulated_clean_tables_lose_no_row_and_draw_no_warning(read):
    rng = np.random.default_rng(0)
    for _ in range(25):
        count = rng.integers(5, 40)
        species = rng.choice(["Oak", "Scots pine", "Elm", ""], count, p=[0.5, 0.3, 0.1, 0.1])
        columns = np.arange(count) // 4, species, rng.poisson(2, count), rng.poisson(25, count)
        rows = [",".join(map(str, row)) for row in zip(*columns, strict=True)]
        assert len(read(lines("plot,species,count,dbh", *rows))) == count
