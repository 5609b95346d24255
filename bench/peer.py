"""The default pipeline's maps and matrix with nilearn and NumPy: peer.py BIDS_DIR OUTPUT_DIR.

It reads the scan once and keeps it in single precision. It writes no report, sidecar or checksum.
"""

import sys
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
from nibabel.affines import apply_affine
from nilearn import image, masking
from scipy import fft, linalg, ndimage, signal


def remove(data: np.ndarray, design: np.ndarray) -> np.ndarray:
    basis = linalg.orth(design / np.linalg.norm(design, axis=0)).astype(data.dtype)
    return data - basis @ (basis.T @ data)


def main(bids: Path, output: Path) -> None:
    def one(pattern: str) -> Path:
        return next(bids.rglob(pattern))

    mask = nib.load(one("*brain_mask.nii.gz"))
    data = masking.apply_mask(one("*bold.nii.gz"), mask, ensure_finite=False)
    data -= data.mean(0, dtype="f8").astype("f4")
    motion, frames, tr = pd.read_csv(one("*timeseries.tsv"), sep="\t").to_numpy(), len(data), 2.0
    blocks = [motion]
    for label in ("WM", "CSF"):
        tissue = ndimage.binary_erosion(image.get_data(one(f"*{label}_probseg*")) >= 0.9)
        series = data[:, tissue[image.get_data(mask) > 0]].astype("f8")
        blocks += [series.mean(1), np.linalg.eigh(series @ series.T)[1][:, -5:]]
    regressors, trends = np.column_stack(blocks), np.vander(np.linspace(-1, 1, frames), 3)
    output.mkdir(parents=True)
    weight = masking.apply_mask(image.smooth_img(image.math_img("m * 1.0", m=mask), 6), mask)

    def save(name: str, values: np.ndarray, smooth: bool) -> None:
        if smooth:
            values = masking.apply_mask(image.smooth_img(masking.unmask(values, mask), 6), mask) / weight
        masking.unmask(values.astype("f4"), mask).to_filename(output / f"{name}.nii.gz")

    hz = fft.rfftfreq(frames, tr)[1:]
    above, band = hz > 0.01 - 1e-9, (hz > 0.01 - 1e-9) & (hz < 0.1 + 1e-9)
    residuals = remove(data, remove(regressors, trends))
    plain, detrended = (np.abs(fft.rfft(x, axis=0, workers=2)[1:]) for x in (residuals, remove(residuals, trends)))
    for name, values in [
        ("alff", detrended[band].mean(0) * 2 / frames),
        ("falff", plain[band].sum(0) / plain.sum(0)),
        ("hfalff", detrended[band].sum(0) / detrended[above].sum(0)),
    ]:
        save(f"stat-{name}", values, False)
        save(f"stat-m{name}", values / values.mean(), True)
    del residuals, plain, detrended

    # Filling, detrending and filtering are linear, so they are applied to the identity and then as one product.
    steps, times = np.abs(np.diff(motion, axis=0)), np.arange(frames)
    kept = np.r_[True, steps[:, :3].sum(1) + 50 * steps[:, 3:].sum(1) <= 0.5]
    fill = np.column_stack([np.interp(times, times[kept], column[kept]) for column in np.eye(frames)])
    sections = signal.butter(2, [0.01, 0.1], "bandpass", fs=1 / tr, output="sos")
    operator = signal.sosfiltfilt(sections, remove(fill, trends), axis=0, padtype="even", padlen=frames - 1)[kept]
    denoised = remove(operator, np.column_stack([np.ones(kept.sum()), operator @ regressors])).astype("f4") @ data
    positions = apply_affine(mask.affine, np.argwhere(image.get_data(mask)))

    def sphere(centre: tuple[float, ...], radius: float) -> np.ndarray:
        return denoised[:, ((positions - centre) ** 2).sum(1) <= radius**2].mean(1)

    lengths = np.linalg.norm(denoised, axis=0)
    for name, centre in [("PCC", (0, -56, 26)), ("visual", (-32, -88, 2))]:
        seed = sphere(centre, 6)
        save(f"seed-{name}", np.arctanh(seed @ denoised / np.linalg.norm(seed) / lengths), True)
    nodes = pd.read_csv(
        Path(__file__).parents[1] / "crates/core/data/dosenbach160.tsv", sep="\t", comment="#", header=None
    )
    np.savetxt(output / "relmat.tsv", np.corrcoef([sphere(centre, 5) for centre in nodes[[1, 2, 3]].to_numpy()]))


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]))
