"""Which estimators a design allows, and what each pair is called."""

from bayesmens.errors import DataError, check_choice, listing
from bayesmens.surveys.design import Design, as_tuple

ESTIMATORS = ("mean", "ratio", "regression", "ratio_to_size")


def estimates_denominator(design: Design, estimator: str) -> bool:
    """Whether a ratio's x is known only where y is, which leaves the ratio and no total."""
    knows_x = design.auxiliary_total is not None or design.auxiliary_mean is not None
    return estimator == "ratio" and not knows_x and not design.two_phase


def estimator_of_means(design: Design, estimator: str) -> str:
    """The estimator that gives the population's mean of one column."""
    has_clusters = design.cluster is not None and design.probability is None
    if estimates_denominator(design, estimator):
        return "ratio_to_size" if has_clusters and _lacks(design) else "mean"
    if estimator == "mean" and has_clusters and design.population_size is None:
        return "mean" if design.cluster_size is None else "ratio_to_size"
    return estimator


def scheme_name(design: Design, estimator: str) -> str:
    """Such as "stratified sampling with the ratio estimator"."""
    features = {
        "post-stratified": design.post_stratum is not None,
        "stratified": design.stratum is not None,
        "two-stage": design.cluster is not None,
        "two-phase": design.two_phase,
        "systematic": design.systematic,
        "PPS": design.probability is not None,
    }
    words = " ".join(word for word, holds in features.items() if holds) or "simple random"
    if estimates_denominator(design, estimator):
        return f"{words} sampling with the ratio of two estimated totals"
    kind = estimator_of_means(design, estimator).replace("_", "-")
    return f"{words} sampling with the {kind} estimator"


def scheme_number(design: Design, estimator: str) -> int | None:
    """The number in Jayaraman (1996), a sum of powers of two; None if that lacks the scheme."""
    kind = estimator_of_means(design, estimator)
    if design.post_stratum or kind == "ratio_to_size" or estimates_denominator(design, estimator):
        return None
    features = {
        1: design.systematic,
        2: design.probability is not None,
        4: kind != "mean" and not design.two_phase,
        8: design.two_phase,
        16: design.cluster is not None,
        32: design.stratum is not None,
    }
    return 1 + sum(value for value, holds in features.items() if holds)


def check_scheme(design: Design, estimator: str) -> None:
    """Refuse a pair that has no estimator."""
    check_choice("estimator", estimator, ESTIMATORS)
    if problem := _problem(design, estimator):
        raise DataError(f"There is no estimator for {scheme_name(design, estimator)}. {problem}")


def _problem(design: Design, estimator: str) -> str | None:
    kind = estimator_of_means(design, estimator)
    uses_x, is_pps = kind in ("ratio", "regression"), design.probability is not None
    knows_x = design.auxiliary_total is not None or design.auxiliary_mean is not None
    problems = {
        "Selection is either systematic or by probability.": design.systematic and is_pps,
        "Ratio and regression need random selection; use estimator='mean'.": (
            uses_x and (design.systematic or is_pps)
        ),
        "Two phases need estimator='ratio' or 'regression'.": design.two_phase and not uses_x,
        "Two stages allow estimator='mean', 'ratio_to_size' or 'ratio'.": (
            design.cluster is not None and kind == "regression"
        ),
        "The design must name a cluster.": kind == "ratio_to_size" and design.cluster is None,
        "Unequal probabilities already allow for size; use estimator='mean'.": (
            kind == "ratio_to_size" and is_pps
        ),
        "The design must name an auxiliary.": (
            estimator in ("ratio", "regression") and design.auxiliary is None
        ),
        "A ratio takes one auxiliary; use estimator='regression' for several.": (
            estimator == "ratio" and len(as_tuple(design.auxiliary)) > 1
        ),
        "The design needs auxiliary_total, auxiliary_mean or two_phase=True.": (
            uses_x and not design.two_phase and not knows_x
        ),
        "Post-strata take the place of a known or first-phase auxiliary; use one or the other.": (
            uses_x and design.post_stratum is not None
        ),
    }
    found = next((problem for problem, holds in problems.items() if holds), None)
    if found or design.cluster is None or kind == "ratio_to_size":
        return found
    missing = _lacks(design)
    if design.population_size is None:
        missing = ["cluster_size"] if design.cluster_count and not design.cluster_size else []
    if not missing:
        return None
    advice = "" if is_pps or uses_x else " Or, for whole clusters, use estimator='ratio_to_size'."
    return f"The design also needs {listing(missing)}.{advice}"


def _lacks(design: Design) -> list[str]:
    """What a design with clusters lacks, of what expands a cluster to the population."""
    needed = ["population_size", "cluster_size"]
    if design.probability is None:
        needed.append("cluster_count")
    return [name for name in needed if getattr(design, name) is None]
