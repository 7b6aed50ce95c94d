"""Simulation studies of one's own, and the published ones that `pymdam replicate` runs."""

from pymdam.studies.acs import acs_population
from pymdam.studies.arms import Arm, Baseline, Draw
from pymdam.studies.bootstrapping import Bootstrap
from pymdam.studies.estimands import Custom, Mean, Share, Total
from pymdam.studies.margins import OtherSurvey, exact_margins
from pymdam.studies.nonresponse import Logistic
from pymdam.studies.performance import Simulation
from pymdam.studies.sampling import Clustered, Poisson, Stratified
from pymdam.studies.study import Study

__all__ = [
    "Arm",
    "Baseline",
    "Bootstrap",
    "Clustered",
    "Custom",
    "Draw",
    "Logistic",
    "Mean",
    "OtherSurvey",
    "Poisson",
    "Share",
    "Simulation",
    "Stratified",
    "Study",
    "Total",
    "acs_population",
    "exact_margins",
]
