import base64
import csv
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import bayesmens as bm
from bayesmens.report.export import as_records
from tests.support import short_run

LABELS = ["<script>alert(1)</script>", "=1+1", r"$\frac{$ 松"]


class Page(HTMLParser):
    """A report as a browser takes it apart."""

    def __init__(self, fit, folder, **options):
        super().__init__()
        self.tags, self.addresses, self.text = set(), [], ""
        bm.report.write_report(fit, folder / "report.html", **options)
        self.feed((folder / "report.html").read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.addresses += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data

    @property
    def images(self):
        return [ElementTree.fromstring(base64.b64decode(a.split(",")[1])) for a in self.addresses]


def test_a_report_has_every_part_and_needs_no_other_file(cherry, tmp_path):
    page = Page(cherry, tmp_path)
    for words in (
        "From 31 trees",
        "ft³ per in²·ft (95% interval 0.0019",
        "They do not include",
        "0.002102",  # the least-squares slope
        "no sign of poor convergence",
        "b1 ~ Normal(mean=0.002, sd=6e-05)",
        "seed 1",
        f"bayesmens {bm.__version__}",
    ):
        assert words in page.text
    assert len(page.images) == 6
    assert all(address.startswith("data:") for address in page.addresses)
    assert not page.tags & {"script", "link", "iframe"}


def test_labels_stay_text_and_a_short_run_is_called_out(tmp_path):
    units = pd.DataFrame(
        {"s": np.repeat(LABELS, 8), "y": np.random.default_rng(1).normal(9, 1, 24)}
    )
    with short_run():
        model = bm.Survey("y", bm.Design(stratum="s", population_size=100))
        fit = model.fit(units, sampler="exact", draws=20, seed=1)
    section = bm.report.Section("x", LABELS[0], pd.DataFrame({LABELS[0]: LABELS}), LABELS)
    texts = {"title": LABELS[0], "note": LABELS[0], "warnings": LABELS}
    page = Page(fit, tmp_path, sections=[section], **texts)
    assert "script" not in page.tags
    drawn = "".join(text for image in page.images for text in image.itertext())
    assert all(f"mean[{label}]" in page.text and label in drawn for label in LABELS)
    assert page.text.index("may not have converged") < page.text.index("The result")


def test_a_fit_saved_without_its_data_has_a_report(cherry, tmp_path):
    cherry.save(tmp_path / "fit.nc", data=False)
    page = Page(bm.load(tmp_path / "fit.nc"), tmp_path, prob=0.8)
    assert "80% interval" in page.text
    assert "Does the model fit?" not in page.text


def test_a_census_has_a_report(tmp_path):
    model = bm.Survey("y", bm.Design(population_size=8))
    fit = model.fit({"y": range(1, 9)}, sampler="exact", seed=1)
    assert "total is 36 (95% interval 36 to 36)" in Page(fit, tmp_path).text


def test_a_spreadsheet_finds_no_formula_in_a_csv(tmp_path):
    formulas = ["=1+1", "+1", "-A1", "@SUM(A1)", "\t=1", " =1"]
    table = pd.DataFrame({"=x": -1.5, "note": 'a,"b";=1'}, index=pd.Index(formulas, name="plot"))
    bm.report.write_csv(table, tmp_path / "t.csv")
    with open(tmp_path / "t.csv", encoding="utf-8-sig", newline="") as file:
        header, *rows = csv.reader(file)
    assert header == ["plot", "'=x", "note"]
    assert rows == [[f"'{formula}", "-1.5", 'a,"b";=1'] for formula in formulas]


def test_json_has_null_for_what_is_not_finite():
    records = as_records(pd.DataFrame({"x": [1.5, np.nan, np.inf]}))
    assert records == [{"x": 1.5}, {"x": None}, {"x": None}]


def test_a_report_is_refused_for_a_model_or_a_missing_folder(cherry, tmp_path):
    with pytest.raises(bm.DataError, match="needs a fit"):
        bm.report.write_report(cherry.model, tmp_path / "report.html")
    with pytest.raises(bm.DataError, match="folder does not exist"):
        bm.report.write_report(cherry, tmp_path / "absent" / "report.html")
