"""The joint Bayesian models, which impute items and units together."""

from pymdam.bayes.constrained import Constrained
from pymdam.bayes.hybrid import Hybrid
from pymdam.bayes.method import JointMethod
from pymdam.bayes.selection import Selection

METHODS: dict[str, type[JointMethod]] = {
    "selection": Selection,
    "constrained": Constrained,
    "hybrid": Hybrid,
}
