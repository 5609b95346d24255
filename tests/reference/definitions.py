"""The participant level in NumPy and SciPy, written from the definitions and sharing nothing with restmap."""

import json

import nibabel as nib
import numpy as np
import pandas as pd
from scipy import linalg, ndimage, signal

MOTION = ["trans_x", "trans_y", "trans_z", "rot_x", "rot_y", "rot_z"]


def polynomials(frames):
    return np.vander(np.linspace(-1, 1, frames), 3, increasing=True)


def residual(data, design):
    if design.shape[1] == 0 or data.size == 0:
        return data
    basis = linalg.orth(design / np.linalg.norm(design, axis=0))
    return data - basis @ (basis.T @ data)


class Run:
    """A scan as frames by voxels."""

    def __init__(self, scan):
        self.image = nib.load(scan)
        self.scan, name = scan, str(scan)
        self.tr = json.loads(scan.with_name(scan.name.replace(".nii.gz", ".json")).read_text())["RepetitionTime"]
        self.table = pd.read_csv(name.split("_space-")[0] + "_desc-confounds_timeseries.tsv", sep="\t")
        whole = np.asarray(self.image.dataobj)
        self.mask = (nib.load(name.replace("preproc_bold", "brain_mask")).get_fdata() > 0) & (np.ptp(whole, 3) > 0)
        self.data = whole[self.mask].T.astype(float)
        self.frames = len(self.data)
        self.positions = nib.affines.apply_affine(self.image.affine, np.argwhere(self.mask))
        self.motion = self.table[MOTION].to_numpy()

    def sample(self, values, affine):
        """Nearest neighbour; a tie goes right, anterior and superior."""
        voxels = nib.affines.apply_affine(np.linalg.inv(affine), self.positions + 1e-4)
        return ndimage.map_coordinates(values.astype(float), voxels.T, order=0, mode="grid-constant")

    def probability(self, label):
        (path,) = self.scan.parent.parent.glob(f"anat/*label-{label}_probseg.nii.gz")
        return nib.load(path)

    def tissue(self, label):
        image = self.probability(label)
        assert image.header.get_zooms() == (2, 2, 2), "2 mm of erosion are then the six nearest neighbours"
        return self.sample(ndimage.binary_erosion(image.get_fdata() >= 0.9, border_value=1), image.affine) > 0

    def tissue_block(self, label):
        series = self.data[:, self.tissue(label)]
        components = np.linalg.svd(series - series.mean(0), full_matrices=False)[0][:, :5]
        return np.column_stack([series.mean(1), components])

    def default_regressors(self):
        return np.column_stack([self.motion, self.tissue_block("WM"), self.tissue_block("CSF")])

    def unmask(self, values):
        whole = np.zeros(self.mask.shape + np.shape(values)[1:])
        whole[self.mask] = values
        return whole

    def smooth(self, values, fwhm=6.0):
        sigma = fwhm / np.sqrt(8 * np.log(2)) / np.array(self.image.header.get_zooms()[:3])
        blurred = [ndimage.gaussian_filter(self.unmask(v), sigma, mode="constant") for v in (values, 1.0)]
        return blurred[0][self.mask] / blurred[1][self.mask]

    def spectral_measures(self, residuals, band=(0.01, 0.1)):
        amplitudes = 2 * np.abs(np.fft.rfft(residuals, axis=0))[1:] / self.frames
        hz = np.fft.rfftfreq(self.frames, self.tr)[1:]
        above = hz >= band[0] - 1e-9
        inside = amplitudes[above & (hz <= band[1] + 1e-9)]
        sums = inside.sum(0)
        return {"alff": inside.mean(0), "falff": sums / amplitudes.sum(0), "hfalff": sums / amplitudes[above].sum(0)}

    def amplitude(self, regressors, detrend, band=(0.01, 0.1)):
        trends = polynomials(self.frames)
        design = np.column_stack([trends if detrend else trends[:, :1], residual(regressors, trends)])
        return self.spectral_measures(residual(self.data, design), band)

    def kept(self, threshold=0.5):
        steps = np.abs(np.diff(self.motion, axis=0))
        return np.r_[True, steps[:, :3].sum(1) + 50 * steps[:, 3:].sum(1) <= threshold]

    def fill(self, series, kept):
        times = np.arange(self.frames)
        weights = np.column_stack([np.interp(times, times[kept], column) for column in np.eye(kept.sum())])
        return weights @ series[kept]

    def bandpass(self, series, band=(0.01, 0.1), order=2):
        sections = signal.butter(order, band, "bandpass", fs=1 / self.tr, output="sos")
        return signal.sosfiltfilt(sections, series, axis=0, padtype="even", padlen=self.frames - 1)

    def denoised(self, regressors, kept, band=(0.01, 0.1), data=None):
        """The kept frames after matched-band regression."""
        # As a matrix, which is much quicker than filtering each voxel.
        filtering = self.bandpass(residual(self.fill(np.eye(self.frames), kept), polynomials(self.frames)), band)[kept]
        design = np.column_stack([np.ones(kept.sum()), filtering @ regressors])
        return residual(filtering, design) @ (self.data if data is None else data)

    def degrees_of_freedom(self, regressors, kept, earlier_steps=None):
        whole = self.denoised(regressors, kept, data=np.eye(self.frames) if earlier_steps is None else earlier_steps)
        eigenvalues = np.linalg.svd(whole, compute_uv=False) ** 2
        return eigenvalues.sum() ** 2 / (eigenvalues**2).sum()

    def sphere(self, centre, radius):
        return np.linalg.norm(self.positions - centre, axis=1) <= radius + 1e-9


def fisher_z(course, series):
    course, series = course - course.mean(), series - series.mean(0)
    r = course @ series / np.linalg.norm(course) / np.linalg.norm(series, axis=0)
    return np.arctanh(np.clip(r, -0.999999, 0.999999))
