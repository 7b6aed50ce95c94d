"""Whether a weight of 1 means that a unit was sampled with certainty."""

from __future__ import annotations

import numpy as np

from pymdam.common.events import Decision
from pymdam.errors import DataWarning, counted, listing
from pymdam.survey.encoded_survey import Survey


def certainty(survey: Survey) -> list[Decision]:
    """What `Survey.certain` found; or a question, where whole strata look as if they were."""
    if survey.certain.any():
        message = (
            f"{counted(int(survey.certain.sum()), 'unit')} with the weight 1: taken to be sampled "
            "with certainty."
        )
        return [Decision("design", "certainty", message, "Design(keep_certainty=False)")]
    sample, design = survey.sample, survey.design
    whole = np.flatnonzero(np.bincount(sample.strata, ~survey.weighs_one) == 0)
    if not (whole.size and survey.margins and design.keep_certainty) or survey.has_scale:
        return []
    message = (
        f"Every weight is 1 in stratum {listing(sample.stratum_names[h] for h in whole)}, but "
        "nothing says that the weights count people, so they are taken to be relative. If those "
        "units were sampled with certainty, give the design's "
        f"{'stratum_size or ' * (sample.psu is None)}population; if not, "
        "keep_certainty=False silences this."
    )
    option = "Design(stratum_size=...)" if sample.psu is None else "Design(population=...)"
    return [Decision("design", "certainty", message, option, doubt=DataWarning)]
