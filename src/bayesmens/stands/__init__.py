"""Stand yield by diameter distribution, the growth of a measured stand, and its Weibull."""

from bayesmens.stands.bmom.fit import BmomFit
from bayesmens.stands.bmom.prediction import BmomPrediction
from bayesmens.stands.classical import YieldClassical
from bayesmens.stands.curve import YieldCurve
from bayesmens.stands.diameters import DiameterDistribution
from bayesmens.stands.diameters.fit import DiameterFit
from bayesmens.stands.fit import YieldFit
from bayesmens.stands.growth.classical import GrowthClassical
from bayesmens.stands.growth.fit import GrowthFit
from bayesmens.stands.growth.model import GrowthModel
from bayesmens.stands.growth.prediction import GrowthCurve
from bayesmens.stands.model import YieldModel
from bayesmens.stands.prediction import StandPrediction, StandTable
from bayesmens.stands.rotation import Rotation
from bayesmens.stands.weibull import RecoveredWeibull, recover_weibull

__all__ = [
    "BmomFit",
    "BmomPrediction",
    "DiameterDistribution",
    "DiameterFit",
    "GrowthClassical",
    "GrowthCurve",
    "GrowthFit",
    "GrowthModel",
    "RecoveredWeibull",
    "Rotation",
    "StandPrediction",
    "StandTable",
    "YieldClassical",
    "YieldCurve",
    "YieldFit",
    "YieldModel",
    "recover_weibull",
]
