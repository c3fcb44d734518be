"""Stand yield by diameter distribution, and the Weibull of one measured stand."""

from bayesmens.stands.bmom.fit import BmomFit
from bayesmens.stands.bmom.prediction import BmomPrediction
from bayesmens.stands.classical import YieldClassical
from bayesmens.stands.cross_validation import CrossValidation
from bayesmens.stands.curve import YieldCurve
from bayesmens.stands.diameters import DiameterDistribution
from bayesmens.stands.diameters.fit import DiameterFit
from bayesmens.stands.fit import YieldFit
from bayesmens.stands.model import YieldModel
from bayesmens.stands.prediction import StandPrediction, StandTable
from bayesmens.stands.weibull import RecoveredWeibull, recover_weibull

__all__ = [
    "BmomFit",
    "BmomPrediction",
    "CrossValidation",
    "DiameterDistribution",
    "DiameterFit",
    "RecoveredWeibull",
    "StandPrediction",
    "StandTable",
    "YieldClassical",
    "YieldCurve",
    "YieldFit",
    "YieldModel",
    "recover_weibull",
]
