"""How a plot changes between two ages. Time t is ln(age / the typical age).

**Sizes.** z is ln dominant height; or ln basal area less its terms in the height and stems of the
same age, which is how the three depart together. With each log measured from the typical visit's,

    dz = (drift + b · (e^(−t/2) − 1) + u · e^(qt) − k · z) dt + σ · e^(qt) dW

is an Ornstein–Uhlenbeck process, and a visit records z with an error of SD ω · e^(qt). u is the
plot's effect and its groups'. A plot's own effect, noise and errors share one random scale, so its
visits are jointly Student-t, and a gross error costs the fit only that plot. With k = 1, q = 0, no
u or ω, and normal noise, this is Clutter's (1963) projection.

**Stems.** The room of one tree, 1 / stems, grows by a gamma process: by a few jumps where its shape
is small, and steadily where it is large. The same added room kills a share of the stems that is
proportional to their number, so loss slows as a stand thins itself. The size of the jumps has an
inverse-gamma scale for each plot.

Both have independent steps that add up, so the law at an age is the same whichever ages are passed.
These functions run on arrays of draws, on tensors, and inside Numba kernels.
"""

from typing import Any, NamedTuple

import numpy as np

# A change in stems below this share is taken as none: no crew counts more finely.
LEAST_CHANGE = 0.002
# The share by which a count rises is log-normal with this SD, and so is the prior on its median.
GAIN_LOG_SD = 1.0
USUAL_GAIN = 0.02
GAIN_CHANCE_PRIOR = 0.5  # both parameters of a beta


class SizeLaw(NamedTuple):
    """b, k, q, σ, the SD of the plots' u, ω, and the degrees of freedom of the plots' scales."""

    inverse_sqrt_age: Any
    rate: Any
    age_power: Any
    sigma: Any
    plot_sd: Any
    visit_sd: Any
    df: Any


class LossLaw(NamedTuple):
    """The power of age in the shape's rate, the typical jump, and how alike the plots' jumps are.

    A jump is a share of the room that a tree had at the plot's first visit.
    """

    age_power: Any
    jump: Any
    df: Any


class Step(NamedTuple):
    """z at the end = carry · z + pull · drift + ageing + reach · u + noise of this ``variance``."""

    carry: Any
    pull: Any
    ageing: Any
    reach: Any
    variance: Any


class Belief(NamedTuple):
    """What a plot's visits say of z, less what the last one saw, and of the plot's effect u.

    These are the means, and the covariances on a plot of the typical scale.
    """

    z: Any
    u: Any
    zz: Any
    zu: Any
    uu: Any


CLUTTER = SizeLaw(
    inverse_sqrt_age=1.0, rate=1.0, age_power=0.0, sigma=1.0, plot_sd=0.0, visit_sd=0.0, df=np.inf
)


def size_step(law: SizeLaw, start: Any, end: Any) -> Step:
    """The exact step of a size between two times."""
    span, scale = end - start, np.exp(law.age_power * end)
    pull = faded(law.rate, span)
    fading = law.rate + law.age_power
    reach = faded(fading, span)
    return Step(
        1 - law.rate * pull,
        pull,
        law.inverse_sqrt_age * (np.exp(-end / 2) * faded(law.rate - 0.5, span) - pull),
        scale * reach,
        (law.sigma * scale) ** 2 * reach * (1 - fading * reach / 2),  # faded at twice the rate
    )


def visit_variance(law: SizeLaw, time: Any) -> Any:
    """The variance of a visit's error, on a plot of the typical scale."""
    return law.visit_sd**2 * np.exp(2 * law.age_power * time)


def first_belief(law: SizeLaw, time: Any, group_effects: Any) -> Belief:
    """At a plot's first visit, which is taken as given."""
    return Belief(0.0, group_effects, visit_variance(law, time), 0.0, law.plot_sd**2)


def next_belief(
    belief: Belief, law: SizeLaw, start: Any, end: Any, drift: Any, left: Any, seen: Any
) -> tuple[Belief, Any, Any]:
    """Kalman's step from a visit that ``left`` one z to the next, at which another was ``seen``.

    It also gives how far that was from what was expected, and the variance of this.
    """
    z, u, zz, zu, uu = belief
    carry, pull, ageing, reach, variance = size_step(law, start, end)
    surprise = seen - (carry * (left + z) + pull * drift + ageing + reach * u)
    zz = carry**2 * zz + 2 * carry * reach * zu + reach**2 * uu + variance
    zu = carry * zu + reach * uu
    error = visit_variance(law, end)
    spread = zz + error + 1e-300
    weight, doubt = zu / spread, error / spread
    belief = Belief(
        -doubt * surprise, u + weight * surprise, doubt * zz, doubt * zu, uu - weight * zu
    )
    return belief, surprise, spread


def loss_shape(law: LossLaw, log_rate: Any, start: Any, end: Any) -> Any:
    """The shape of the gamma variable by which a tree's room grows between two times."""
    return np.exp(log_rate + law.age_power * end) * faded(law.age_power, end - start)


def faded(rate: Any, span: Any) -> Any:
    """The integral of exp(−rate · s) over the span."""
    rate = rate + 1e-30  # at zero the limit is the span
    return -np.expm1(-rate * span) / rate
