"""Group statistics against statsmodels, SciPy, pingouin and the NBS toolbox's published example."""

import nibabel as nib
import numpy as np
import pandas as pd
import pingouin
import pytest
import statsmodels.formula.api as smf
from scipy import ndimage, stats

from support import DATA, one, restmap, table, volume


class Study:
    """Twelve simulated subjects in two sessions, with a site that has three levels."""

    def __init__(self, folder):
        self.bids, self.out = folder / "bids", folder / "out"
        restmap("simulate", self.bids, "--subjects", 12, "--voxel-size", 8, "--frames", 140)
        restmap(self.bids, self.out, "participant", "--measures", "alff", "matrix")
        self.people = pd.read_csv(self.bids / "participants.tsv", sep="\t")
        self.people["site"] = [1, 1, 2, 2, 3, 3, 3, 1, 2, 3, 1, 3]
        self.people.to_csv(self.bids / "participants.tsv", sep="\t", index=False)
        self.mask = volume(self.out, "sub-01_ses-1*brain_mask.nii.gz") > 0
        self.maps = self.each(lambda name: volume(self.out, f"{name}*stat-malff*.gz")[self.mask])
        self.upper = np.triu_indices(160, 1)
        self.edges = np.arctanh(self.each(lambda name: self.triangle(f"{name}*relmat.tsv")))
        fd = self.each(lambda name: table(self.out, f"{name}*qc.tsv").mean_fd[0])
        self.people = self.people.assign(mean_fd=fd.mean(1), fd_change=fd[:, 1] - fd[:, 0])

    def each(self, read):
        return np.array([[read(f"{subject}_ses-{s}") for s in (1, 2)] for subject in self.people.participant_id])

    def triangle(self, pattern):
        return table(self.out, pattern, index_col="Node").to_numpy()[self.upper]

    def group(self, *flags):
        restmap(self.bids, self.out, "group", "--overwrite", "--n-permutations", 1000, *flags)

    def stat(self, contrast, stat, start="task"):
        return volume(self.out, f"{start}*contrast-{contrast}_meas-malff_stat-{stat}_*.gz")[self.mask]


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return Study(tmp_path_factory.mktemp("group"))


def close(found, expected):
    np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-4)


def test_plain_tests(study):
    study.group("--groups", "patient", "control", "--paired", "ses=2,1")
    mean, change = study.maps.mean(1), study.maps[:, 1] - study.maps[:, 0]
    patient = (study.people.group == "patient").to_numpy()
    close(study.stat("mean", "t"), stats.ttest_1samp(mean, 0).statistic)
    close(study.stat("mean", "sd"), mean.std(0, ddof=1))
    close(study.stat("2Vs1", "t"), stats.ttest_rel(study.maps[:, 1], study.maps[:, 0]).statistic)
    close(study.stat("2Vs1ByPatientVscontrol", "t"), stats.ttest_ind(change[patient], change[~patient]).statistic)
    second = stats.ttest_ind(study.maps[patient, 1], study.maps[~patient, 1])
    close(study.stat("patientVscontrol", "t", "ses-2"), second.statistic)

    test = stats.ttest_ind(mean[patient], mean[~patient])
    close(study.stat("patientVscontrol", "t"), test.statistic)
    close(study.stat("patientVscontrol", "effect"), mean[patient].mean(0) - mean[~patient].mean(0))
    close(study.stat("patientVscontrol", "z"), np.sign(test.statistic) * stats.norm.isf(test.pvalue / 2))
    close(study.stat("patientVscontrol", "pfdr"), stats.false_discovery_control(test.pvalue))

    def largest(a, b):
        return np.abs(stats.ttest_ind(mean[a], mean[b]).statistic).max()

    rows = (np.flatnonzero(patient), np.flatnonzero(~patient))
    null = stats.permutation_test(rows, largest, vectorized=False, n_resamples=np.inf).null_distribution
    assert len(null) == 924
    expected = (null[:, None] >= np.abs(test.statistic) - 1e-9).mean(0)
    found = study.stat("patientVscontrol", "pfwe")
    assert np.abs(found - expected).max() <= 2.01 / 924 and np.isclose(found, expected).mean() > 0.995

    whole = np.zeros(study.mask.shape)
    whole[study.mask] = test.statistic
    sizes = []
    for sign in (1, -1):
        labels, _ = ndimage.label(sign * whole > stats.t.isf(0.0005, 10), ndimage.generate_binary_structure(3, 2))
        sizes.extend(np.bincount(labels.ravel())[1:])
    clusters = table(study.out, "task*contrast-patientVscontrol_meas-malff_*clusters.tsv")
    assert list(clusters.n_voxels) == sorted(sizes, reverse=True)
    affine = nib.load(one(study.out, "sub-01_ses-1*brain_mask.nii.gz")).affine
    peak = nib.affines.apply_affine(affine, np.unravel_index(whole.argmax(), whole.shape))
    close(clusters.loc[clusters.peak.idxmax(), ["x", "y", "z"]].astype(float), peak)

    edges = study.edges.mean(1)
    close(
        table(study.out, "task*contrast-patientVscontrol_*edgestats.tsv").t,
        stats.ttest_ind(edges[patient], edges[~patient]).statistic,
    )
    known = np.isfinite(edges).all(0)
    qcfc = stats.pearsonr(edges[:, known], study.people.mean_fd.to_numpy()[:, None]).statistic
    close(study.triangle("*stat-qcfc*.tsv")[known], qcfc)


def test_welch(study):
    study.group("--group-by", "site", "--groups", "3", "2", "--welch")
    mean, site = study.maps.mean(1), study.people.site.to_numpy()
    test = stats.ttest_ind(mean[site == 3], mean[site == 2], equal_var=False)
    close(study.stat("3Vs2", "t"), test.statistic)
    close(study.stat("3Vs2", "z"), np.sign(test.statistic) * stats.norm.isf(test.pvalue / 2))


def test_covariates_and_f(study):
    study.group("--group-by", "group", "--covariates", "age", "mean_fd", "--categorical", "site", "--paired", "ses=2,1")
    names = [("controlVspatient", "t"), ("age", "t"), ("age", "effect"), ("meanFd", "t"), ("site", "f"), ("2Vs1", "t")]
    found = np.array([study.stat(*name) for name in names])
    for voxel in range(0, study.mask.sum(), 97):
        values = study.maps[:, :, voxel]
        frame = study.people.assign(y=values.mean(1), change=values[:, 1] - values[:, 0])
        fit = smf.ols("y ~ group + age + mean_fd + C(site)", frame).fit()
        f = fit.compare_f_test(smf.ols("y ~ group + age + mean_fd", frame).fit())[0]
        centred = "center(age) + center(1.0 * (site == 1)) + center(1.0 * (site == 2))"
        paired = smf.ols(f"change ~ fd_change + {centred}", frame).fit().tvalues["Intercept"]
        t = fit.tvalues
        close(found[:, voxel], [-t["group[T.patient]"], t["age"], fit.params["age"], t["mean_fd"], f, paired])
    study.group("--group-by", "site")
    close(study.stat("site", "f"), stats.f_oneway(*(study.maps.mean(1)[study.people.site == s] for s in (1, 2, 3)))[0])


def pingouin_icc(values):
    frame = pd.DataFrame(values).reset_index().melt("index")
    return pingouin.intraclass_corr(frame, "index", "variable", "value").ICC[:3].to_numpy()


def test_reliability(study, tmp_path):
    study.group()
    names = ("icc", "icc21", "icc31")
    maps = np.array([volume(study.out, f"*meas-malff_stat-{name}_*.gz")[study.mask] for name in names])
    edges = np.array([study.triangle(f"*stat-{name}_*relmat.tsv") for name in names])
    for found, values in [(maps, study.maps), (edges, study.edges)]:
        for element in np.flatnonzero(np.isfinite(values).all((0, 1)))[::211]:
            close(found[:, element], pingouin_icc(values[:, :, element]))
    variance = volume(study.out, "*meas-malff_stat-retestvar*.gz")[study.mask]
    np.testing.assert_allclose(variance, study.maps.var(1, ddof=1).mean(0), rtol=1e-4)

    (tmp_path / "drop.txt").write_text("sub-01_ses-2\n")
    study.group("--exclude", tmp_path / "drop.txt")
    close(volume(study.out, "*meas-malff_stat-icc_*.gz")[study.mask][0], pingouin_icc(study.maps[1:, :, 0])[0])


def test_the_nbs_toolboxs_example(tmp_path):
    restmap("nbs", DATA / "nbs-schizophrenia/subjects.tsv", tmp_path, "--groups", "control", "patient")
    significant = table(tmp_path, "components.tsv").query("p_fwe < 0.05")
    assert significant[["direction", "threshold", "n_nodes", "n_edges"]].to_numpy().tolist() == [
        ["control>patient", 3.1, 29, 40]
    ]
    assert 0.03 < significant.p_fwe.iloc[0] < 0.05


def test_real_time_series_give_the_t_of_numpys_correlations(tmp_path):
    files = sorted((DATA / "cohort-sessions").glob("*ses-1_timeseries.tsv.gz"))[:12]
    rows = {"participant_id": range(12), "group": ["a"] * 6 + ["b"] * 6, "timeseries": files}
    pd.DataFrame(rows).to_csv(tmp_path / "study.csv", index=False)
    restmap("nbs", tmp_path / "study.csv", tmp_path / "out", "--n-permutations", 99)
    matrices = np.array([np.corrcoef(pd.read_csv(file, sep="\t").T) for file in files])
    z = np.arctanh(matrices[:, *np.triu_indices(matrices.shape[1], 1)])
    expected = stats.ttest_ind(z[:6], z[6:]).statistic
    np.testing.assert_allclose(table(tmp_path / "out", "edgestats.tsv").t, expected, atol=1e-4)


def test_the_report_sorts_and_links(study, page):
    study.group("--group-by", "group")
    page.goto((study.out / "group.html").as_uri())
    runs = page.locator("table", has_text="max FD")
    runs.get_by_role("button", name="mean FD").click()
    values = [float(cell) for cell in runs.locator("td:nth-child(3)").all_inner_texts()]
    assert len(values) == 24 and values == sorted(values)
    titles = " ".join(page.locator("h4").all_inner_texts())
    for part in ["Group mean", "Contrast", "ICC", "retest", "groups' mean matrices", "Null distribution", "QC-FC"]:
        assert part in titles
    runs.locator("a").first.click()
    assert page.title().startswith("sub-")
