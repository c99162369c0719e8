"""Files of phases and directions: their scales, echoes, magnitudes and axes, and the way back."""

import csv
import json
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
import samples
from PIL import Image
from scipy import io, stats
from support import OBLIQUE, shared, tool, write_nifti
from test_angles import apart, unit

import mdrgui

GRID = (30, 12, 6)
PHASE = np.angle(np.exp(1j * (0.4 * np.indices(GRID)[0] + 0.15 * samples.noise(GRID))))
SCALES = {  # the numbers, and what is said of them
    "radians": (PHASE.astype("f4"), "radians"),
    "from zero": ((PHASE % (2 * np.pi)).astype("f4"), "radians"),
    "siemens": (np.floor(PHASE * 4096 / np.pi).astype("i2"), "±4096"),
    "unsigned": (np.floor(2048 + PHASE * 2048 / np.pi).astype("u2"), "from 0 for −π to 4096"),
    "philips": (np.rint(1000 * PHASE).astype("i2"), "milliradians"),
    "degrees": (np.degrees(PHASE).astype("f4"), "degrees"),
    "tiny": ((0.00367 * PHASE / np.pi).astype("f4"), "wraps there"),
    "complex": ((90 * np.exp(1j * PHASE)).astype("c8"), "complex"),
}


def write(name, numbers):
    return write_nifti(Path(name), numbers, dtype=numbers.dtype)


def stored(name):
    return np.asarray(nib.load(name).dataobj.get_unscaled())


@pytest.mark.parametrize("scale", SCALES)
def test_a_phase_is_read_in_its_scale_and_written_back_in_it(scale, cli):
    numbers, words = SCALES[scale]
    image = mdrgui.load(write("a.nii", numbers), manifold="circle")
    assert apart("circle", image.values, PHASE).max() < 0.01
    assert words in " ".join(image.notes)
    mdrgui.save(image, "same.nii")
    np.testing.assert_allclose(stored("same.nii"), numbers, rtol=1e-5, atol=1e-6 * np.abs(numbers).max())
    assert words in cli.ok("restore", "a.nii", "out.nii", "--manifold", "circle", "--alpha", 0.1)
    assert stored("out.nii").dtype == numbers.dtype
    assert apart("circle", mdrgui.load("out.nii").values, mdrgui.restore(image, 0.1).values).max() < 2e-3
    for other in ("b.npy", "b.mif", "b.nrrd", "b.mat", "b.tif"):
        mdrgui.save(image, other)
        assert apart("circle", mdrgui.load(other).values, image.values).max() < 1e-5


def test_a_range_that_tells_nothing_gives_a_warning_unless_the_sidecar_does():
    path = write("sub-01_part-phase_T2starw.nii", (PHASE * 100 % 50).astype("i2") // 20 * 300)
    with pytest.warns(UserWarning, match="no full turn"):
        mdrgui.load(path)
    write(path, (PHASE / 400).astype("f4"))
    path.with_suffix(".json").write_text('{"Units": "rad"}')
    np.testing.assert_allclose(mdrgui.load(path).values, PHASE / 400, atol=1e-8)


@pytest.mark.parametrize("bits", [8, 16])
def test_a_picture_of_a_phase_keeps_its_depth(bits, cli):
    levels = np.floor((PHASE[..., 0] / (2 * np.pi) + 0.5) * 2**bits).astype(f"u{bits // 8}")
    Image.fromarray(levels).save("a.png")
    assert mdrgui.load("a.png").manifold == "spd1"
    cli.ok("restore", "a.png", "b.png", "--manifold", "circle", "--alpha", 0)
    assert np.array_equal(np.array(Image.open("b.png")), levels)
    assert apart("circle", mdrgui.load("b.png").values, PHASE[..., 0]).max() < 7 / 2**bits


def head(sigma=3.0):
    """A phase and its magnitude, which falls along y, with air at low x."""
    grid = (40, 30, 8)
    x, y, _ = np.indices(grid)
    signal = (x >= 10) * (100 - 2.8 * y) * np.exp(0.2j * x)
    signal = signal + sigma * (samples.noise(grid, 1) + 1j * samples.noise(grid, 2))
    return 0.2 * x, np.angle(signal).astype("f4"), np.abs(signal).astype("f4")


def test_with_a_magnitude_the_noise_follows_the_signal_and_air_is_left_alone():
    truth, phase, magnitude = head()
    path = write("sub-01_part-phase_T2starw.nii", phase)
    with pytest.warns(UserWarning, match="--magnitude"):
        mdrgui.load(path)
    write("sub-01_part-mag_T2starw.nii", magnitude)
    image = mdrgui.load(path)
    level = image.map("noise")[12:]
    assert [level[:, 2].mean(), level[:, 27].mean()] == pytest.approx([3 / 94.4, 3 / 24.4], rel=0.2)
    result = mdrgui.restore(image, model="tgv")
    assert np.array_equal(result.values[:9], phase[:9])
    before, after = (apart("circle", values, truth)[11:] for values in (phase, result.values))
    assert after[:, :8].mean() < 0.6 * before[:, :8].mean()
    assert after[:, -8:].mean() < 0.4 * before[:, -8:].mean()
    given = mdrgui.load(write("a.nii", phase), magnitude=1e4 * magnitude)
    assert apart("circle", mdrgui.restore(given, model="tgv").values, result.values).max() < 1e-3


@pytest.mark.parametrize(
    ("magnitude", "cause"),
    [(PHASE, "negative"), (np.zeros(GRID), "0 throughout"), (np.ones((*GRID, 2)), "2 volumes")],
)
def test_a_wrong_magnitude_is_named(magnitude, cause, cli):
    assert cause in cli.refused("info", write("a.nii", PHASE), "--magnitude", write("m.nii", magnitude))


def test_each_echo_is_restored_by_itself(cli, in_process):
    echoes = np.angle(np.exp(1j * PHASE[..., None] * [1, 2, 3])).astype("f4")
    words = (write_nifti(Path("a.nii"), echoes, np.eye(4)), "--manifold", "circle")
    assert "Echo 2" in cli.ok("restore", words[0], "all.nii", *words[1:], "--map", "moved")
    cli.ok("batch", *words, "--out-dir", "out")
    assert np.array_equal(stored("out/a.nii"), stored("all.nii"))
    assert stored("all_moved.nii").shape == echoes.shape
    for k in range(3):
        alone = mdrgui.restore(echoes[..., k], manifold="circle").values
        assert apart("circle", stored("all.nii")[..., k], alone).max() < 1e-2
    cli.ok("render", *words, "a.svg", "--channel", 1)
    assert "--channel" in cli.refused("render", *words, "b.svg")
    assert "no echo 3" in cli.refused("info", *words, "--channel", 3)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_real_files_have_their_scales():
    romeo = mdrgui.load(shared("phase/romeo_Phase.nii.gz"), manifold="circle")
    assert np.median(apart("circle", romeo.values @ [1, -2, 1], 0)) < 0.1
    path = shared("phase/siemens_phase.nii.gz")
    image = mdrgui.load(path, magnitude=shared("phase/siemens_magnitude.nii.gz"))
    np.testing.assert_allclose(image.values, nib.load(path).get_fdata() * np.pi / 4096)
    result = mdrgui.restore(image, max_iter=1)
    assert 0.4 < result.counts["outside"] / image.values.size < 0.8
    mdrgui.save(image, "a.nii")
    assert np.array_equal(stored("a.nii"), stored(path))


def test_regions_have_circular_means(cli):
    angles = np.angle(np.exp(1j * (np.pi + 0.3 * samples.noise(GRID))))
    labels = write("labels.nii", np.ones(GRID, "u1"))
    cli.ok("stats", write("a.nii", angles), "a.csv", "--labels", labels, "--manifold", "circle")
    (row,) = csv.DictReader(Path("a.csv").read_text("utf-8-sig").splitlines())
    assert float(row["phase_mean"]) == pytest.approx(stats.circmean(angles, np.pi, -np.pi), abs=1e-4)
    assert float(row["phase_sd"]) == pytest.approx(stats.circstd(angles), abs=1e-4)


def test_v1_has_the_axes_of_its_tensors_in_any_format(cli):
    tensors = mdrgui.load(shared("brain/fsl_axis_tensor.nii.gz"))
    image = mdrgui.load(shared("brain/fsl_axis_V1.nii.gz"))
    clear, expected = tensors.map("fa") > 0.3, np.linalg.eigh(tensors.world_values())[1][..., 2]
    assert (image.manifold, "confirmed" in " ".join(image.notes)) == ("line", True)
    assert np.median(apart("line", image.world_values(), expected)[clear]) < 1e-3
    for name in ("a.nii", "a.mif", "a.nrrd", "a.npz", "a.mat"):
        mdrgui.save(image, name)
        np.testing.assert_allclose(mdrgui.load(name).world_values(), image.world_values(), atol=1e-5)
    tool("mrconvert", "a.mif", "by_mrtrix.nii")
    np.testing.assert_allclose(nib.load("by_mrtrix.nii").get_fdata(), image.world_values(), atol=1e-5)
    with pytest.warns(UserWarning, match="axes look wrong"):
        mdrgui.load(shared("brain/fsl_axis_V1.nii.gz"), convention="fsl,flip-y")


def test_zeros_are_background_and_lengths_are_kept(cli):
    vectors = 3 * unit([1, 0, 0] + 0.2 * samples.noise((3, 9, 8)).T)
    vectors[0] = 0
    io.savemat("a.mat", {"f": np.moveaxis(vectors, -1, 0)})
    assert "9 outside" in cli.ok("restore", "a.mat", "b.mat", "--manifold", "sphere")
    found = np.moveaxis(io.loadmat("b.mat")["f"], 0, -1)
    np.testing.assert_allclose(np.linalg.norm(found, axis=-1), np.linalg.norm(vectors, axis=-1))
    assert found[1:, :, 0].mean() > 2.97


def test_streamlines_follow_lines_whatever_their_signs(cli):
    signs = np.random.default_rng(0).choice([-1.0, 1], (*GRID, 1))
    cli.ok("tracts", write("dti_V1.nii", signs * [1, 0, 0]), "a.tck")
    ways = np.array([line[-1] - line[0] for line in nib.streamlines.load("a.tck").streamlines])
    assert apart("line", unit(ways), unit(OBLIQUE[:3, 0])).max() < 1e-3
    assert np.median(np.linalg.norm(ways, axis=1)) > 55
    assert json.loads(cli.ok("info", "dti_V1.nii", "--json"))["manifold"] == "line"


@pytest.mark.parametrize(("slope", "intercept", "empty"), [(1, 0, 0), (2, -4096, 0), (1.5343, -3142, 2048)])
def test_the_background_that_a_mask_has_left_stays_one(slope, intercept, empty):
    numbers = SCALES["unsigned"][0].astype("i2")
    numbers[:, :4] = empty
    file = nib.Nifti1Image(numbers, np.eye(4))
    file.header.set_slope_inter(slope, intercept)
    file.to_filename("a.nii")
    result = mdrgui.restore(mdrgui.load("a.nii", manifold="circle"), 0.1)
    mdrgui.save(result.image, "b.nii")
    mdrgui.save(result.image, "b.npy")
    assert (stored("b.nii")[:, :4] == empty).all()
    for counts in (result.counts, mdrgui.restore(mdrgui.load("b.npy"), 0).counts):
        assert counts["outside"] == pytest.approx(numbers[:, :4].size, abs=3)


def test_a_sidecars_unit_counts(cli):
    write("a_phase.nii", (10 * PHASE).astype("f4"))
    Path("a_phase.json").write_text('{"Units": "deg"}')
    np.testing.assert_allclose(mdrgui.load("a_phase.nii").values, np.radians(10 * PHASE), atol=1e-6)
    Path("a_phase.json").write_text('{"Units": "Hz"}')
    assert "no phase" in cli.refused("info", "a_phase.nii")


def test_a_complex_export_opens_again(cli):
    np.save("a.npy", SCALES["complex"][0])
    assert "--manifold circle" in cli.refused("info", "a.npy")
    cli.ok("convert", "a.npy", "b.npy", "--manifold", "circle")
    assert apart("circle", mdrgui.load("b.npy").values, PHASE).max() < 1e-6


def test_a_batch_notices_a_new_magnitude_and_keeps_a_pictures_format(cli, in_process):
    words = ("batch", write("a_part-phase_bold.nii", PHASE), "--out-dir", "out", "--alpha", 0.1)
    cli.ok(*words)
    write("a_part-mag_bold.nii", np.ones(GRID))
    assert "another input" in cli.refused(*words)
    Image.fromarray(SCALES["unsigned"][0][..., 0].astype("u1")).save("a.png")
    cli.ok("batch", "a.png", "--out-dir", "pictures", "--manifold", "circle")
    assert Image.open("pictures/a.png").mode == "L"


def test_a_lines_maps_do_not_depend_on_its_sign():
    lines = unit(samples.noise((*GRID, 3)) * [1, 1, 0])
    one, other = (mdrgui.load(write("a_V1.nii", sign * lines)) for sign in (1, -1))
    for name in ("azimuth", "inclination"):
        assert np.array_equal(one.map(name), other.map(name))
    np.testing.assert_allclose(np.tan(np.radians(one.map("azimuth"))), lines[..., 1] / lines[..., 0], 1e-6)
