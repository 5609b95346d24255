"""The standard run: 97×115×97 float32, about 230,000 brain voxels, noise throughout the head."""

import json
import shutil
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
from nibabel.affines import apply_affine
from zlib_ng import gzip_ng

from measure import FOLDER

SHAPE = (97, 115, 97)
AFFINE = nib.affines.from_matvec(np.eye(3) * 2, [-96, -132, -78])
POSITIONS = apply_affine(AFFINE, np.moveaxis(np.indices(SHAPE), 0, -1))
SPACE = "space-MNI152NLin2009cAsym"
MOTION = ["trans_x", "trans_y", "trans_z", "rot_x", "rot_y", "rot_z"]


def ellipsoid(centre: tuple[int, int, int], radii: tuple[float, float, float]) -> np.ndarray:
    return (((POSITIONS - centre) / radii) ** 2).sum(-1) < 1


BRAIN = ellipsoid((0, -18, 10), (70, 90, 69.7))


def save(values: np.ndarray, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    nib.Nifti1Image(values, AFFINE).to_filename(path)


def scan_of(bids: Path) -> Path:
    return bids / f"sub-01/func/sub-01_task-rest_{SPACE}_desc-preproc_bold.nii.gz"


def standard(frames: int = 200) -> Path:
    bids = FOLDER / f"standard-{frames}"
    scan, random = scan_of(bids), np.random.default_rng(frames)
    sidecar = scan.with_name(scan.name.replace(".nii.gz", ".json"))
    if sidecar.exists():
        return bids
    head, csf = ellipsoid((0, -18, 10), (84, 104, 84)), ellipsoid((0, -14, 18), (16, 30, 12))
    white = ellipsoid((0, -18, 16), (46, 62, 40)) & ~csf
    save(BRAIN.astype("u1"), scan.with_name(scan.name.replace("preproc_bold", "brain_mask")))
    for label, mask in [("GM", BRAIN & ~white & ~csf), ("WM", white), ("CSF", csf)]:
        save(mask.astype("f4"), bids / f"sub-01/anat/sub-01_{SPACE}_label-{label}_probseg.nii.gz")
    motion = np.cumsum(random.normal(0, 0.02, (frames, 6)) / [1, 1, 1, 50, 50, 50], 0)
    motion[50::70, 0] += 0.8
    table = scan.with_name("sub-01_task-rest_desc-confounds_timeseries.tsv")
    pd.DataFrame(motion, columns=MOTION).to_csv(table, sep="\t", index=False)

    inside = np.flatnonzero(head.ravel("F"))
    waves = POSITIONS.reshape(-1, 3, order="F")[inside] @ random.normal(0, 0.05, (3, 12))
    patterns = (np.sin(waves) * np.linspace(6, 2, 12)).astype("f4")
    header = nib.Nifti1Image(np.zeros((1, 1, 1, 1), "f4"), AFFINE).header
    header.set_data_shape((*SHAPE, frames))
    header.set_zooms((2, 2, 2, 2))
    header.set_data_offset(352)
    with gzip_ng.open(scan, "wb", compresslevel=2) as stream:
        stream.write(header.binaryblock + bytes(4))
        frame: np.ndarray = np.zeros(head.size, "f4")
        for _ in range(frames):
            frame[inside] = (
                1000 + patterns @ random.standard_normal(12, "f4") + 10 * random.standard_normal(len(inside), "f4")
            )
            stream.write(frame.tobytes())
    sidecar.write_text(json.dumps({"RepetitionTime": 2.0}))
    return bids


def saved_by_nibabel() -> Path:
    """The standard run with zlib's level 1, which finds many short repeats and so is slower to inflate."""
    bids = FOLDER / "nibabel"
    if not scan_of(bids).exists():
        shutil.copytree(standard(), bids, ignore=shutil.ignore_patterns("*_bold.nii.gz"), dirs_exist_ok=True)
        nib.load(scan_of(standard())).to_filename(bids / "unfinished.nii.gz")
        (bids / "unfinished.nii.gz").rename(scan_of(bids))
    return bids


def repeated(source: Path, subjects: int) -> Path:
    """A dataset whose subjects are links to the first one of another."""
    bids = FOLDER / f"{source.name}-times-{subjects}"
    files = [path for path in (source / "sub-01").rglob("*") if path.is_file()]
    for number in range(1, subjects + 1):
        for path in files:
            link = bids / str(path.relative_to(source)).replace("sub-01", f"sub-{number:02}")
            if not link.is_symlink():
                link.parent.mkdir(parents=True, exist_ok=True)
                link.symlink_to(path)
    return bids
