"""The afxRs pipeline and measures against NumPy, on the real scans."""

import itertools

import nibabel as nib
import numpy as np
import pytest
from scipy import stats

from definitions import Run, fisher_z, polynomials, residual
from support import DATA, SCANS, copy_subject, one, restmap, table, volume

SUBJECT = ["participant", "--participant-label", "02"]


@pytest.fixture(scope="module")
def run():
    return Run(SCANS[1])


@pytest.fixture(scope="module")
def denoised(run):
    return run.denoised(run.default_regressors(), run.kept())


def test_vmhc_reho_and_lag(run, denoised, tmp_path):
    restmap(DATA / "preprocessed", tmp_path / "out", *SUBJECT, "--measures", "vmhc", "reho", "lag")
    assert run.image.affine[0, 3] == -96 and run.mask.shape[0] == 65, "the grid is its own mirror image"
    unit = run.unmask((denoised / np.linalg.norm(denoised, axis=0)).T)
    paired = run.mask & run.mask[::-1]
    paired[32] = False
    vmhc = volume(tmp_path, "*stat-vmhc*.gz")
    assert np.allclose(vmhc[paired], np.arctanh((unit * unit[::-1]).sum(3)[paired]), atol=1e-4)
    assert np.isnan(vmhc[run.mask & ~paired]).all()

    reho, lag, kept = volume(tmp_path, "*stat-reho*.gz"), volume(tmp_path, "*stat-lag*.gz"), run.kept()
    whole, grey = np.full((run.frames, denoised.shape[1]), np.nan), run.probability("GM")
    whole[kept] = denoised
    reference = whole[:, run.sample(grey.get_fdata(), grey.affine) >= 0.5].mean(1)
    for column in range(0, denoised.shape[1], 307):
        voxel = np.argwhere(run.mask)[column]
        around = [tuple(voxel + step) for step in itertools.product((-1, 0, 1), repeat=3)]
        series = np.array([unit[at] for at in around if min(at) >= 0 and run.mask[at]])
        expected = stats.friedmanchisquare(*series.T).statistic / (len(series) * (kept.sum() - 1))
        assert reho[tuple(voxel)] == pytest.approx(expected, abs=1e-4)
        r = []
        for shift in range(-4, 5):
            pairs = np.array(
                [np.pad(reference, 4, constant_values=np.nan)[4 - shift :][: run.frames], whole[:, column]]
            )
            r.append(np.corrcoef(pairs[:, np.isfinite(pairs).all(0)])[0, 1])
        peak = int(np.argmax(r))
        a, b, _ = np.polyfit([-1, 0, 1], r[peak - 1 : peak + 2], 2) if 0 < peak < 8 else [np.nan] * 3
        assert lag[tuple(voxel)] == pytest.approx((peak - 4 - b / (2 * a)) * run.tr, abs=1e-3, nan_ok=True)

    bids = copy_subject("sub-02", tmp_path / "bids")
    for path in bids.rglob("func/*.nii.gz"):
        nib.load(path).as_reoriented([[0, -1], [1, 1], [2, 1]]).to_filename(tmp_path / "flipped.nii.gz")
        (tmp_path / "flipped.nii.gz").replace(path)
    restmap(bids, tmp_path / "reversed", "participant", "--measures", "vmhc")
    assert np.allclose(volume(tmp_path / "reversed", "*stat-vmhc*.gz")[::-1], vmhc, atol=1e-5, equal_nan=True)


def test_regions_with_grey_matter_masks_and_eigenvariates(run, denoised, tmp_path):
    aal = nib.load(one(DATA, "aal.nii.gz"))
    (tmp_path / "rois.toml").write_text(f"""
        [[roi]]
        name = "ifg"
        sphere = [-54, 26, 4]
        radius_mm = 8
        grey_matter = 0.5
        [[roi]]
        name = "precuneus"
        image = "{aal.get_filename()}"
        labels = [67, 68]
        grey_matter = "median"
    """)
    (tmp_path / "eigen.toml").write_text('extends = "default"\n[connectivity]\nregion_signal = "eigenvariate"')
    flags = ["--rois", tmp_path / "rois.toml", "--pipeline", "default", tmp_path / "eigen.toml"]
    restmap(DATA / "preprocessed", tmp_path / "out", *SUBJECT, *flags)
    image = run.probability("GM")
    grey, labelled = (
        run.sample(image.get_fdata(), image.affine),
        np.isin(run.sample(aal.get_fdata(), aal.affine), [67, 68]),
    )
    regions = [run.sphere((-54, 26, 4), 8) & (grey >= 0.5), labelled & (grey >= np.median(grey[labelled]))]

    def eigenvariate(series):
        u, s, _ = np.linalg.svd(series, full_matrices=False)
        return u[:, 0] * s[0] / np.sqrt(series.shape[1]) * np.sign(u[:, 0] @ series.mean(1))

    for label, summarise in [("default", lambda series: series.mean(1)), ("eigen", eigenvariate)]:
        courses = [summarise(denoised[:, region]) for region in regions]
        assert np.allclose(table(tmp_path, f"*desc-{label}_timeseries.tsv").dropna().T, courses, atol=1e-4)
        found = volume(tmp_path, f"*seed-precuneus*desc-{label}_*.gz")[run.mask]
        assert np.allclose(found, run.smooth(fisher_z(courses[1], denoised)), atol=1e-3)
        assert table(tmp_path, f"*desc-{label}_relmat.tsv").precuneus[0] == pytest.approx(np.corrcoef(courses)[0, 1])


def test_the_afxrs_preset_in_its_own_order(run, tmp_path):
    """Regress, filter, delete frames, take the seed, and only then smooth."""
    restmap(DATA / "preprocessed", tmp_path, *SUBJECT, "--pipeline", "afxrsGsr", "--measures", "seed", "falff")
    linear = np.column_stack([run.motion, np.diff(run.motion, axis=0, prepend=run.motion[:1])])
    grey, *tissues = (run.sample(i.get_fdata(), i.affine) for i in map(run.probability, ("GM", "WM", "CSF")))
    means = [run.data @ (p * (p >= 0.95)) / p[p >= 0.95].sum() for p in tissues]
    regressors = np.column_stack([linear, linear**2, *means, run.data.mean(1)])
    residuals = residual(run.data, np.column_stack([polynomials(run.frames), regressors]))
    series = run.bandpass(residuals, (0.01, 0.08))[run.kept()]
    smoothed = np.array([run.smooth(frame, 5) for frame in series])
    expected = fisher_z(series[:, run.sphere((0, -56, 26), 6)].mean(1), smoothed)
    assert np.allclose(volume(tmp_path, "*seed-PCC*.gz")[run.mask], expected, atol=1e-3)

    design = np.column_stack([np.ones(run.frames), residual(regressors, polynomials(run.frames))])
    smoothed = np.array([run.smooth(frame, 5) for frame in residual(run.data, design)])
    falff = run.spectral_measures(smoothed, (0.01, 0.08))["falff"]
    z = (falff - falff[grey >= 0.5].mean()) / falff[grey >= 0.5].std(ddof=1)
    assert np.allclose(volume(tmp_path, "*stat-zfalff*.gz")[run.mask], z, atol=1e-3)


def test_lesion_networks(real, tmp_path):
    grid = nib.load(one(DATA, "aal.nii.gz"))
    labels = {"a": 67, "b": 68, "c": 35, "d": 1, "e": 2, "f": 57}
    for name, label in labels.items():
        nib.Nifti1Image((grid.get_fdata() == label).astype("u1"), grid.affine).to_filename(tmp_path / f"{name}.nii.gz")
    rows = "".join(f"{name}\t{name}.nii.gz\t{'back' if name < 'd' else 'top'}\n" for name in labels)
    (tmp_path / "lesions.tsv").write_text("participant_id\tlesion\tsite\n" + rows)
    flags = ["--lesions", tmp_path / "lesions.tsv", "--group-by", "site", "--overlap-threshold", 4]
    restmap("lnm", DATA / "preprocessed", tmp_path / "out", *flags)
    assert not list((tmp_path / "out").rglob("sub-*"))

    maps, common = [], True
    for run in map(Run, SCANS):
        denoised, atlas = run.denoised(run.default_regressors(), run.kept()), run.sample(grid.get_fdata(), grid.affine)
        seeds = [denoised[:, atlas == label].mean(1) for label in labels.values()]
        maps.append([run.unmask(run.smooth(fisher_z(seed, denoised))) for seed in seeds])
        common = common & run.mask
    z = np.array([maps[0], maps[1], np.mean(maps[2:], 0)])[:, :, common]
    mean, t = (np.array([volume(tmp_path, f"lesion-{n}_stat-{s}_*.gz")[common] for n in labels]) for s in ("mean", "t"))
    assert np.allclose(mean, z.mean(0), atol=1e-4)
    assert np.allclose(t, stats.ttest_1samp(z, 0).statistic, rtol=2e-3, atol=1e-3)
    assert np.array_equal(volume(tmp_path, "stat-overlappositive*.gz")[common], (t > 4).sum(0))
    assert np.array_equal(volume(tmp_path, "group-top_stat-overlapnegative*.gz")[common], (t[3:] < -4).sum(0))
    found = volume(tmp_path, "contrast-backVstop_stat-t_*.gz")[common]
    assert np.allclose(found, stats.ttest_ind(mean[:3], mean[3:]).statistic, rtol=1e-4, atol=1e-4)
