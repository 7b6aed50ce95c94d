"""What to run, on this platform, when R or a part of it does not work."""

from __future__ import annotations

import platform
import re
import sys
from collections.abc import Sequence
from contextlib import suppress
from importlib import metadata
from pathlib import Path

_INSTALL_R = {
    "conda": "conda install -c conda-forge r-base r-mice r-survey r-mitools rpy2",
    "debian": "sudo apt-get install r-base-core r-base-dev r-recommended r-cran-mice "
    "r-cran-survey r-cran-mitools libtirpc-dev",
    "fedora": "sudo dnf install R R-devel libtirpc-devel",
    "arch": "sudo pacman -S r gcc-fortran",
    "darwin": "brew install r",
    "windows": "winget install RProject.R",
}
_NEW_RPY2 = 'pip install --upgrade "rpy2>=3.6.7"'
_OLD_RPY2 = "pip uninstall -y rpy2 rpy2-rinterface rpy2-robjects; pip install rpy2==3.5.17"


def system() -> str:
    """Which installer's commands apply: a key of the table above, or "other"."""
    if (Path(sys.prefix) / "conda-meta").is_dir():
        return "conda"
    names = [platform.system().lower()]
    with suppress(OSError):
        release = platform.freedesktop_os_release()
        names += f"{release['ID']} {release.get('ID_LIKE', '')}".split()
    return next((name for name in names if name in _INSTALL_R), "other")


def installed_version(distribution: str) -> str | None:
    """The version of an installed Python distribution."""
    try:
        return metadata.version(distribution)
    except metadata.PackageNotFoundError:
        return None


def version_numbers(version: str) -> tuple[int, ...]:
    """'4.1-1' as (4, 1, 1), for comparing."""
    return tuple(int(part) for part in re.findall(r"\d+", version)[:3])


def for_missing_r(home: str | None) -> str:
    """No R program was found."""
    if home:
        return (
            f"R_HOME is {home!r}, where there is no R. Unset it, or set it to `R RHOME`'s answer."
        )
    if system() not in _INSTALL_R:
        return "R is not installed, or not on the PATH. Get it from https://www.r-project.org."
    return f"R is not installed, or not on the PATH. Install it with: {_INSTALL_R[system()]}"


def for_missing_rpy2(r_version: str | None) -> str:
    """rpy2 is not installed. The version to get depends on R's."""
    command = 'pip install "pymdam[r]"'
    if system() == "conda":
        command = "conda install -c conda-forge rpy2"
    elif r_version and version_numbers(r_version) < (4, 5):
        command = "pip install rpy2==3.5.17"
    elif r_version and version_numbers(r_version) >= (4, 6):
        command = _NEW_RPY2
    return f"rpy2 is not installed. Install it, after R, with: {command}"


def for_old_rpy2(r_version: str | None) -> str | None:
    """The remedy if the installed rpy2 is too old for this R."""
    version = installed_version("rpy2")
    if not (version and r_version):
        return None
    if version_numbers(r_version) < (4, 6) or version_numbers(version) >= (3, 6, 7):
        return None
    command = 'conda install -c conda-forge "rpy2>=3.6.7"' if system() == "conda" else _NEW_RPY2
    return f"R {r_version} needs rpy2 3.6.7 or later, and this is rpy2 {version}. Run: {command}"


def for_start(fault: str, r_version: str | None) -> str:
    """R and rpy2 are both there, and rpy2 cannot start R."""
    interface = installed_version("rpy2-rinterface")
    too_new = interface is not None and version_numbers(interface) >= (3, 6, 6)
    if too_new and r_version and version_numbers(r_version) < (4, 5):
        return (
            f"rpy2-rinterface {interface} needs R 4.5 or later, and this is R {r_version}. "
            f"Upgrade R, or run: {_OLD_RPY2}"
        )
    if outdated := for_old_rpy2(r_version):
        return outdated
    if r_version is None:
        return "R does not run by itself either: `R --version` should work. Install R again."
    if "incompatible architecture" in fault:
        return "R and Python are built for different processors. Install both for the same one."
    if system() == "conda":
        return f"Take both R and rpy2 from conda-forge: {_INSTALL_R['conda']}"
    return (
        f"rpy2 may have been built for another R than {r_version}. Build it again with: pip "
        f"install --force-reinstall --no-cache-dir rpy2=={installed_version('rpy2') or '3.5.17'}"
    )


def for_packages(packages: Sequence[str]) -> str:
    """R starts, and these packages do not load."""
    if system() == "conda":
        command = "conda install -c conda-forge " + " ".join(f"r-{name}" for name in packages)
    elif system() == "debian":
        names = " ".join(f"r-cran-{name.lower()}" for name in packages)
        command = f"sudo apt-get install r-recommended {names}"
    else:
        names = ", ".join(f'"{name}"' for name in packages)
        return f"In R, run: install.packages(c({names}))"
    return f"Run: {command}"
