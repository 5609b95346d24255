"""The Woletz and Chen pipelines against NumPy, statsmodels, SimpleITK and niphlem."""

import gzip
import itertools
import json
import shutil

import nibabel as nib
import numpy as np
import pytest
import SimpleITK as sitk
from scipy import signal
from statsmodels.multivariate.cancorr import CanCorr

from definitions import Run, fisher_z, polynomials, residual
from support import DATA, SCANS, one, restmap, stem, table, volume

PREPROCESSED = DATA / "preprocessed"
AMPLITUDE = ["--measures", "alff", "falff", "hfalff"]


@pytest.fixture(scope="module")
def woletz(tmp_path_factory):
    output = tmp_path_factory.mktemp("woletz")
    restmap(PREPROCESSED, output, "participant", "--pipeline", "woletz", "ExplRpWmCsf", *AMPLITUDE)
    return output


def check_maps(run, output, label, expected):
    for name, values in expected.items():
        found = volume(output, f"{stem(run.scan)}_stat-{name}_desc-{label}_*.gz")[run.mask]
        assert np.abs(found - values).max() < 1e-3 * values.mean(), (label, name)


@pytest.mark.parametrize("scan", SCANS, ids=stem)
def test_all_48_maps_and_the_exploratory_trends(scan, woletz):
    run = Run(scan)
    blocks = {"Rp": run.motion, "Wm": run.tissue_block("WM"), "Csf": run.tissue_block("CSF")}
    for detrend, *chosen in itertools.product(["", "Detr"], *(["", name] for name in blocks)):
        regressors = np.column_stack([np.empty((run.frames, 0)), *(blocks[name] for name in chosen if name)])
        check_maps(run, woletz, detrend + "".join(chosen) or "none", run.amplitude(regressors, bool(detrend)))

    series = run.data[:, run.tissue("WM") | run.tissue("CSF")]
    scores = np.linalg.svd(series - series.mean(0), full_matrices=False)[0][:, : int(0.05 * run.frames + 0.5)]
    variates = scores @ CanCorr(scores[1:], scores[:-1]).y_cancoef
    slowest = np.argsort([-np.corrcoef(v[1:], v[:-1])[0, 1] for v in variates.T])[:4]
    trends = table(woletz, f"{stem(scan)}_stat-trends*.tsv").to_numpy()
    assert np.abs(np.corrcoef(trends.T, variates[:, slowest].T).diagonal(4)).min() > 0.999999
    design = np.column_stack([np.ones(run.frames), variates[:, slowest], *blocks.values()])
    check_maps(run, woletz, "ExplRpWmCsf", run.spectral_measures(residual(run.data, design)))


def test_the_comparison_table(woletz):
    restmap(PREPROCESSED, woletz, "group", "--pipeline", "none", "Rp", "--n-permutations", 7)
    grey = (volume(woletz, "sub-01*GM_mask.nii.gz") > 0) & (volume(woletz, "task*desc-none_mask.nii.gz") > 0)

    def maps(label):
        each = [woletz.glob(f"sub-0{n}/func/*stat-mfalff_desc-{label}_*.gz") for n in (1, 2, 3)]
        return np.array([np.mean([nib.load(path).get_fdata()[grey] for path in paths], 0) for paths in each])

    none, motion = maps("none"), maps("Rp")
    t_none, t_motion = (x.mean(0) / x.std(0, ddof=1) * np.sqrt(3) for x in (none, motion))
    row = table(woletz, "pipelines.tsv").query("pipeline == 'Rp' and measure == 'mfalff'").iloc[0]
    assert row.gm_t == pytest.approx(t_motion.mean(), rel=1e-3)
    assert row.t_change_percent == pytest.approx(100 * (t_motion / t_none - 1).mean(), rel=1e-3)
    assert row.sd_change_percent == pytest.approx(100 * (motion.std(0).mean() / none.std(0).mean() - 1), rel=1e-3)


def test_the_bias_field_is_simpleitks_and_leaves_falff_alone(real, tmp_path):
    restmap(PREPROCESSED, tmp_path, "participant", "--bias-correction", *AMPLITUDE)
    for name in map(stem, SCANS[:3]):
        image = sitk.ReadImage(one(tmp_path, f"{name}*boldref.nii.gz"))
        n4 = sitk.N4BiasFieldCorrectionImageFilter()
        n4.Execute(image, sitk.ReadImage(one(tmp_path, f"{name}*WM_mask.nii.gz")))
        expected = np.exp(sitk.GetArrayFromImage(n4.GetLogBiasFieldAsImage(image)).T)
        field = volume(tmp_path, f"{name}*stat-bias*.gz")
        r = np.corrcoef(field[field > 0], expected[field > 0])[0, 1]
        print(name, r)
        assert r > 0.98
        assert np.array_equal(*(volume(folder, f"{name}*stat-falff*.gz") for folder in (real, tmp_path)))
        assert np.allclose(volume(tmp_path, f"{name}*stat-alff*.gz") * field, volume(real, f"{name}*stat-alff*.gz"))


def test_band_diagnostics(tmp_path):
    run = Run(SCANS[2])
    recipe = tmp_path / "probe.toml"
    recipe.write_text('extends = "chenMot6Whole"\n[connectivity.diagnostic_bands]\nfast = [0.2, "nyquist"]\n')
    flags = ["--participant-label", "03", "--pipeline", recipe, "--measures", "bands", "seed"]
    restmap(PREPROCESSED, tmp_path / "out", "participant", *flags)

    def found(pattern):
        return volume(tmp_path, f"{stem(run.scan)}_{pattern}_desc*.gz")[run.mask]

    def fast(series):
        spectra = np.fft.rfft(series, axis=0)
        spectra[np.fft.rfftfreq(run.frames, run.tr) < 0.2 - 1e-9] = 0
        return np.fft.irfft(spectra, run.frames, axis=0)

    trends, seed = polynomials(run.frames), run.sphere((0, -56, 26), 6)
    plain, cleaned = residual(run.data, trends), residual(run.data, np.column_stack([trends, run.motion]))
    before, after = fast(plain), fast(cleaned)
    assert np.allclose(found("band-fast_stat-varratio"), after.var(0) / before.var(0), atol=1e-4)
    for pattern, series in [
        ("band-fast_stat-cleaned", after),
        ("band-fast_stat-removed", before - after),
        ("stat-fisherz", run.bandpass(cleaned)),
    ]:
        assert np.allclose(
            found(f"seed-PCC_{pattern}"), run.smooth(fisher_z(series[:, seed].mean(1), series)), atol=1e-3
        )


def matched_share(own, other, tolerance):
    return (np.abs(np.subtract.outer(own, other)).min(1) < tolerance).mean()


@pytest.mark.parametrize("subject", ["01", "02", "03"])
def test_beats_and_breaths_on_real_recordings(subject, tmp_path):
    from niphlem.clean import _transform_filter
    from niphlem.events import compute_max_events, correct_anomalies

    bids, shape = tmp_path / "bids", ["--frames", 204, "--repetition-time", 3, "--voxel-size", 12]
    restmap("simulate", bids, "--subjects", 1, "--sessions", 1, *shape)
    for ending in ("tsv.gz", "json"):
        shutil.copyfile(one(DATA / "physio", f"sub-{subject}*.{ending}"), one(bids, f"*physio.{ending}"))
    restmap(bids, tmp_path / "out", "participant", "--pipeline", "chenMot6CombMatched", "--measures", "alff")
    found = json.loads(one(tmp_path, "*stat-physio*.json").read_text())
    pulse, belt = np.loadtxt(gzip.open(one(bids, "*physio.tsv.gz"))).T

    filtered = _transform_filter(pulse, sampling_rate=50, transform="zscore", high_pass=0.6, low_pass=5)
    beats = correct_anomalies(compute_max_events(filtered, peak_rise=0.3, delta=25))[0] / 50
    smooth = signal.sosfiltfilt(signal.butter(2, [0.1, 0.8], "bandpass", fs=50, output="sos"), belt)
    breaths = signal.find_peaks(smooth, prominence=0.5 * smooth.std(), distance=75)[0] / 50
    for own, peer, tolerance, least in [(found["Beats"], beats, 0.1, 0.98), (found["Breaths"], breaths, 0.5, 0.95)]:
        shares = matched_share(own, peer, tolerance), matched_share(peer, own, tolerance)
        print(subject, len(own), len(peer), shares)
        assert min(shares) > least

    times, lags = np.arange(len(belt)) / 50, np.arange(0, 60, 0.02)
    volume_trace = np.array([belt[max(0, i - 150) : i + 151].std() for i in range(len(belt))])
    own = np.array(found["Beats"])
    rate = np.array([60 / np.diff(own[np.abs(own - t) < 3.5]).mean() for t in times])
    rrf = 0.6 * lags**2.1 * np.exp(-lags / 1.6) - 0.0023 * lags**3.54 * np.exp(-lags / 4.25)
    crf = 0.6 * lags**2.7 * np.exp(-lags / 1.6) - 16 / np.sqrt(18 * np.pi) * np.exp(-((lags - 12) ** 2) / 18)
    design = table(tmp_path, "*design.tsv")
    for name, trace, kernel in [("respiration_volume", volume_trace, rrf), ("heart_rate", rate, crf)]:
        convolved = signal.fftconvolve(trace - trace.mean(), kernel)[: len(times)]
        assert np.corrcoef(design[name], np.interp(3 * np.arange(2, 204) + 1.5, times, convolved))[0, 1] > 0.99
