"""Writes `dataset/`: one tiny simulated run, in which a mistake of indexing or of units changes the results.

The voxels have three different sides, the grid is not its own mirror image, and the mask is ragged and touches the
grid's faces. The tissue maps have a grid of their own. There are dummy frames, censored frames and a constant voxel.
"""

import gzip
import json
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
from scipy import ndimage, special

DATASET = Path(__file__).parent / "dataset"
RUN = "sub-01/func/sub-01_task-rest"
SPACE = "space-MNI152NLin2009cAsym"

# A hundred frames of 2 s put both edges of the default band, 0.01 and 0.1 Hz, on a frequency of the transform.
TR = 2.0
DUMMY_FRAMES = 2
FRAMES = DUMMY_FRAMES + 100
# The head jumps into these frames, so they are censored: one alone, three in a row, and the last.
JUMPS = [21, 58, 59, 60, FRAMES - 1]

# The built-in seed `PCC`, which the grids surround.
CENTRE = np.array([0, -56, 26])
SHAPE = (10, 9, 7)
AFFINE = nib.affines.from_matvec(np.diag([3, 3.5, 4]), CENTRE + [-12, -13.5, -11.5])
# No voxel of the scan lies halfway between two of these, where the nearest would be a matter of convention.
ANATOMY_SHAPE = (22, 22, 20)
ANATOMY_AFFINE = nib.affines.from_matvec(np.diag([2, 2, 2]), CENTRE + [-19.25, -20.25, -18.25])

SAMPLING_HZ = 25
RECORDING_START = -10.0


def offsets(shape, affine):
    """The x, y and z of each voxel, in mm from the centre."""
    voxels = np.moveaxis(np.indices(shape), 0, -1)
    return np.moveaxis(nib.affines.apply_affine(affine, voxels) - CENTRE, -1, 0)


def brain_mask():
    x, y, z = offsets(SHAPE, AFFINE)
    mask = ((x - 1) / 14.5) ** 2 + (y / 16.5) ** 2 + (z / 14) ** 2 < 1
    mask[6:, :3, 4:] = False  # a notch on one side
    mask[2, 4, 3] = False  # a hole
    mask[8, 1, 6] = True  # a voxel without a neighbour
    return mask


def tissue_probabilities(shape, affine):
    x, y, z = offsets(shape, affine)
    white = special.expit(1.5 * (y + 0.15 * x - 2))
    fluid = (1 - white) * special.expit(-1.5 * (z + 0.1 * x - 1))
    probabilities = {"GM": 1 - white - fluid, "WM": white, "CSF": fluid}
    # Steps of 1/63 compress well, and none of them is a threshold.
    return {label: np.round(63 * values) / 63 for label, values in probabilities.items()}


def atlas():
    """Four regions that cross the mask's edge, and a fifth that lies mostly outside it."""
    labels = np.zeros(SHAPE)
    labels[1:4, 1:4, 3:6] = 1
    labels[5:8, 2:5, 1:5] = 2
    labels[2:7, 6:9, 2:5] = 3
    labels[3:6, 1:5, 0:1] = 4
    labels[7:10, 0:4, 5:7] = 5
    return labels


def slow_waves(random, count):
    """Frames by `count` series of unit variance, with most of their power below 0.1 Hz."""
    waves = ndimage.gaussian_filter1d(random.normal(size=(FRAMES, count)), 1.2, axis=0)
    return waves / waves.std(0)


def head_motion(random):
    """Translations in mm and rotations in radians."""
    steps = random.normal(size=(FRAMES, 6)) * np.repeat([0.03, 0.0005], 3)
    for frame in JUMPS:
        # Neither the shift nor the turn alone passes the threshold of 0.5 mm.
        steps[frame, random.integers(3)] = 0.3 * random.choice([-1, 1])
        steps[frame, 3 + random.integers(3)] = 0.006 * random.choice([-1, 1])
    return steps.cumsum(0)


def physiology(random):
    """Pulse and belt. Each beat falls on a sample, and the breaths vary in length and depth."""
    times = np.arange(RECORDING_START, FRAMES * TR + 10, 1 / SAMPLING_HZ)
    beats = np.zeros(len(times))
    samples = random.integers(21, 27, len(times)).cumsum()
    beats[samples[samples < len(times)]] = 1
    pulse = ndimage.gaussian_filter1d(beats, 3)
    belt = (1 + 0.3 * np.sin(times / 7)) * np.sin(2 * np.pi * times / 4.3 + np.sin(times / 5))
    return times, np.column_stack([pulse / pulse.max(), belt])


def bold(random, motion, times, recordings):
    """The scan: tissue contrast, a travelling wave, networks, artefacts, drift and noise."""
    x, y, z = (axis[..., None] for axis in offsets(SHAPE, AFFINE))
    grey, white, fluid = (values[..., None] for values in tissue_probabilities(SHAPE, AFFINE).values())

    def spread(courses, size):
        """Gives each course a smooth random map."""
        maps = ndimage.gaussian_filter(random.normal(size=(*SHAPE, courses.shape[1])), 1.2, axes=(0, 1, 2))
        return size * (maps / maps.std()) @ (courses / courses.std(0)).T

    frames = np.arange(FRAMES)
    wave = slow_waves(random, 1)[:, 0]
    delayed = np.interp(frames - (y + z) / 12, frames, wave)
    at_frames = np.column_stack([np.interp((frames + 0.5) * TR, times, trace) for trace in recordings.T])

    scan = 1000 * grey + 800 * white + 1300 * fluid + 4 * x
    scan = scan + 14 * grey * delayed + spread(slow_waves(random, 4), 4)
    scan += (white + fluid) * spread(slow_waves(random, 6), 4)
    scan += spread(motion, 2) + spread(at_frames, 4) + spread(np.column_stack([frames, (frames - 40) ** 2]), 5)
    scan += random.normal(size=scan.shape) * (7 + x / 6)
    scan[..., :DUMMY_FRAMES] *= 1.2
    scan[5, 6, 5] = 900  # constant, so it leaves the mask
    return np.round(scan)


def write(name, content):
    path = DATASET / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(gzip.compress(content, mtime=0) if name.endswith(".gz") else content)


def write_json(name, fields):
    write(name, (json.dumps(fields, indent=2) + "\n").encode())


def write_table(name, table, **options):
    write(name, table.to_csv(sep="\t", index=False, lineterminator="\n", **options).encode())


def write_image(name, values, affine, dtype):
    image = nib.Nifti1Image(values.astype(dtype), affine)
    image.header.set_xyzt_units("mm", "sec")
    image.header["pixdim"][4] = TR
    write(name, image.to_bytes())


def main():
    random = np.random.default_rng(0)
    mask = brain_mask()
    motion = head_motion(random)
    times, recordings = physiology(random)
    scan = bold(random, motion, times, recordings) * mask[..., None]

    write_json("dataset_description.json", {"Name": "Simulated", "BIDSVersion": "1.9.0", "DatasetType": "derivative"})
    write_image(f"{RUN}_{SPACE}_desc-preproc_bold.nii.gz", scan, AFFINE, "int16")
    write_json(f"{RUN}_{SPACE}_desc-preproc_bold.json", {"RepetitionTime": TR})
    write_image(f"{RUN}_{SPACE}_desc-brain_mask.nii.gz", mask, AFFINE, "uint8")
    for label, values in tissue_probabilities(ANATOMY_SHAPE, ANATOMY_AFFINE).items():
        write_image(f"sub-01/anat/sub-01_{SPACE}_label-{label}_probseg.nii.gz", values, ANATOMY_AFFINE, "float32")

    confounds = pd.DataFrame(motion, columns=[f"{kind}_{axis}" for kind in ("trans", "rot") for axis in "xyz"])
    for frame in range(DUMMY_FRAMES):
        confounds[f"non_steady_state_outlier{frame:02}"] = (np.arange(FRAMES) == frame).astype(int)
    write_table(f"{RUN}_desc-confounds_timeseries.tsv", confounds, float_format="%.6f")

    write_table(f"{RUN}_physio.tsv.gz", pd.DataFrame(recordings), header=False, float_format="%.4f")
    sidecar = {"SamplingFrequency": SAMPLING_HZ, "StartTime": RECORDING_START, "Columns": ["cardiac", "respiratory"]}
    write_json(f"{RUN}_physio.json", sidecar)

    write_image("parts.nii.gz", atlas(), AFFINE, "uint8")
    write_table("parts.tsv", pd.DataFrame({"index": range(1, 6), "name": ["left", "right", "front", "low", "outside"]}))


if __name__ == "__main__":
    main()
