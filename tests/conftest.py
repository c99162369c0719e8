import os
import sys

import pytest
from hypothesis import settings

from mdrgui.cli import main

settings.register_profile("quick", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("quick")
if sys.platform == "linux":
    os.environ["QT_QPA_PLATFORM"] = "xcb" if os.environ.get("DISPLAY") else "offscreen"


@pytest.fixture(autouse=True)
def private_folders(tmp_path, tmp_path_factory, monkeypatch):
    monkeypatch.chdir(tmp_path)
    home = tmp_path_factory.mktemp("home")
    for name in ("XDG_CONFIG_HOME", "XDG_DATA_HOME", "XDG_RUNTIME_DIR"):
        monkeypatch.setenv(name, str(home))
    return home


class Commands:
    def __init__(self, capfd):
        self._capfd = capfd

    def __call__(self, *words):
        status = main(list(map(str, words)))
        return status, *self._capfd.readouterr()

    def ok(self, *words):
        status, out, err = self(*words)
        assert (status, err) == (0, "")
        return out

    def refused(self, *words):
        status, _, err = self(*words)
        assert status == 2, err
        assert err.count("\n") == 1, err
        return err


@pytest.fixture
def cli(capfd):
    return Commands(capfd)
