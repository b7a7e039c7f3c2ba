"""Bayesian multi-objective optimisation towards a target, as pymoo algorithms."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pymoo_mei.algorithms.asynchronous import minimize_async
    from pymoo_mei.algorithms.mei import EHI, MEI, QMEI
    from pymoo_mei.algorithms.termination import LineUncertaintyTermination
    from pymoo_mei.campaign.journal.journal import read_journal
    from pymoo_mei.campaign.journal.journal_file import JournalError
    from pymoo_mei.experiments.comparison import compare
    from pymoo_mei.study import Study
    from pymoo_mei.surrogate.estimator import GaussianProcess

__all__ = [
    "EHI",
    "MEI",
    "QMEI",
    "GaussianProcess",
    "JournalError",
    "LineUncertaintyTermination",
    "Study",
    "compare",
    "minimize_async",
    "read_journal",
]

# Loaded on first use, so that a plain run pays for neither scikit-learn nor matplotlib.
_HOMES = {
    "EHI": "algorithms.mei",
    "MEI": "algorithms.mei",
    "QMEI": "algorithms.mei",
    "GaussianProcess": "surrogate.estimator",
    "JournalError": "campaign.journal.journal_file",
    "LineUncertaintyTermination": "algorithms.termination",
    "Study": "study",
    "compare": "experiments.comparison",
    "minimize_async": "algorithms.asynchronous",
    "read_journal": "campaign.journal.journal",
}
_MODULES = ("criteria", "metrics", "plotting", "problems")


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"{__name__}.{name}")
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, *_MODULES])
