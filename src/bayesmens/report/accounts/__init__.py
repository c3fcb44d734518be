"""Each family's fit in words."""

from typing import Any

from bayesmens.errors import DataError
from bayesmens.inference.fit import Fit
from bayesmens.report.accounts.account import Account
from bayesmens.report.accounts.cruise import CruiseAccount
from bayesmens.report.accounts.equations import EquationAccount
from bayesmens.report.accounts.grades import GradeAccount
from bayesmens.report.accounts.nested import DoubleSamplingAccount, NestedAccount, UndercountAccount
from bayesmens.report.accounts.stands import DiameterAccount, YieldAccount
from bayesmens.report.accounts.surveys import SurveyAccount
from bayesmens.tables.options import probability

_ACCOUNTS: dict[str, type[Account[Any]]] = {
    "TreeEquation": EquationAccount,
    "YieldModel": YieldAccount,
    "DiameterDistribution": DiameterAccount,
    "Survey": SurveyAccount,
    "Cruise": CruiseAccount,
    "NestedSurvey": NestedAccount,
    "DoubleSampling": DoubleSamplingAccount,
    "Undercount": UndercountAccount,
    "GradeYield": GradeAccount,
}


def account_of(fit: Fit, prob: float = 0.95) -> Account[Any]:
    """The account of a fit; a model with none of its own gets the general one."""
    if not isinstance(fit, Fit):
        raise DataError(f"This needs a fit, the result of model.fit, not a {type(fit).__name__}.")
    return _ACCOUNTS.get(type(fit.model).__name__, Account)(fit, probability("prob", prob))
