"""A domain's mean, from the regression's parameters. It runs on arrays and on PyMC's tensors.

The plots that were measured count as they are. The rest follow the line, with the domain's effect
and with the mean of their own errors, which is zero if they are infinitely many.
"""

from typing import Any

import numpy as np

from bayesmens.surveys.small_areas.data import Areas


def domain_means(
    areas: Areas, known_means: Any, coefficients: Any, effects: Any, scales: Any, unseen: Any
) -> Any:
    """Each domain's mean, along the last axis.

    ``effects`` are the sampled domains', and ``scales`` are σ and τ. ``unseen`` has a standard
    normal for each domain, for what no plot shows: the other plots' errors, and an unknown effect.
    """
    sigma, domain_sd = scales
    measured, is_sampled = areas.counts / areas.sizes, areas.counts > 0
    on_line = known_means - measured[:, None] * areas.means(areas.design)
    own = np.maximum(np.cumsum(is_sampled) - 1, 0)
    means = coefficients @ on_line.T + measured * areas.means(areas.response)
    means += effects[..., own] * (is_sampled * (1 - measured))
    of_plots = sigma * np.sqrt((1 - measured) / areas.sizes)
    # The small constant keeps the root's slope finite where a domain has nothing unseen.
    return means + unseen * (of_plots**2 + domain_sd**2 * ~is_sampled + 1e-300) ** 0.5
