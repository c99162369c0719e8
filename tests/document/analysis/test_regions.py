"""Statistics of regions of a phase image."""

import csv
from pathlib import Path

import numpy as np
import pytest
from helpers import samples
from helpers.angles import GRID, write_numbers
from scipy import stats


def test_regions_have_circular_means(cli):
    angles = np.angle(np.exp(1j * (np.pi + 0.3 * samples.noise(GRID))))
    labels = write_numbers("labels.nii", np.ones(GRID, "u1"))
    cli.ok("stats", write_numbers("a.nii", angles), "a.csv", "--labels", labels, "--manifold", "circle")
    (row,) = csv.DictReader(Path("a.csv").read_text("utf-8-sig").splitlines())
    assert float(row["phase_mean"]) == pytest.approx(stats.circmean(angles, np.pi, -np.pi), abs=1e-4)
    assert float(row["phase_sd"]) == pytest.approx(stats.circstd(angles), abs=1e-4)
