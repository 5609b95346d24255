"""Running restmap and reading what it wrote."""

import os
import shutil
import subprocess
from pathlib import Path

import nibabel as nib
import pandas as pd

DATA = Path(os.environ["RESTMAP_DATA"]).resolve()
SCANS = sorted((DATA / "preprocessed").glob("sub-*/func/*_bold.nii.gz"))
assert len(SCANS) == 4, f"the real scans are not in {DATA}"


def restmap(*arguments, code=0):
    done = subprocess.run([os.environ["RESTMAP"], *map(str, arguments)], capture_output=True, text=True)
    assert done.returncode == code, done.stderr
    return done.stdout + done.stderr


def one(folder, pattern):
    (path,) = Path(folder).rglob(pattern)
    return path


def stem(scan):
    return scan.name.split("_desc-")[0]


def volume(folder, pattern):
    return nib.load(one(folder, pattern)).get_fdata()


def table(folder, pattern, **options):
    return pd.read_csv(one(folder, pattern), sep="\t", **options)


def copy_subject(subject, target, dataset="preprocessed"):
    """A dataset of one real subject that a test may change."""
    shutil.copytree(DATA / dataset / subject, target / subject, copy_function=shutil.copyfile)
    for folder in [target / subject, *(target / subject).iterdir()]:
        folder.chmod(0o755)
    return target
