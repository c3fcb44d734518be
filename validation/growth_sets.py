"""The real sets of remeasured plots, under the library's names."""

import pandas as pd

from validation.study import Study

COLUMNS = {
    "eucalyptus_survival": {
        "talhao": "stand",
        "parcela": "plot",
        "idade": "age",
        "hdom": "dominant_height",
        "nfustes": "stems",
        "ab": "basal_area",
        "vtcc": "volume",
    },
    "minas_plots": {"age_months": "age"},
    "minas_heights": {"stratum": "stand", "age_months": "age"},
    "swedish_pine_plots": {"site": "stand", "age_breast_height": "age"},
}
_KEPT = ("stand", "plot", "age", "dominant_height", "stems", "basal_area", "volume")


def remeasured(study: Study, name: str) -> pd.DataFrame:
    """The plots that were seen more than once, but for labels that have two rows at one age."""
    table = study.data(name).rename(columns=COLUMNS[name]).filter(_KEPT)
    ambiguous = table.loc[table.duplicated(["plot", "age"], keep=False), "plot"]
    table = table[~table["plot"].isin(ambiguous) & table["plot"].duplicated(keep=False)]
    return table.sort_values(["plot", "age"]).reset_index(drop=True)
