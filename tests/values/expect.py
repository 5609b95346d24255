"""Writes `expected/`: what restmap must find in `dataset/`, in NumPy and SciPy, from the definitions in the manual.

Nothing here may come from restmap's output or be a translation of its code.

To add a reference, write a function with `@case` below, run this script, and add a test to `tests/cli/values.rs`:

    analyse("--measures mine").assert_matches("mine", ROUNDING);

The function's name is that of its folder. It returns a dictionary, in which a key holds the parts of a file's name
that tell it from restmap's other outputs. An array with a value for each voxel of the mask becomes an image, and a data
frame becomes a table, of which only the columns that it has are compared. NaN must be matched by NaN or n/a.
"""

import gzip
import itertools
import shutil
import sys
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
from scipy import signal, stats

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "reference"))

from definitions import Run, fisher_z, polynomials, residual

DATASET = Path(__file__).parent / "dataset"
EXPECTED = Path(__file__).parent / "expected"
CASES = []

# Stands for a value that is not compared, because it hangs on a comparison that is too close to call.
UNDECIDED = np.inf


def case(function):
    CASES.append(function)
    return function


class Scan(Run):
    """The dataset's run without its dummy frames. Each case gets a fresh one, and a step replaces its `data`."""

    def __init__(self):
        super().__init__(next(DATASET.rglob("*_bold.nii.gz")))
        self.dummies = self.table.filter(like="non_steady_state").shape[1]
        self.data = self.data[self.dummies :]
        self.motion = self.motion[self.dummies :]
        self.frames = len(self.data)

    def tissue_probability(self, label):
        image = self.probability(label)
        return self.sample(image.get_fdata(), image.affine)

    def grey_matter(self):
        return self.tissue_probability("GM") >= 0.5

    def default_denoised(self):
        """The kept frames, as the default pipeline denoises them for connectivity."""
        return self.denoised(self.default_regressors(), self.kept())

    def default_amplitude(self, measure):
        return self.amplitude(self.default_regressors(), detrend=measure != "falff")[measure]

    def with_gaps(self, series):
        """The kept frames on the true time axis, with NaN at the censored ones."""
        whole = np.full((self.frames, series.shape[1]), np.nan)
        whole[self.kept()] = series
        return whole

    def smooth_frames(self, series, fwhm):
        return np.array([self.smooth(frame, fwhm) for frame in series])

    def seed_course(self, series):
        """The mean of the built-in seed `PCC`."""
        return series[:, self.sphere((0, -56, 26), 6)].mean(1)

    def seed_map(self, series):
        return self.smooth(fisher_z(self.seed_course(series), series))

    def ideal_filter(self, series, band):
        hz = np.fft.rfftfreq(self.frames, self.tr)
        passed = (hz >= band[0] - 1e-9) & (hz <= band[1] + 1e-9)
        return np.fft.irfft(np.fft.rfft(series, axis=0) * passed[:, None], self.frames, axis=0)


# Amplitude


def amplitude_maps(scan, measure):
    raw = scan.default_amplitude(measure)
    return {f"stat-{measure}": raw, f"stat-m{measure}": scan.smooth(raw / raw.mean())}


@case
def alff(scan):
    return amplitude_maps(scan, "alff")


@case
def falff(scan):
    return amplitude_maps(scan, "falff")


@case
def hfalff(scan):
    return amplitude_maps(scan, "hfalff")


def z_scores(scan, among):
    maps = {}
    for measure in ("alff", "falff", "hfalff"):
        raw = scan.default_amplitude(measure)
        maps[f"stat-z{measure}"] = scan.smooth((raw - raw[among].mean()) / raw[among].std(ddof=1))
    return maps


@case
def z_brain(scan):
    return z_scores(scan, among=slice(None))


@case
def z_grey(scan):
    return z_scores(scan, among=scan.grey_matter())


# Denoising and seed maps

SEED_MAP = "seed-PCC_stat-fisherz"


@case
def denoised_scan(scan):
    """Censored frames stay in place, and lose the fit that was made on the kept ones."""
    kept = scan.kept()

    def filtered(series):
        return scan.bandpass(residual(scan.fill(series, kept), polynomials(scan.frames)))

    data = filtered(scan.data)
    design = np.column_stack([np.ones(scan.frames), filtered(scan.default_regressors())])
    weights = np.linalg.lstsq(design[kept], data[kept])[0]
    return {"bold": (data - design @ weights).T}


@case
def seed(scan):
    return {SEED_MAP: scan.seed_map(scan.default_denoised())}


@case
def seed_whole_band(scan):
    """Regress, then filter, and delete the censored frames last."""
    design = np.column_stack([polynomials(scan.frames), scan.default_regressors()])
    return {SEED_MAP: scan.seed_map(scan.bandpass(residual(scan.data, design))[scan.kept()])}


@case
def seed_ideal_filter(scan):
    kept = scan.kept()

    def filtered(series):
        return scan.ideal_filter(residual(scan.fill(series, kept), polynomials(scan.frames)), (0.01, 0.1))[kept]

    design = np.column_stack([np.ones(kept.sum()), filtered(scan.default_regressors())])
    return {SEED_MAP: scan.seed_map(residual(filtered(scan.data), design))}


# Regions


def atlas_labels():
    return nib.load(DATASET / "parts.nii.gz").get_fdata()


def regions(scan):
    """Each region's voxels among those of the mask, by name; None where under half of it is in the mask."""
    labels = atlas_labels()
    found = {}
    for index, name in pd.read_csv(DATASET / "parts.tsv", sep="\t").itertuples(index=False):
        is_covered = scan.mask[labels == index].mean() >= 0.5
        found[name] = labels[scan.mask] == index if is_covered else None
    return found


def region_courses(scan, series, summarise):
    courses = {}
    for name, voxels in regions(scan).items():
        courses[name] = np.nan if voxels is None else summarise(series[:, voxels])
    return pd.DataFrame(courses)


def mean_course(series):
    return series.mean(1)


def first_eigenvariate(series):
    """With the sign of the mean and the size of a typical voxel."""
    left, sizes, _ = np.linalg.svd(series, full_matrices=False)
    return left[:, 0] * sizes[0] / np.sqrt(series.shape[1]) * np.sign(left[:, 0] @ series.mean(1))


def series_and_matrix(scan, summarise):
    courses = region_courses(scan, scan.default_denoised(), summarise)
    series = pd.DataFrame(scan.with_gaps(courses.to_numpy()), columns=courses.columns)
    return {"atlas-parts_timeseries": series, "atlas-parts_relmat": courses.corr()}


@case
def region_mean(scan):
    return series_and_matrix(scan, mean_course)


@case
def region_eigenvariate(scan):
    return series_and_matrix(scan, first_eigenvariate)


@case
def partial_correlation(scan):
    """By the textbook formula for one variable that is held fixed."""
    denoised = scan.default_denoised()
    courses = region_courses(scan, denoised, mean_course)
    with_global = courses.corrwith(pd.Series(denoised.mean(1))).to_numpy()
    unexplained = np.sqrt(1 - with_global**2)
    partial = (courses.corr() - np.outer(with_global, with_global)) / np.outer(unexplained, unexplained)
    return {"atlas-parts_relmat": partial}


@case
def region_table(scan):
    labels = atlas_labels()
    files = alff(scan) | vmhc(scan)
    maps = {name.removeprefix("stat-"): values for name, values in files.items()}
    maps["seedPCC"] = seed(scan)[SEED_MAP]
    rows = []
    for index, voxels in enumerate(regions(scan).values(), start=1):
        in_mask = scan.mask[labels == index]
        means = {} if voxels is None else {name: np.nanmean(values[voxels]) for name, values in maps.items()}
        rows.append({"index": index, "voxels": in_mask.sum(), "coverage": in_mask.mean(), **means})
    return {"atlas-parts_regions": pd.DataFrame(rows)}


# ReHo, VMHC and lag


def kendalls_w(scan, series, neighbours):
    """From Friedman's statistic, which is W times the number of series times one less than the number of frames."""
    # Neighbours share a face, also an edge, or also a corner: they differ along at most so many axes.
    axes = {7: 1, 19: 2, 27: 3}[neighbours]
    voxels = np.argwhere(scan.mask)
    concordance = np.full(len(voxels), np.nan)
    for column, voxel in enumerate(voxels):
        steps = np.abs(voxels - voxel)
        around = series[:, (steps.max(1) <= 1) & (steps.sum(1) <= axes)]
        frames, count = around.shape
        if count > 1:
            concordance[column] = stats.friedmanchisquare(*around).statistic / (count * (frames - 1))
    return concordance


@case
def reho_7(scan):
    return {"stat-reho": kendalls_w(scan, scan.default_denoised(), 7)}


@case
def reho_19(scan):
    return {"stat-reho": kendalls_w(scan, scan.default_denoised(), 19)}


@case
def reho_27(scan):
    return {"stat-reho": kendalls_w(scan, scan.default_denoised(), 27)}


@case
def vmhc(scan):
    denoised = scan.default_denoised()
    z = np.full(len(scan.positions), np.nan)
    for column, (x, *rest) in enumerate(scan.positions):
        mirror = scan.sphere((-x, *rest), 0)
        if x != 0 and mirror.any():
            z[column] = fisher_z(denoised[:, column], denoised[:, mirror])[0]
    return {"stat-vmhc": z}


def lags(scan):
    series = pd.DataFrame(scan.with_gaps(scan.default_denoised()))
    grey_mean = series.loc[:, scan.grey_matter()].mean(axis=1)
    reach = max(4, int(np.ceil(8 / scan.tr)))
    shifts = np.arange(-reach, reach + 1)
    # pandas correlates over the pairs of frames in which neither is missing.
    correlations = np.array([series.corrwith(grey_mean.shift(shift)) for shift in shifts])
    seconds = np.full(series.shape[1], np.nan)
    for column, peak in enumerate(correlations.argmax(0)):
        if 0 < peak < len(shifts) - 1:
            around = slice(peak - 1, peak + 2)
            curvature, slope, _ = np.polyfit(shifts[around], correlations[around, column], 2)
            seconds[column] = -slope / (2 * curvature) * scan.tr
    return {"stat-lag": seconds}


@case
def lag(scan):
    return lags(scan)


@case
def lag_short_tr(scan):
    scan.tr = 1.6
    return lags(scan)


# Band diagnostics, with motion as the only regressors and no censoring

DIAGNOSTIC_BANDS = {"slow": (0.02, 0.1), "fast": (0.15, 0.25)}


def band_diagnostics(scan, is_matched):
    data = residual(scan.data, polynomials(scan.frames))
    motion = residual(scan.motion, polynomials(scan.frames))
    maps = {}
    for name, band in DIAGNOSTIC_BANDS.items():
        before = scan.ideal_filter(data, band)
        if is_matched:
            after = residual(before, scan.ideal_filter(motion, band))
        else:
            after = scan.ideal_filter(residual(data, motion), band)
        maps[f"band-{name}_stat-varratio"] = after.var(0) / before.var(0)
        maps[f"band-{name}_stat-cleaned"] = scan.seed_map(after)
        maps[f"band-{name}_stat-removed"] = scan.seed_map(before - after)
    return maps


@case
def bands_whole(scan):
    return band_diagnostics(scan, is_matched=False)


@case
def bands_matched(scan):
    return band_diagnostics(scan, is_matched=True)


# Quality


def temporal_snr(series):
    return series.mean(0) / series.std(0, ddof=1)


@case
def tsnr(scan):
    values = temporal_snr(scan.data)
    return {"stat-tsnr": values, "qc": pd.DataFrame({"tsnr": [np.median(values)]})}


@case
def displacement(scan):
    steps = np.abs(np.diff(scan.motion, axis=0))
    millimetres = steps[:, :3].sum(1) + 50 * steps[:, 3:].sum(1)
    frames = {"framewise_displacement": [np.nan, *millimetres], "censored": (~scan.kept()).astype(int)}
    summary = {"mean_fd": millimetres.mean(), "max_fd": millimetres.max(), "n_censored": (~scan.kept()).sum()}
    return {"frames": pd.DataFrame(frames), "qc": pd.DataFrame([summary])}


@case
def dvars(scan):
    def root_mean_square_change(series):
        return np.sqrt((np.diff(series, axis=0, prepend=np.nan) ** 2).mean(1))

    before = root_mean_square_change(scan.data)
    after = root_mean_square_change(scan.with_gaps(scan.default_denoised()))
    frames = pd.DataFrame({"dvars_before": before, "dvars_after": after})
    return {"frames": frames, "qc": pd.DataFrame([frames.mean().add_prefix("mean_")])}


def freedom(scan, regressors, earlier_steps):
    """`earlier_steps` is the matrix of what was done to the frames before the denoising for connectivity."""
    kept = scan.kept()
    left = scan.degrees_of_freedom(regressors, kept, earlier_steps)
    in_band = scan.degrees_of_freedom(regressors[:, :0], np.ones_like(kept))
    return {"qc": pd.DataFrame([{"dof": left, "dof_lost": in_band - left, "seconds_kept": kept.sum() * scan.tr}])}


@case
def degrees_of_freedom(scan):
    return freedom(scan, scan.default_regressors(), np.eye(scan.frames))


@case
def degrees_of_freedom_after_high_pass(scan):
    return freedom(scan, np.empty((scan.frames, 0)), high_passed(scan, np.eye(scan.frames)))


@case
def degrees_of_freedom_after_retroicor(scan):
    terms = residual(retroicor_terms(scan).to_numpy(), polynomials(scan.frames))
    return freedom(scan, np.empty((scan.frames, 0)), residual(np.eye(scan.frames), terms))


# Regressors


@case
def tissue_masks(scan):
    return {
        "desc-brain_mask": np.ones(scan.mask.sum()),
        "label-GM_mask": scan.grey_matter(),
        "label-WM_mask": scan.tissue("WM"),
        "label-CSF_mask": scan.tissue("CSF"),
    }


@case
def tissue_regressors(scan):
    """A component's sign is arbitrary, so both sides make its first value positive."""
    columns = {}
    for label in ("WM", "CSF"):
        names = ["mean", *(f"pc_{number:02}" for number in range(5))]
        for name, course in zip(names, scan.tissue_block(label).T, strict=True):
            columns[f"{label.lower()}_{name}"] = course * np.sign(course[0])
    return {"design": pd.DataFrame(columns)}


@case
def expanded_regressors(scan):
    """Motion with differences and squares, a probability-weighted tissue mean and the global signal."""
    linear = np.column_stack([scan.motion, np.diff(scan.motion, axis=0, prepend=scan.motion[:1])])
    probability = scan.tissue_probability("WM")
    white = np.average(scan.data, axis=1, weights=probability * (probability >= 0.3))
    regressors = np.column_stack([linear, linear**2, white, scan.data.mean(1)])
    return {"stat-alff": scan.amplitude(regressors, detrend=True)["alff"]}


# Steps


@case
def early_smoothing(scan):
    scan.data = scan.smooth_frames(scan.data, 5)
    return {"stat-alff": scan.default_amplitude("alff"), **seed(scan)}


@case
def late_smoothing(scan):
    """The regressors and the seed's course come from the unsmoothed series."""
    regressors = scan.default_regressors()
    course = scan.seed_course(scan.default_denoised())
    scan.data = scan.smooth_frames(scan.data, 5)
    return {
        "stat-alff": scan.amplitude(regressors, detrend=True)["alff"],
        SEED_MAP: scan.smooth(fisher_z(course, scan.denoised(regressors, scan.kept()))),
    }


def high_passed(scan, series):
    sections = signal.butter(2, 0.03, "highpass", fs=1 / scan.tr, output="sos")
    return signal.sosfiltfilt(sections, series, axis=0, padtype="even", padlen=scan.frames - 1)


@case
def high_pass(scan):
    measures = scan.spectral_measures(high_passed(scan, scan.data))
    return {"stat-alff": measures["alff"], "stat-falff": measures["falff"]}


def retroicor_terms(scan):
    """Glover et al. (2000), at the middle of each frame."""
    pulse, belt = np.loadtxt(next(DATASET.rglob("*_physio.tsv.gz"))).T
    sidecar = pd.read_json(next(DATASET.rglob("*_physio.json"))).iloc[0]
    times = sidecar.StartTime + np.arange(len(pulse)) / sidecar.SamplingFrequency
    frame_times = (scan.dummies + np.arange(scan.frames) + 0.5) * scan.tr

    beats = times[signal.find_peaks(pulse, height=0.5)[0]]
    cardiac = 2 * np.pi * np.interp(frame_times, beats, np.arange(len(beats)))
    share_below = stats.ecdf(belt).cdf.evaluate(np.interp(frame_times, times, belt))
    respiratory = np.pi * share_below * np.sign(np.interp(frame_times, times, np.gradient(belt)))

    terms = {}
    for (name, phase), order in itertools.product({"cardiac": cardiac, "respiratory": respiratory}.items(), (1, 2)):
        terms[f"{name}_sin{order}"] = np.sin(order * phase)
        terms[f"{name}_cos{order}"] = np.cos(order * phase)
    return pd.DataFrame(terms)


@case
def cardiac_terms(scan):
    return {"stat-physio_timeseries": retroicor_terms(scan).filter(like="cardiac")}


@case
def respiratory_terms(scan):
    return {"stat-physio_timeseries": retroicor_terms(scan).filter(like="respiratory")}


@case
def retroicor(scan):
    """Like all regressors, the terms are orthogonalised to the trends, so that they remove none of those."""
    return {"stat-alff": scan.amplitude(retroicor_terms(scan).to_numpy(), detrend=False)["alff"]}


def marchenko_pastur(patch):
    """The noise's SD and the number of components above it (Cordero-Grande et al., 2019)."""
    shorter, longer = sorted(patch.shape)
    eigenvalues = np.linalg.svd(patch, compute_uv=False) ** 2 / longer
    for rank in range(shorter):
        noise = eigenvalues[rank:]
        ratio = (shorter - rank) / (longer - rank)
        variance_by_range = (noise[0] - noise[-1]) / (4 * np.sqrt(ratio))
        if np.isclose(variance_by_range, noise.mean(), rtol=1e-3):
            return UNDECIDED, UNDECIDED
        if variance_by_range < noise.mean():
            return np.sqrt(noise.mean()), rank


@case
def mppca(scan):
    """A patch that would cross a face of the grid is moved inwards."""
    voxels = np.argwhere(scan.mask)
    centres = np.clip(voxels, 2, np.array(scan.mask.shape) - 3)
    patches = (scan.data[:, np.abs(voxels - centre).max(1) <= 2] for centre in centres)
    sigma, rank = np.transpose([marchenko_pastur(patch) for patch in patches])
    assert np.mean(sigma == UNDECIDED) < 0.05
    return {"stat-sigma": sigma, "stat-rank": rank}


def write(scan, folder, name, values):
    if isinstance(values, pd.DataFrame):
        options = {"sep": "\t", "index": False, "na_rep": "n/a", "float_format": "%.8g", "lineterminator": "\n"}
        values.to_csv(folder / f"{name}.tsv", **options)
    else:
        image = nib.Nifti1Image(scan.unmask(values).astype("float32"), scan.image.affine)
        (folder / f"{name}.nii.gz").write_bytes(gzip.compress(image.to_bytes(), mtime=0))


def main():
    shutil.rmtree(EXPECTED, ignore_errors=True)
    for reference in CASES:
        folder = EXPECTED / reference.__name__
        folder.mkdir(parents=True)
        scan = Scan()
        for name, values in reference(scan).items():
            write(scan, folder, name, values)


if __name__ == "__main__":
    main()
