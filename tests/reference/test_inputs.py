"""Image formats against nibabel, and the tables and file listings of real fMRIPrep versions."""

import gzip
import json
import shutil

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from scipy.spatial.transform import Rotation

from support import DATA, one, restmap, table, volume

RANDOM = np.random.default_rng(0)
OBLIQUE = nib.affines.from_matvec(Rotation.from_euler("xyz", [80, 10, 170], True).as_matrix() * [2, -3, 4], [5, 6, 7])


def analyse(folder, scan, mask):
    """Through the participant level, whose mean image and ALFF show every sample that was read."""
    (folder / "manifest.tsv").write_text(f"participant_id\tscan\tmask\ttr\n1\t{scan}\t{mask}\t2\n")
    restmap(folder, folder / "out", "participant", "--pipeline", "none", "--measures", "alff", "--overwrite")
    return nib.load(one(folder, "*boldref.nii.gz")), volume(folder, "*stat-alff*.gz")


def check(folder, path, frames=1):
    image = nib.load(path)
    data = image.get_fdata().reshape(*image.shape[:3], -1)
    nib.Nifti1Image(np.ones(data.shape[:3], np.uint8), image.affine).to_filename(folder / "mask.nii")
    if frames > 1:
        # A series of files: the sample over and over, after one volume that makes every voxel vary.
        nib.Nifti1Image(data[..., 0] + 1, image.affine).to_filename(folder / "v0.nii")
        for number in range(1, frames):
            for source in path.parent.glob(path.stem + ".[hi]*") if path.suffix == ".hdr" else [path]:
                (folder / f"v{number}{''.join(source.suffixes)}").symlink_to(source)
        data, path = np.concatenate([data[..., :1] + 1, *[data] * (frames - 1)], 3), "v*"
    mean, alff = analyse(folder, path, "mask.nii")
    hz = np.fft.rfftfreq(data.shape[3], 2)
    expected = (2 * np.abs(np.fft.rfft(data)) / data.shape[3])[..., (hz > 0.0099) & (hz < 0.1001)].mean(3)
    assert np.allclose(mean.get_fdata(), np.nan_to_num(data.mean(3)), rtol=1e-5, atol=1e-4)
    assert np.allclose(alff, np.nan_to_num(expected), rtol=1e-4, atol=1e-4 * np.nanmax(expected))
    assert np.allclose(mean.affine, image.affine, atol=1e-4)


SAMPLES = [path for path in sorted((DATA / "nifti").iterdir()) if "ptseries" not in path.name and path.suffix != ".img"]


@pytest.mark.parametrize("path", SAMPLES, ids=lambda path: path.name)
def test_sample_files(path, tmp_path):
    check(tmp_path, path, frames=12)


def test_cifti_is_named_as_such(tmp_path):
    assert "CIFTI" in restmap(tmp_path, tmp_path / "out", "participant", "--atlas", one(DATA, "*ptseries.nii"), code=2)


@pytest.mark.parametrize("kind", [nib.Nifti1Image, nib.Nifti2Image, nib.Nifti1Pair, nib.Nifti2Pair])
@pytest.mark.parametrize("order", "<>")
def test_every_type_with_scaling_extensions_and_a_qform_only(kind, order, tmp_path):
    for code in ["u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f4", "f8"]:
        header = kind.header_class(endianness=order)
        header.set_data_dtype(code)
        header.extensions.append(nib.nifti1.Nifti1Extension("comment", b"anything at all"))
        image = kind(RANDOM.integers(-100 * (code[0] != "u"), 100, (5, 4, 3, 20)).astype(code), None, header)
        image.set_qform(OBLIQUE, 1)
        image.header.set_slope_inter(0.5, 300)
        path = tmp_path / ("scan.img" if "Pair" in kind.__name__ else "scan.nii.gz")
        image.to_filename(path)
        check(tmp_path, path)


def test_a_qform_places_voxels_where_nibabel_does(tmp_path):
    image = nib.Nifti1Image(RANDOM.normal(size=(6, 5, 4, 40)).astype("f4"), None)
    image.set_qform(OBLIQUE, 1)
    plain = image.to_bytes()
    (tmp_path / "scan.nii.gz").write_bytes(gzip.compress(plain[:1000]) + gzip.compress(plain[1000:]))
    check(tmp_path, tmp_path / "scan.nii.gz")
    seed = "s={},{},{},0.5".format(*nib.affines.apply_affine(OBLIQUE, [4, 1, 2]))
    flags = ["--pipeline", "none", "--fd-threshold", 0, "--smooth-fwhm", 0, "--seed", seed]
    restmap(tmp_path, tmp_path / "seeded", "participant", *flags)
    assert volume(tmp_path, "*seed-s*.gz")[4, 1, 2] > 7


@pytest.mark.parametrize("path", sorted((DATA / "confounds").glob("*.tsv")), ids=lambda path: path.name[:12])
def test_real_confound_tables(path, tmp_path):
    confounds, func = pd.read_csv(path, sep="\t"), tmp_path / "bids/sub-1/func"
    func.mkdir(parents=True)
    name = "sub-1_task-rest_run-01_desc-" + path.stem.split("desc-")[1]
    for source in path.parent.glob(path.stem + ".*"):
        shutil.copyfile(source, func / (name + source.suffix))
    scan = nib.Nifti1Image(RANDOM.normal(100, 1, (4, 4, 4, len(confounds))).astype("f4"), np.eye(4))
    scan.header.set_zooms((1, 1, 1, 2))
    scan.to_filename(func / "sub-1_task-rest_run-1_space-T1w_desc-preproc_bold.nii")
    has_sidecar = path.with_suffix(".json").exists()
    flags = ["--pipeline", "default", "--measures", "alff"]
    log = restmap(tmp_path / "bids", tmp_path / "out", "participant", *flags, code=0 if has_sidecar else 1)
    if not has_sidecar:
        assert "no CompCor columns of white matter" in log
        return
    sidecar, expected = json.loads(path.with_suffix(".json").read_text()), []
    for mean, mask in [("white_matter", "WM"), ("csf", "CSF")]:
        own = [column for column in confounds if sidecar.get(column, {}).get("Mask") == mask]
        expected += [mean, *sorted(own, key=lambda column: int(column.split("_")[-1]))[:5]]
    design, dummy = table(tmp_path, "*design.tsv"), confounds.filter(like="non_steady").shape[1]
    assert list(design.columns[6:]) == expected and table(tmp_path, "*qc.tsv").n_dummy[0] == dummy
    assert np.allclose(design, confounds[design.columns][dummy:], rtol=1e-7)
    fd = table(tmp_path, "*frames.tsv").framewise_displacement
    # The maintainers of one of these tables changed two of its displacements to make outliers.
    assert (np.abs(fd[1:].to_numpy() - confounds.framewise_displacement[dummy + 1 :]) > 1e-4).sum() <= 2


@pytest.mark.parametrize(
    ("listing", "task", "runs", "space"),
    [
        ("ds000001-fmriprep.txt", "balloonanalogrisktask", 12, "MNI152NLin2009cAsym_res-2"),
        ("fmriprep-ci_ds054_outputs.txt", "machinegame", 2, "MNI152NLin2009cAsym_res-2"),
        ("fmriprep-ci_ds210_outputs.txt", "cuedSGT", 1, "MNI152NLin2009cAsym"),
        ("fmriprep-ci_ds005_outputs.txt", "mixedgamblestask", 0, "surfaces only"),
    ],
)
def test_real_listings(listing, task, runs, space, tmp_path):
    scan = nib.Nifti1Image(np.zeros((2, 2, 2, 20), "u1"), np.eye(4))
    scan.header.set_zooms((1, 1, 1, 2))
    for line in (DATA / "listings" / listing).read_text().split():
        if line.startswith("sub-") and "." in line:
            (tmp_path / line).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / line).write_bytes(gzip.compress(scan.to_bytes()) if line.endswith(".gz") else b"{}")
    assert f"the tasks found are {task}" in restmap(tmp_path, tmp_path / "out", "participant", "--dry-run", code=1)
    printed = restmap(tmp_path, tmp_path / "out", "participant", "--dry-run", "--task-id", task, code=0 if runs else 1)
    assert runs or "has no preprocessed scan" in printed
    blocks = [
        dict(line.split(None, 1) for line in block.splitlines()[1:] if line[:2] == "  ")
        for block in printed.split("\nsub-")
    ]
    blocks = [block for block in blocks if "scan" in block]
    assert len(blocks) == runs
    for block in blocks:
        run = block["scan"].split("_space-")[0].split("_desc-")[0]
        assert block["confounds"].startswith(run) and space in block["scan"]
        assert block["mask"] in ("none", block["scan"].replace("preproc_bold", "brain_mask"))
        assert space in block["WM"]
