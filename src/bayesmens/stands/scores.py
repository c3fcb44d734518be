"""Each equation's leave-one-out score."""

import warnings

import pandas as pd
import xarray as xr


def loo_table(tree: xr.DataTree) -> pd.DataFrame:
    """ArviZ's LOO for each variable of the ``log_likelihood`` group."""
    from arviz_stats import loo

    rows = {}
    for name in tree["log_likelihood"].data_vars:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Estimated shape parameter")  # counted in the table
            score = loo(tree, var_name=name, pointwise=True)
        rows[name] = {
            "rows": score.n_data_points,
            "elpd": score.elpd,
            "se": score.se,
            "unreliable": int((score.pareto_k > score.good_k).sum()),
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("equation")
