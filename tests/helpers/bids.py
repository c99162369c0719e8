"""A BIDS dataset of one subject."""

import json
from pathlib import Path

import pytest

from helpers import samples

GRID = (7, 6, 5)
SCAN = "raw/sub-01/dwi/sub-01_acq-a_run-1"


def write_text(name, text):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(text if isinstance(text, str) else json.dumps(text))


@pytest.fixture
def bids_scan():
    write_text("raw/dataset_description.json", {"Name": "A study", "BIDSVersion": "1.10.0"})
    Path(SCAN).parent.mkdir(parents=True)
    return samples.write_scan(samples.scan_signal(samples.smooth_tensors(GRID)), name=f"{SCAN}_dwi")


def run_bids_batch(cli, *words, dataset="raw"):
    return cli("batch", dataset, "--out-dir", "out", "--alpha", 0, *words)
