"""Other programs can use what restmap writes."""

import json
import subprocess
import sys
from pathlib import Path

import nibabel as nib
import numpy as np
from bids import BIDSLayout

from support import SCANS, stem


def test_the_validator_finds_no_error(real):
    validator = Path(sys.executable).with_name("bids-validator-deno")
    done = subprocess.run([validator, real, "--format", "json"], capture_output=True, text=True)
    report = json.loads(done.stdout)
    assert [issue for issue in report["issues"]["issues"] if issue["severity"] == "error"] == []
    assert report["summary"]["totalFiles"] > 10


def test_pybids_indexes_it(real):
    layout = BIDSLayout(real, validate=False, is_derivative=True)
    assert layout.get_subjects() == ["01", "02", "03"]
    maps = layout.get(subject="03", run=2, suffix="boldmap", desc="default", extension=".nii.gz")
    assert len(maps) == 9 and maps[0].get_metadata()["RepetitionTime"] == 1.5


def test_nibabel_reads_every_image_with_the_sources_geometry(real):
    for scan in SCANS:
        source, paths = nib.load(scan), list(real.rglob(f"{stem(scan)}_*.nii.gz"))
        assert len(paths) == 15
        for path in paths:
            image = nib.load(path)
            for form in ("get_qform", "get_sform"):
                (own, own_code), (theirs, code) = (getattr(i, form)(coded=True) for i in (image, source))
                assert np.array_equal(own, theirs) and own_code == code
            assert np.isfinite(image.get_fdata()).all()
            assert image.get_data_dtype() == (np.uint8 if "_mask" in path.name else np.float32)


def test_the_report_opens_offline(real, page):
    page.goto((real / "sub-03.html").as_uri())
    titles = page.locator("figure h4").all_inner_texts()
    for part in ["Framewise", "DVARS", "Carpet", "Spectra", "Masks", "signal-to-noise", "PCC", "matrix", "retest"]:
        assert any(part in title for title in titles), part
    assert page.locator("section > div").first.inner_text().startswith("No warnings")
