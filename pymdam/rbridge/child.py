"""The probe's subprocess: start R, load the packages named, and print what happened as JSON."""

from __future__ import annotations

import json
import sys
from collections.abc import Sequence
from typing import Any

from pymdam.errors import RError
from pymdam.rbridge import embedded

MARK = "pymdam probe: "


def examine(packages: Sequence[str]) -> dict[str, Any]:
    """R's version and each package's "version" or "fault"; or the "fault" of R itself."""
    try:
        found = embedded.run("probe", "describe", {"packages": list(packages)})
    except RError as error:
        return {"fault": str(error)}
    described = [{key: text[0] for key, text in one.items()} for one in found["packages"]]
    return {"version": found["version"][0], "packages": dict(zip(packages, described, strict=True))}


if __name__ == "__main__":
    print(f"\n{MARK}{json.dumps(examine(sys.argv[1:]))}", flush=True)
