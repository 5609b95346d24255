"""MP-PCA against MRtrix3, ICA against scikit-learn and fslpy, and the whole chain on simulated rats."""

import io
import subprocess

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from fsl.data import fixlabels, melodicanalysis
from scipy import optimize, stats
from sklearn.decomposition import FastICA

from definitions import residual
from support import DATA, SCANS, one, restmap, table, volume


def test_mppca_against_dwidenoise(tmp_path):
    scan, mask = one(DATA / "raw", "sub-02*bold.nii.gz"), one(DATA / "reference", "functional_brain_mask.nii.gz")
    (tmp_path / "manifest.tsv").write_text(f"participant_id\tscan\tmask\n1\t{scan}\t{mask}\n")
    settings = '[mppca]\n[connectivity]\nband_hz = [0, "nyquist"]\ndetrend = false\nfd_threshold_mm = 0\n'
    (tmp_path / "dn.toml").write_text(settings)
    restmap(tmp_path, tmp_path / "out", "participant", "--pipeline", tmp_path / "dn.toml", "--save-denoised")
    arguments = [scan, tmp_path / "peer.nii", "-noise", tmp_path / "noise.nii", "-mask", mask, "-extent", "5", "-quiet"]
    # In single precision, dwidenoise loses this scan's smallest eigenvalues and reports no noise in most voxels.
    subprocess.run(["dwidenoise", *arguments, "-datatype", "float64"], check=True)
    sigma = volume(tmp_path, "*stat-sigma*.gz")
    inside = sigma > 0
    ratio = sigma[inside] / nib.load(tmp_path / "noise.nii").get_fdata()[inside]
    raw = nib.load(scan).get_fdata()[inside]
    removed = stats.zscore(raw - volume(tmp_path, "*_bold.nii.gz")[inside], axis=1)
    print("ratio", np.median(ratio), np.median(np.abs(ratio - 1)), "kurtosis", stats.kurtosis(removed.ravel()))
    assert np.median(np.abs(ratio - 1)) < 0.03
    assert abs(stats.kurtosis(removed.ravel())) < 0.2 and abs(stats.skew(removed.ravel())) < 0.05


def agreement(a, b):
    r = np.abs(np.corrcoef(a.T, b.T)[: a.shape[1], a.shape[1] :])
    return r[optimize.linear_sum_assignment(-r)].mean()


def test_ica_agrees_with_scikit_learn_as_well_as_that_with_itself(tmp_path):
    (tmp_path / "ica.toml").write_text('[ica]\ncomponents = 20\ncleanup = "aroma"\n')
    flags = ["--participant-label", "02", "--pipeline", tmp_path / "ica.toml", "--measures", "alff"]
    assert "components were removed as noise" in restmap(DATA / "preprocessed", tmp_path / "out", "participant", *flags)
    folder = one(tmp_path, "*.ica")
    assert melodicanalysis.isMelodicDir(str(folder)) and melodicanalysis.getNumComponents(str(folder)) == 20
    assert len(fixlabels.loadLabelFile(str(one(tmp_path, "*_labels.txt")))[1]) == 20
    data = stats.zscore(nib.load(SCANS[1]).get_fdata()[volume(tmp_path, "*brain_mask.nii.gz") > 0], axis=1)
    peers = [FastICA(20, random_state=seed, max_iter=500, whiten_solver="eigh").fit(data).mixing_ for seed in range(4)]
    among = [agreement(peers[i], peers[j]) for i in range(4) for j in range(i)]
    own = [agreement(melodicanalysis.getComponentTimeSeries(str(folder)), peer) for peer in peers]
    print("with the peer", np.mean(own), "peer with itself", np.mean(among), min(among))
    assert np.mean(own) >= min(among) - 0.01


@pytest.fixture(scope="module")
def rats(tmp_path_factory):
    """Twelve rats, their components, and labels from the truth for all but the first."""
    folder = tmp_path_factory.mktemp("rats")
    restmap("simulate", folder / "bids", "--species", "rat", "--subjects", 12, "--sessions", 1)
    restmap(folder / "bids", folder / "out", "participant", "--species", "rat", "--pipeline", "piracyLabel")
    for ica in sorted(folder.rglob("*.ica"))[1:]:
        mixing, truth = np.loadtxt(ica / "melodic_mix"), table(folder / "bids", f"{ica.name[:6]}*regions.tsv")[2:]
        is_noise = residual(mixing, truth.to_numpy()).var(0) / mixing.var(0) > 0.5
        (ica / "labels.txt").write_text(str([int(k) + 1 for k in np.flatnonzero(is_noise)]))
    return folder


def test_labelling_in_the_browser(rats, page):
    page.goto(one(rats / "out/sub-01", "*piracyLabel_components.html").as_uri())
    for number in range(1, 41):
        page.locator(f'input[name="{number}"][value="{"Noise" if number in (2, 9) else "Signal"}"]').check()
    with page.expect_download() as download:
        page.get_by_role("button", name="Save labels").click()
    path = rats / "saved" / download.value.suggested_filename
    download.value.save_as(path)
    assert fixlabels.loadLabelFile(str(path), returnIndices=True)[2] == [2, 9]
    flags = ["--species", "rat", "--pipeline", "piracyE", "--participant-label", "01", "--measures", "alff"]
    assert "restmap train-ica" in restmap(rats / "bids", rats / "one", "participant", *flags, code=1)
    assert "2 of 40 components" in restmap(
        rats / "bids", rats / "one", "participant", *flags, "--ica-labels", path.parent
    )


def test_from_scans_to_nbs(rats):
    printed = restmap("train-ica", rats / "out", "-o", rats / "model.json", "-q")
    scores = pd.read_csv(io.StringIO(printed), sep="\t", index_col="threshold")
    print(scores)
    assert scores.recall[50] > 90 and scores.precision[20] > 95 and scores.recall.is_monotonic_increasing

    flags = ["--pipeline", "piracy", "--measures", "matrix", "--atlas", rats / "bids/sourcedata/truth/regions.nii.gz"]
    cleaning = ["--ica-model", rats / "model.json", "--ica-threshold", 20, 70, "--save-denoised"]
    restmap(rats / "bids", rats / "final", "participant", "--species", "rat", *flags, *cleaning)
    assert len(list((rats / "final/sub-01").rglob("*.ica"))) == 2, "E and G share one decomposition"
    assert "components in doubt" in one(rats / "final/sub-01", "*piracyG_components.html").read_text()
    restmap(rats / "bids", rats / "final", "group", "--group-by", "group")
    edges = table(rats / "final/group", "*controlVspatient_desc-piracyG_edges.tsv").query("p_fwe < 0.05")
    planted = edges.query("direction == 'control>patient' and node_a.str.startswith('default')")
    assert edges.threshold.iloc[0] == 2.2 and planted.node_b.str.startswith("default").sum() >= 20
    assert len(table(rats / "final", "pipelines.tsv").dropna(subset="within_group_sd")) == 7

    series = table(rats / "final", "sub-01*piracyA_timeseries.tsv").to_numpy()
    brain = volume(rats / "final", "sub-01*piracyA_bold.nii.gz").sum((0, 1, 2))
    partial = table(rats / "final", "sub-01*piracyB_relmat.tsv", index_col="Node")
    assert np.allclose(partial, np.corrcoef(residual(series, brain[:, None]).T), atol=1e-4)

    restmap(rats / "bids", rats / "final", "group", "--group-by", "group", "--pipeline", "piracyE", "--group-ica", 20)
    mask = volume(rats / "final/group", "*piracyE_mask.nii.gz") > 0
    maps = volume(rats / "final/group", "task*groupica*components.nii.gz")[mask]
    scan = volume(rats / "final", "sub-01*piracyE_bold.nii.gz")[mask]
    courses = stats.zscore(np.linalg.lstsq(maps - maps.mean(0), scan)[0].T)
    assert np.allclose(table(rats / "final/group", "sub-01*groupica*timeseries.tsv"), courses, atol=1e-3)
    own = volume(rats / "final/group", "sub-01*groupica*components.nii.gz")[mask]
    assert np.allclose(own, np.linalg.lstsq(courses, scan.T)[0].T, atol=1e-2)
    found = table(rats / "final/group", "*groupica_contrast-controlVspatient*_components.tsv")
    print(found)
    assert found.p_fwe.min() < 0.05
