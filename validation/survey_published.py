"""Real surveys, against their published figures and those of R's survey package."""

from dataclasses import replace

import pandas as pd

import bayesmens as bm
from validation.study import Study, main

LIDAR_MEANS = {"mean": 11.39, "stddev": 8.84, "max": 32.68, "q75": 18.03}
SCHOOLS = {"E": 4421, "H": 755, "M": 1018}

# By name: a fit, its row, and the expected estimate and standard error, as printed.
type Cases = dict[str, tuple[bm.Fit, str, str, str]]


def fitted(survey: bm.Survey, table: pd.DataFrame) -> bm.Fit:
    return survey.fit(table, sampler="gibbs", seed=1)


def forests(study: Study) -> Cases:
    eucalyptus, grisons = study.data("eucalyptus_strata"), study.data("grisons")
    eucalyptus["plots"] = eucalyptus["STRATA_AREA"] * 10_000 / eucalyptus["PLOT_AREA"]
    strata = fitted(
        bm.Survey("VWB", bm.Design(stratum="STRATA", population_size="plots")), eucalyptus
    )
    lidar = list(LIDAR_MEANS)
    phases = bm.Survey("tvol", bm.Design(auxiliary=lidar, two_phase=True), "regression")
    known = replace(phases, design=bm.Design(auxiliary=lidar, auxiliary_mean=LIDAR_MEANS))
    clusters = bm.Survey("basal", bm.Design(cluster="cluster"), "ratio_to_size")
    zurich = fitted(clusters, study.data("zurichberg").dropna(subset="basal"))
    acres = bm.Design(stratum="stratum", stratum_weight="acres")
    per_forest = bm.Survey(["tpa", "baa"], replace(acres, auxiliary="forest"), "ratio")
    island = fitted(per_forest, study.data("rhode_island_plots"))
    visits = fitted(bm.Survey(["then", "now"], acres), study.data("rhode_island_remeasured"))
    change = visits.change("then", "now")
    return {
        "eucalyptus, mean": (strata, "mean", "10.6471", "0.23409"),
        "eucalyptus, total": (strata, "total", "4791.18", ""),
        "Grisons, two phases": (fitted(phases, grisons), "mean", "382.2039", ""),
        "Grisons, known means": (
            fitted(known, grisons.dropna(subset="tvol")),
            "mean",
            "376.7426",
            "",
        ),
        "Zürichberg, clusters": (zurich, "mean", "31.898054", f"{1.164349**0.5:.6f}"),
        "Rhode Island, stems per forest acre": (island, "tpa.ratio", "426.71193", "28.833994"),
        "Rhode Island, basal area": (island, "baa.ratio", "122.11778", "3.897785"),
        "Rhode Island, change": (change, "difference", "71.082838", "27.378027"),
        "Rhode Island, ratio of visits": (change, "ratio", "1.0682502", "0.026986"),
    }


def schools(study: Study) -> Cases:
    table, whole = study.data("schools_random"), bm.Design(population_size="fpc")
    by_type = replace(whole, post_stratum="stype", post_stratum_size=SCHOOLS)
    post = fitted(bm.Survey("enroll", by_type), table)
    domains = fitted(bm.Survey("enroll", whole, domain="stype"), table)
    ratio = fitted(bm.Survey("api.stu", replace(whole, auxiliary="enroll"), "ratio"), table)
    districts = bm.Survey("api00", bm.Design(cluster="dnum", cluster_count="fpc"), "ratio_to_size")
    one_stage = fitted(districts, study.data("schools_clusters"))
    design = bm.Design(cluster="dnum", cluster_count="fpc1", cluster_size="fpc2")
    two_stages = fitted(bm.Survey("api00", design), study.data("schools_two_stage"))
    return {
        "schools, post-stratified total": (post, "total", "3605259.4", "122264.3"),
        "schools, domain total": (domains, "total[domain H]", "890666.23", "187717.67"),
        "schools, domain mean": (domains, "mean[domain H]", "1150.36", "117.2019"),
        "schools, ratio": (ratio, "ratio", "0.82535365", "0.010068826"),
        "schools, whole clusters": (one_stage, "mean", "644.1694", "23.542241"),
        "schools, two stages": (two_stages, "mean", "670.81181", "30.099027"),
    }


def as_printed(value: float, expected: str) -> str:
    """To the decimals of the expected figure, or to five digits where there is none."""
    return f"{value:.{len(expected.split('.')[1])}f}" if expected else f"{value:.5g}"


def run(study: Study) -> None:
    rows = {}
    for name, (fit, row, estimate, error) in (forests(study) | schools(study)).items():
        result = fit.compare().loc[row]
        found = as_printed(result["classical", "estimate"], estimate)
        found_error = as_printed(result["classical", "sd"], error)
        study.check(
            found == estimate and error in ("", found_error), f"{name} is {estimate} {error}"
        )
        rows[name] = {
            "classical": found,
            "standard error": found_error,
            "posterior mean": result["bayesian", "estimate"],
            "posterior SD": result["bayesian", "sd"],
        }
    study.table(pd.DataFrame.from_dict(rows, orient="index").rename_axis("survey"))


if __name__ == "__main__":
    main(run)
