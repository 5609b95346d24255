"""Clicking through the viewer in Chromium, with nibabel and SciPy as the judge."""

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from scipy import ndimage

from support import DATA, one, restmap

ATLAS = nib.load(one(DATA, "aal.nii.gz"))
NAMES = ["none"] + [line.split()[1] for line in one(DATA, "aal.nii.txt").read_text().splitlines() if line.strip()]


def value_at(image, point):
    return image.dataobj[tuple(np.rint(nib.affines.apply_affine(np.linalg.inv(image.affine), point)).astype(int))]


class Viewer:
    def __init__(self, page):
        self.page = page
        self.ready()

    def ready(self):
        self.page.wait_for_selector('.viewer[aria-busy="false"]')

    def __getitem__(self, name):
        return self.page.locator(f'.viewer [name="{name}"]')

    def position(self):
        return np.array([float(self[axis].input_value()) for axis in "xyz"])

    def check(self, image):
        assert float(self["value"].inner_text()) == pytest.approx(value_at(image, self.position()), rel=1e-4)
        assert self["label"].inner_text() == NAMES[int(value_at(ATLAS, self.position()))]

    def download(self, name, path):
        with self.page.expect_download() as download:
            self[name].click()
        download.value.save_as(path)
        return path


@pytest.mark.parametrize("orientation", [[[0, 1], [1, 1], [2, 1]], [[2, -1], [0, -1], [1, 1]]], ids=["RAS", "permuted"])
def test_clicking_through(orientation, real, page, tmp_path):
    images = [nib.load(one(real, f"sub-01*seed-{name}*.gz")).as_reoriented(orientation) for name in ("PCC", "visual")]
    for image, name in zip(images, ("pcc", "visual"), strict=True):
        image.to_filename(tmp_path / f"{name}.nii")
    flags = ["--underlay", one(DATA, "ch2bet.nii.gz"), "--atlas", ATLAS.get_filename(), "-o", tmp_path / "v.html"]
    restmap("view", tmp_path / "pcc.nii", tmp_path / "visual.nii", *flags)
    page.goto((tmp_path / "v.html").as_uri())
    viewer, axial = Viewer(page), page.locator('canvas[data-normal="2"]')

    for axis, mm in zip("xyz", (-45, -66, 30), strict=True):
        viewer[axis].fill(str(mm))
    viewer.check(images[0])
    assert viewer["label"].inner_text() == "Angular_L"
    width = axial.bounding_box()["width"]
    axial.click(position={"x": 0.3 * width, "y": 0.4 * width})
    clicked = viewer.position()
    assert clicked[0] < -30 and clicked[1] > -10 and clicked[2] == 30, "left is left, and the front is up"
    viewer.check(images[0])
    for key in ("ArrowRight", "ArrowDown", "PageUp"):
        page.keyboard.press(key)
    assert np.array_equal(viewer.position(), clicked + [3, -3, 3])
    viewer.check(images[0])

    viewer["map"].select_option("visual")
    viewer.ready()
    viewer["threshold"].fill("0.3")
    viewer["extent"].fill("20")
    data, kept, expected = images[1].get_fdata(), np.zeros(images[1].shape, bool), []
    for sign in (1, -1):
        labels, count = ndimage.label(sign * data > 0.3, ndimage.generate_binary_structure(3, 2))
        for inside in (labels == n for n in range(1, count + 1)):
            if inside.sum() >= 20:
                kept |= inside
                peak = np.unravel_index(np.argmax(np.abs(data) * inside), data.shape)
                point = nib.affines.apply_affine(images[1].affine, peak)
                expected.append([inside.sum(), *point, data[peak], NAMES[int(value_at(ATLAS, point))]])
    expected = pd.DataFrame(sorted(expected, key=lambda row: (-row[0], -abs(row[4]))))
    shown = pd.DataFrame([row.split("\t") for row in page.locator(".viewer tbody tr").all_inner_texts()])
    saved = pd.read_csv(viewer.download("save-table", tmp_path / "t.tsv"), sep="\t", keep_default_na=False)
    assert len(expected) > 3
    for found in (shown, saved):
        assert np.allclose(found.iloc[:, 1:6].astype(float), expected.iloc[:, :5], rtol=1e-4)
        assert list(found.iloc[:, 6].replace(["", "n/a"], "none")) == list(expected[5])

    thresholded = nib.load(viewer.download("save-map", tmp_path / "map.nii"))
    assert np.array_equal(thresholded.get_fdata(), data * kept) and np.allclose(thresholded.affine, images[1].affine)
    assert viewer.download("save-picture", tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")
    page.locator(".viewer tbody button").first.press("Enter")
    top = viewer.position()
    assert np.array_equal(top, expected.iloc[0, 1:4])
    # Only the surroundings of the peak pass this threshold, and they must be drawn on its side.
    viewer["extent"].fill("1")
    viewer["threshold"].fill(f"{0.95 * data.max():.3f}")
    warm = """c => { const d = c.getContext("2d").getImageData(0, 0, 360, 360).data; let sum = 0, n = 0;
        for (let i = 0; i < d.length; i += 4)
            if (d[i] > 150 && d[i] - d[i + 2] > 100) { sum += i / 4 % 360; n++; }
        return sum / n; }"""
    offset = page.locator('canvas[data-normal="1"]').evaluate(warm) - 180
    assert abs(top[0]) > 5 and offset * np.sign(top[0]) > 10
    axial.press("ArrowLeft")
    viewer["peak"].click()
    assert np.array_equal(viewer.position(), top)

    page.set_viewport_size({"width": 360, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 360 and axial.bounding_box()["width"] > 250


def test_the_subject_report_has_it(real, page):
    page.goto((real / "sub-02.html").as_uri())
    viewer = Viewer(page)
    image = nib.load(one(real, "sub-02*seed-PCC*.gz"))
    assert float(viewer["value"].inner_text()) == pytest.approx(value_at(image, viewer.position()), rel=1e-4)
