"""Run by a release and by today's code, among the files of `write_users_files`.

Prints, as JSON, how each bad input or output ends: the error of the Python function, and the commands' exit
statuses. Root may read anything, so the cases of permissions are run as another user.
"""

import contextlib
import io
import json
import os
import shutil
import tempfile
import warnings
from pathlib import Path

import mdrgui
from mdrgui.cli import main

NOBODY = 65534
GOOD = "dti_tensor.nii.gz"


def error_of(function, *arguments):
    try:
        function(*arguments)
    except (OSError, ValueError) as error:
        return "InputError" if isinstance(error, mdrgui.InputError) else type(error).__name__
    return "ok"


def status_of(*words):
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        return main(list(words))


def as_input(name):
    convert = ("convert", name, "out.nii", "--force")
    return [error_of(mdrgui.load, name), status_of("info", name), status_of(*convert)]


def as_output(name):
    return [status_of("convert", GOOD, name), error_of(mdrgui.save, mdrgui.load(GOOD), name)]


def bad_files():
    for name, contents in (("empty.nii", b""), ("text.nrrd", b"text"), ("a.xyz", b"text")):
        Path(name).write_bytes(contents)
    Path("cut.nii.gz").write_bytes(Path(GOOD).read_bytes()[:2000])
    Path("folder.nii").mkdir()
    inputs = [
        "a.nii",
        "absent/a.nii",
        "absent/dwi.nii.gz",
        "absent/a.png",
        "absent/a.mdrgui",
        "dwi.bval/a.nii",
    ]
    inputs += ["empty.nii", "text.nrrd", "a.xyz", "cut.nii.gz", "folder.nii", "example:none"]
    found = {name: as_input(name) for name in inputs}
    found |= {f"to {name}": as_output(name) for name in ("absent/b.nii", "b.xyz", "folder.nii", "empty.nii")}
    for flag in ("--mask", "--inpaint", "--parameters", "--bval"):
        found[flag] = status_of("restore", "dwi.nii.gz", "c.nii", flag, "absent/a.nii")
    return found


def links_and_permissions():
    Path("dead.nii").symlink_to("nowhere.nii")
    found = {name: as_input(name) for name in ("dead.nii", "n" * 300 + ".nii")}
    found["to dead.nii"] = as_output("dead.nii")
    for folder in ("unlisted", "closed", "fixed"):
        Path(folder).mkdir()
        for name in (GOOD, "dwi.nii.gz", "dwi.bval", "dwi.bvec"):
            shutil.copy(name, folder)
    shutil.copy(GOOD, "secret.nii.gz")
    for name in (GOOD, "dwi.nii.gz"):  # so that all is imported while that is allowed
        as_input(name)
    Path("out.nii").unlink()
    for name, mode in {
        ".": 0o777,
        "unlisted": 0o111,
        "closed": 0,
        "fixed": 0o555,
        "secret.nii.gz": 0,
    }.items():
        Path(name).chmod(mode)
    user = os.geteuid()
    os.seteuid(user or NOBODY)
    try:
        names = (f"unlisted/{GOOD}", "unlisted/dwi.nii.gz", f"closed/{GOOD}", "secret.nii.gz")
        return found | {name: as_input(name) for name in names} | {"to fixed/b.nii": as_output("fixed/b.nii")}
    finally:
        os.seteuid(user)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    os.umask(0o022)
    start = Path.cwd()
    with tempfile.TemporaryDirectory() as scratch:  # which, unlike pytest's folders, another user can reach
        for name in (GOOD, "dwi.nii.gz", "dwi.bval", "dwi.bvec"):
            shutil.copyfile(name, Path(scratch, name))
        os.chdir(scratch)
        print(json.dumps(bad_files() | (links_and_permissions() if os.name == "posix" else {})))
        os.chdir(start)
