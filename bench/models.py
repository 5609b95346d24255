"""The random intercept, beside R's lmerTest."""

import subprocess
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
from scipy import ndimage

import data
from measure import FOLDER, OUT, over, restmap, under

SUBJECTS, VISITS, PEER_VOXELS = 200, 3, 100
MODEL = "group * months + sex + (1 | participant_id)"


def study(name: str, share_missed: float, has_own_masks: bool) -> Path:
    """The table of smooth 2 mm maps. With masks of their own, most voxels at the brain's surface lack some subjects."""
    folder, random, rows = FOLDER / name, np.random.default_rng(0), []
    if (folder / "study.tsv").exists():
        return folder / "study.tsv"
    folder.mkdir(parents=True, exist_ok=True)
    fields = [ndimage.gaussian_filter(random.standard_normal(data.SHAPE, "f4"), 1.3, mode="wrap") for _ in range(8)]
    depth = ndimage.distance_transform_edt(data.BRAIN)

    def noise() -> np.ndarray:
        return np.roll(fields[random.integers(len(fields))], random.integers(data.SHAPE), (0, 1, 2)) / fields[0].std()

    for subject in range(SUBJECTS):
        intercept, mask = noise(), data.BRAIN & (depth + 0.7 * noise() > 0 if has_own_masks else True)
        for visit in range(VISITS):
            if visit == 0 or random.random() >= share_missed:
                path = folder / f"{subject}_{visit}.nii.gz"
                data.save(np.where(mask, intercept + noise(), 0).astype("f4"), path)
                about = {"group": "ab"[subject % 2], "sex": "fmm"[subject % 3], "months": random.normal(6 * visit)}
                rows.append({"participant_id": f"s{subject:03}", "ses": visit, **about, "map": path.name})
    pd.DataFrame(rows).to_csv(folder / "study.tsv", sep="\t", index=False)
    return folder / "study.tsv"


def peer(table: Path) -> float:
    """lmerTest's seconds for one voxel, whose F must be the t² of the results in `OUT`."""
    rows = pd.read_csv(table, sep="\t")
    voxels = tuple(np.argwhere(data.BRAIN)[:: data.BRAIN.sum() // PEER_VOXELS][:PEER_VOXELS].T)
    values = pd.DataFrame([np.asarray(nib.load(table.parent / name).dataobj)[voxels] for name in rows["map"]])
    rows.join(values.replace(0, np.nan).add_prefix("y_")).to_csv(FOLDER / "r.tsv", sep="\t", index=False, na_rep="n/a")
    script = Path(__file__).parents[1] / "tests/reference/lmer.R"
    command = ["Rscript", str(script), str(FOLDER / "r.tsv"), MODEL, str(FOLDER / "lmer.tsv")]
    seconds = float(subprocess.run(command, capture_output=True, check=True).stdout)
    expected = pd.read_csv(FOLDER / "lmer.tsv", sep="\t").query("term == 'group:months'").f
    t = nib.load(OUT / "contrast-groupByMonths_stat-t_statmap.nii.gz").get_fdata()[voxels]
    assert (t != 0).mean() > 0.9 and np.allclose(t[t != 0] ** 2, expected[t != 0], rtol=1e-3, atol=1e-3)
    return seconds / PEER_VOXELS


def mixed() -> None:
    """lmerTest has one core, so restmap's two count twice."""
    table = study("visits", 0, has_own_masks=False)
    fitted = restmap("glm", table, OUT, "--model", MODEL, "--corrections", "fdr")
    own, theirs = 2 * fitted.seconds / data.BRAIN.sum(), peer(table)
    print(f"four terms without resampling: {fitted}; lmerTest {1000 * theirs:.0f} ms for each voxel; they agree")
    over("times faster than lmerTest for each voxel and core", theirs / own, 200)
    corrected(table)


def corrected(table: Path) -> None:
    cost = restmap("glm", table, OUT, "--model", MODEL)
    print(f"four terms with the default corrections: {cost}")
    under("seconds", cost.seconds, 600)
    under("memory in MB", cost.megabytes, 2000)


def dropouts() -> None:
    table = study("dropouts", 0.15, has_own_masks=True)
    corrected(table)
    peer(table)
