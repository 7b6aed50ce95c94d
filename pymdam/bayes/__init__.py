"""The joint Bayesian models, which impute items and units together."""

from pymdam.bayes.hybrid import Hybrid
from pymdam.bayes.method import JointMethod

METHODS: dict[str, type[JointMethod]] = {
    "hybrid": Hybrid,
}
