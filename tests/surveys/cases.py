"""The reference samples, one for each scheme."""

import json

import pandas as pd

import bayesmens as bm
from tests.support import REFERENCE

CASES = json.loads((REFERENCE / "surveys" / "expected.json").read_text())


def case(name, **options):
    """A case's survey and table."""
    design = bm.Design(**CASES[name]["design"])
    survey = bm.Survey("y", design, CASES[name]["estimator"], **options)
    return survey, pd.read_csv(REFERENCE / "surveys" / f"{name}.csv")
