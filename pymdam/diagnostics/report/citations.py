"""The works that a methods paragraph may cite."""

from __future__ import annotations

# How the text cites each work, and its entry among the references.
WORKS = {
    "akande2021": (
        "Akande et al. (2021)",
        "Akande, O., Madson, G., Hillygus, D. S. and Reiter, J. P. (2021). Leveraging auxiliary "
        "information on marginal distributions in nonignorable models for item and unit "
        "nonresponse. Journal of the Royal Statistical Society Series A, 184, 643–662.",
    ),
    "akande2022": (
        "Akande and Reiter (2022)",
        "Akande, O. and Reiter, J. P. (2022). Multiple imputations for nonignorable item "
        "nonresponse in complex surveys using auxiliary margins. In Statistics in the Public "
        "Interest: In Memory of Stephen E. Fienberg, 289–306. Cham: Springer.",
    ),
    "barnard": (
        "Barnard and Rubin (1999)",
        "Barnard, J. and Rubin, D. B. (1999). Small-sample degrees of freedom with multiple "
        "imputation. Biometrika, 86(4), 948–955.",
    ),
    "chen": (
        "Chen (2007)",
        "Chen, H. Y. (2007). A semiparametric odds ratio model for measuring association. "
        "Biometrics, 63(2), 413–421.",
    ),
    "deville": (
        "Deville and Särndal (1992)",
        "Deville, J.-C. and Särndal, C.-E. (1992). Calibration estimators in survey sampling. "
        "Journal of the American Statistical Association, 87, 376–382.",
    ),
    "rubin1981": (
        "Rubin (1981)",
        "Rubin, D. B. (1981). The Bayesian bootstrap. The Annals of Statistics, 9(1), 130–134.",
    ),
    "rubin1987": (
        "Rubin (1987)",
        "Rubin, D. B. (1987). Multiple Imputation for Nonresponse in Surveys. New York: Wiley.",
    ),
    "buuren": (
        "van Buuren (2018)",
        "van Buuren, S. (2018). Flexible Imputation of Missing Data. CRC Press.",
    ),
    "mice": (
        "van Buuren and Groothuis-Oudshoorn (2011)",
        "van Buuren, S. and Groothuis-Oudshoorn, K. (2011). mice: Multivariate imputation by "
        "chained equations in R. Journal of Statistical Software, 45(3), 1–67.",
    ),
    "xu": (
        "Xu and Reiter (2026)",
        "Xu, K. and Reiter, J. P. (2026). Multiple imputation for nonresponse in surveys using "
        "design weights and auxiliary margins. Survey Methodology, June 2026. Statistics Canada, "
        "catalogue no. 12-001-X.",
    ),
    "yang": (
        "Yang and Reiter (2025)",
        "Yang, Y. and Reiter, J. P. (2025). Imputation of nonignorable missing data in surveys "
        "using auxiliary margins via hot deck and sequential imputation. Survey Methodology, "
        "51(1), 251–274.",
    ),
}


class Citations:
    """Cites works, and remembers which."""

    def __init__(self) -> None:
        self._cited: set[str] = set()

    def name(self, key: str) -> str:
        """``Rubin (1987)``."""
        self._cited.add(key)
        return WORKS[key][0]

    def aside(self, key: str) -> str:
        """``(Rubin 1987)``."""
        return "(" + self.name(key).replace("(", "")

    def references(self) -> list[str]:
        """The entries of the works cited so far, in alphabetical order."""
        return [entry for key, (_, entry) in WORKS.items() if key in self._cited]
