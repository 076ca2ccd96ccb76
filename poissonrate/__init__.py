"""Poisson rate regression: from follow-up and a formula to rates, risks and cumulative incidence.

The names in ``__all__`` are the public interface. The modules behind them may change.
"""

from poissonrate import datasets
from poissonrate._version import __version__
from poissonrate.classical import binomial, convert
from poissonrate.classical._comparisons import rate_difference, rate_ratio
from poissonrate.classical._rate_table import rate_table
from poissonrate.classical._rates import rate, rate_profile
from poissonrate.classical._smr import smr
from poissonrate.classical._standardize import standardized_rate, standardized_rate_ratio
from poissonrate.classical._standards import standard_population
from poissonrate.classical.survival._life_table import life_table
from poissonrate.classical.survival._net_counts import net_survival_from_counts
from poissonrate.classical.survival._net_survival import crude_probabilities, net_survival
from poissonrate.classical.survival._nonparametric import aalen_johansen, kaplan_meier, nelson_aalen
from poissonrate.curves._competing import CompetingRisks
from poissonrate.curves._hazard import Hazard
from poissonrate.curves._lifetime_lost import lifetime_lost
from poissonrate.curves._multistate import MultiState
from poissonrate.errors import DataError, DataWarning, FitError, FitWarning, FormulaError
from poissonrate.followup._followup import FollowUp
from poissonrate.io._saving import load
from poissonrate.io.reading._reading import read_table
from poissonrate.model._causes import fit_causes
from poissonrate.model._compare import compare
from poissonrate.model._fine_gray import fine_gray
from poissonrate.model._fit import fit
from poissonrate.model._newdata_grid import grid
from poissonrate.model._ratefit import RateFit
from poissonrate.model.profiled._cox import cox
from poissonrate.model.transitions._fitting import fit_transitions
from poissonrate.reference._reference_rates import ReferenceRates

# From here on the attribute `report` is the function, and no longer the subpackage.
from poissonrate.report._page import report
from poissonrate.report._table import table

__all__ = [
    "CompetingRisks",
    "DataError",
    "DataWarning",
    "FitError",
    "FitWarning",
    "FollowUp",
    "FormulaError",
    "Hazard",
    "MultiState",
    "RateFit",
    "ReferenceRates",
    "__version__",
    "aalen_johansen",
    "binomial",
    "compare",
    "convert",
    "cox",
    "crude_probabilities",
    "datasets",
    "fine_gray",
    "fit",
    "fit_causes",
    "fit_transitions",
    "grid",
    "kaplan_meier",
    "life_table",
    "lifetime_lost",
    "load",
    "nelson_aalen",
    "net_survival",
    "net_survival_from_counts",
    "rate",
    "rate_difference",
    "rate_profile",
    "rate_ratio",
    "rate_table",
    "read_table",
    "report",
    "smr",
    "standard_population",
    "standardized_rate",
    "standardized_rate_ratio",
    "table",
]
