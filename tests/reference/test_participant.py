"""Every participant-level number on the real scans, against `definitions.py`."""

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from definitions import MOTION, Run, fisher_z
from support import DATA, SCANS, copy_subject, one, restmap, stem, table, volume

SEEDS = {"PCC": (0, -56, 26), "visual": (-32, -88, 2)}


@pytest.fixture(scope="module", params=SCANS, ids=stem)
def run(request):
    return Run(request.param)


def check_seeds(run, output, denoised):
    for name, centre in SEEDS.items():
        expected = run.smooth(fisher_z(denoised[:, run.sphere(centre, 6)].mean(1), denoised))
        found = volume(output, f"{stem(run.scan)}_seed-{name}_*.nii.gz")
        assert np.abs(found - run.unmask(expected)).max() < 1e-3


def test_amplitude(run, real):
    regressors = run.default_regressors()
    plain, detrended = run.amplitude(regressors, False), run.amplitude(regressors, True)
    for name, raw in {**detrended, "falff": plain["falff"]}.items():
        for stat, expected in [(name, raw), (f"m{name}", run.smooth(raw / raw.mean()))]:
            found = volume(real, f"{stem(run.scan)}_stat-{stat}_*.nii.gz")
            assert np.abs(found - run.unmask(expected)).max() < 1e-3 * expected.mean(), stat


def test_connectivity_and_quality(run, real):
    name, kept = stem(run.scan), run.kept()
    denoised = run.denoised(run.default_regressors(), kept)
    check_seeds(run, real, denoised)
    assert np.allclose(volume(real, f"{name}_*_bold.nii.gz")[run.mask].T[kept], denoised, atol=1e-3)

    regions = table(real, f"{name}_*_regions.tsv")
    covered = (regions.coverage >= 0.5).to_numpy()
    means = [denoised[:, run.sphere(centre, 5)].mean(1) for centre in regions[["x", "y", "z"]].to_numpy()[covered]]
    matrix = table(real, f"{name}_*_relmat.tsv", index_col="Node").to_numpy()
    assert np.allclose(matrix[covered][:, covered], np.corrcoef(means), atol=1e-5)
    assert np.isnan(matrix[~covered]).all()
    series = table(real, f"{name}_*_timeseries.tsv").to_numpy()
    assert np.allclose(series[kept][:, covered].T, means, atol=1e-4) and np.isnan(series[~kept]).all()

    frames, qc = table(real, f"{name}_*_frames.tsv"), table(real, f"{name}_*_qc.tsv").iloc[0]
    assert np.allclose(frames.framewise_displacement[1:], run.table.framewise_displacement[1:], atol=1e-5)
    assert np.allclose(frames.dvars_before[1:], np.sqrt((np.diff(run.data, axis=0) ** 2).mean(1)))
    assert (frames.censored == ~kept).all()
    assert qc.dof == pytest.approx(run.degrees_of_freedom(run.default_regressors(), kept))
    assert np.allclose(volume(real, f"{name}_stat-tsnr*.gz")[run.mask], run.data.mean(0) / run.data.std(0, ddof=1))


def test_seed_maps_with_the_ends_censored(run, tmp_path):
    """The first frame has no displacement, so the earliest that motion can censor is the second."""
    bids = copy_subject(run.scan.name[:6], tmp_path / "bids")
    path = one(bids, run.scan.name.split("_space")[0] + "_desc-confounds*.tsv")
    confounds = pd.read_csv(path, sep="\t")
    confounds.loc[[0, run.frames - 2], "trans_x"] += 2
    confounds.to_csv(path, sep="\t", index=False, na_rep="n/a")
    restmap(bids, tmp_path / "out", "participant", "--measures", "seed")
    moved = Run(one(bids, run.scan.name))
    assert not moved.kept()[[1, -2, -1]].any()
    check_seeds(moved, tmp_path / "out", moved.denoised(moved.default_regressors(), moved.kept()))


def test_expanded_regressors_are_the_tables_own(tmp_path):
    run = Run(SCANS[0])
    restmap(DATA / "preprocessed", tmp_path, "participant", "--participant-label", "01", "--pipeline", "36p")
    design = table(tmp_path, "*_design.tsv")
    assert design.shape[1] == 36
    rounded = run.table[design.columns].fillna(0)
    assert (np.abs(design - rounded).max() < 1e-4 * np.abs(rounded).max()).all()
    # The table's squares have eight digits, of which a mean of 4000 leaves two for what a square adds to its signal.
    plain = run.table[[*MOTION, "white_matter", "csf", "global_signal"]].to_numpy()
    linear = np.column_stack([plain, np.diff(plain, axis=0, prepend=plain[:1])])
    regressors = np.column_stack([linear, linear**2])
    expected = run.amplitude(regressors, True)["alff"]
    assert np.abs(volume(tmp_path, "*stat-alff*.gz")[run.mask] - expected).max() < 1e-3 * expected.mean()


@pytest.mark.parametrize("subject", ["01", "02", "03"])
def test_pcc_maps_show_the_default_mode_network(subject, real):
    """Of Schaefer's seven networks, more than 30 mm from the seed, the default network has the highest mean."""
    run = Run(next(scan for scan in SCANS if f"sub-{subject}" in scan.name))
    image, lines = nib.load(one(DATA, "Schaefer2018_100*.nii.gz")), one(DATA, "Schaefer2018_100*.txt").read_text()
    names = np.array([""] + [line.split("_")[2] for line in lines.splitlines()])
    networks = names[run.sample(image.get_fdata(), image.affine).astype(int)]
    z = np.mean([nib.load(path).get_fdata()[run.mask] for path in real.rglob(f"sub-{subject}*seed-PCC*.gz")], 0)
    far = (networks != "") & ~run.sphere(SEEDS["PCC"], 30)
    means = pd.Series(z[far]).groupby(networks[far]).mean()
    assert means.idxmax() == "Default", means


def test_label_atlases_on_other_grids(tmp_path):
    run = Run(SCANS[1])
    atlases = {"aal": one(DATA, "aal.nii.gz"), "schaefer": one(DATA, "Schaefer2018_100*.nii.gz")}
    arguments = [f"{name}={path}" for name, path in atlases.items()]
    restmap(DATA / "preprocessed", tmp_path, "participant", "--participant-label", "02", "--atlas", *arguments)
    denoised = run.denoised(run.default_regressors(), run.kept())
    for (name, path), first in zip(atlases.items(), ["Precentral_L", "7Networks_LH_Vis_1"], strict=True):
        image, regions = nib.load(path), table(tmp_path, f"*atlas-{name}_*regions.tsv")
        labels, covered = run.sample(image.get_fdata(), image.affine), (regions.coverage >= 0.5).to_numpy()
        expected = np.corrcoef([denoised[:, labels == label].mean(1) for label in regions["index"][covered]])
        matrix = table(tmp_path, f"*atlas-{name}_*relmat.tsv", index_col="Node")
        assert matrix.index[0] == first and covered.mean() > 0.8
        assert np.allclose(matrix.to_numpy()[covered][:, covered], expected, atol=1e-5)
