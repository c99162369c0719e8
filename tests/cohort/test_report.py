"""The cohort's report, in a real browser."""

import json
import re
import shutil
import subprocess
from html import unescape
from pathlib import Path

import numpy as np
import pytest

from mdrgui.cohort.job import run_job
from mdrgui.cohort.report import outliers, report_page
from mdrgui.cohort.request import Job
from mdrgui_engine.settings import Settings

HOSTILE = '<img src=x onerror="document.title=1">&$rows.nii'
PROBE = """<script>
onload = async () => {
  const shown = () => [...document.querySelectorAll("tbody tr")].filter(row => row.offsetHeight);
  const found = {}, noise = document.querySelectorAll("th button")[2];
  for (const order of ["rising", "falling"]) {
    noise.click();
    found[order] = shown()[0].cells[0].textContent;
  }
  document.getElementById("flagged").click();
  found.flagged = shown().map(row => row.cells[0].textContent);
  const picture = shown()[0].querySelector("img");
  picture.loading = "eager";
  await new Promise(done => picture.naturalWidth ? done() : picture.onload = done);
  Object.assign(found, { width: picture.naturalWidth, title: document.title });
  document.body.textContent = JSON.stringify(found);
};
</script>"""


def test_outliers_are_far_from_the_median_and_matter():
    assert outliers(np.array([1, 1.1, 0.9, np.nan, 1, 3]), 0.1).tolist() == [False] * 5 + [True]
    assert not outliers(np.array([0, 0, 0, 0, 0.001]), 0.01).any()


@pytest.mark.thorough
def test_a_thousand_subjects_sort_and_filter():
    if not (browser := shutil.which("chromium")):
        pytest.skip("needs Chromium")
    row = run_job(Job(Path("example:slice"), Path("a.npy").absolute(), Path.cwd(), Settings(0.05), {}, {}))
    rows = [row | {"name": f"sub-{k}", "noise": 0.05 + (k + 500) % 1000 / 1e5} for k in range(1000)]
    rows[7] |= {"name": HOSTILE, "noise": 0.2}
    rows[3] = {"name": "sub-3", "status": "refused", "message": "</td><b>bad"}
    page = report_page(rows)
    assert len(page) < 20e6
    (path := Path("report.html").absolute()).write_text(page + PROBE, "utf-8")
    flags = "--headless --no-sandbox --disable-background-networking --virtual-time-budget=9000 --dump-dom"
    words = [browser, *flags.split(), f"--user-data-dir={path.parent / 'profile'}", path.as_uri()]
    dom = subprocess.run(words, capture_output=True, encoding="utf-8", timeout=120, check=True).stdout
    assert json.loads(unescape(re.search(r"<body>(.*)</body>", dom, re.DOTALL)[1])) == {
        "rising": "sub-500",
        "falling": HOSTILE,
        "flagged": [HOSTILE, "sub-3"],
        "width": 512,
        "title": "mdrgui cohort report",
    }
