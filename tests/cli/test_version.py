"""`mdrgui --version`."""

import subprocess
import sys

import mdrgui


def test_the_version_needs_no_numpy():
    code = "import sys; from mdrgui.cli import main; main(['--version']); print('numpy' in sys.modules)"
    assert (
        subprocess.check_output([sys.executable, "-c", code], encoding="utf-8")
        == f"mdrgui {mdrgui.__version__}\nFalse\n"
    )
