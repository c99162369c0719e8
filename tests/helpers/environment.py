"""Where the checkout, the real data and other programs are, and the mark of longer cases."""

import shutil
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
DATA = ROOT.parent / "shared" / "data"


def shared(name):
    if not (DATA / name).exists():
        pytest.skip(f"the real data in ../shared/data are absent ({name})")
    return DATA / name


def tool(name, *arguments):
    """Run a program of MRtrix or teem."""
    path = shutil.which(name) or (name.startswith("teem-") and shutil.which(name.removeprefix("teem-")))
    if not path:
        pytest.skip(f"{name} is not installed")
    subprocess.run([path, *map(str, arguments)], check=True, capture_output=True)


def thorough(*values):
    """A case that is left out of the usual run, which has to stay within ten minutes."""
    return pytest.param(*values, marks=pytest.mark.thorough)


def study_case(name):
    return shared(f"cases/studies/{name}")


def shared_case(name):
    return shared(f"cases/{name}")


def patient_case(name):
    return shared(f"cases/patients/{name}")
