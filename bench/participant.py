"""The participant level on the standard run."""

import sys
from pathlib import Path

import nibabel as nib
import numpy as np

import data
from measure import FOLDER, OUT, floors, over, restmap, timed, under


def against_floor(bids: Path) -> None:
    floor, cost = floors(data.scan_of(bids)), restmap(bids, OUT, "participant", repeats=3)
    print(f"{data.BRAIN.sum()} voxels; restmap {cost};", ", ".join(f"{k} {v:.2f} s" for k, v in floor.items()))
    under("time over the floor", cost.seconds / min(floor.values()), 1.5)
    under("memory in MB", cost.megabytes, 400)


def default() -> None:
    against_floor(data.standard())


def nibabel() -> None:
    against_floor(data.saved_by_nibabel())


def peer() -> None:
    bids, theirs = data.standard(), FOLDER / "peer"
    cost = restmap(bids, OUT, "participant", repeats=3)
    other = timed(sys.executable, Path(__file__).with_name("peer.py"), bids, theirs, fresh=theirs)
    for path in theirs.glob("*.nii.gz"):
        own = nib.load(next(OUT.rglob(f"*_{path.name.split('.')[0]}_*.nii.gz"))).get_fdata()
        assert np.abs(own - nib.load(path).get_fdata()).max() < 2e-3, path.name
    print(f"restmap {cost}; nilearn and NumPy {other}; all maps agree")
    over("times faster than the peer", other.seconds / cost.seconds, 8)


def woletz() -> None:
    command = [data.standard(), OUT, "participant", "--measures", "alff", "falff", "hfalff", "--pipeline"]
    single, sixteen = restmap(*command, "DetrRpWmCsf", repeats=2), restmap(*command, "woletz", repeats=2)
    print(f"one {single}; sixteen {sixteen}")
    under("sixteen pipelines over one", sixteen.seconds / single.seconds, 3)


def eight() -> None:
    bids = data.standard()
    floor, cost = floors(data.scan_of(bids)), restmap(data.repeated(bids, 8), OUT, "participant", repeats=3)
    print(cost, floor)
    under("time over the sum of the floors", cost.seconds / 8 / min(floor.values()), 0.9)


def lengths() -> None:
    usual, prime, long = (restmap(data.standard(n), OUT, "participant", repeats=2) for n in (200, 199, 1200))
    print(f"200 frames {usual}; 199 {prime}; 1200 {long}")
    under("time per frame at 1200 over that at 200", long.seconds / 6 / usual.seconds, 1.3)
    under("memory per frame at 1200 over that at 200", long.megabytes / 6 / usual.megabytes, 1.3)
    under("199 frames over 200", prime.seconds / usual.seconds, 1.5)


def memory() -> None:
    def results() -> list[bytes]:
        return [path.read_bytes() for path in sorted([*OUT.rglob("*.nii.gz"), *OUT.rglob("*.tsv")])]

    for frames, limit in [(200, 170), (1200, 400)]:
        restmap(data.standard(frames), OUT, "participant")
        expected, cost = results(), restmap(data.standard(frames), OUT, "participant", "--mem-mb", limit)
        assert results() == expected
        print(f"a matrix of {data.BRAIN.sum() * frames * 4e-6:.0f} MB: {cost}, identical results")
        under("memory in MB", cost.megabytes, limit)
    for limit in (200, 700):
        cost = restmap(data.repeated(data.standard(), 8), OUT, "participant", "--mem-mb", limit)
        under("memory of eight runs in MB", cost.megabytes, limit)


def discovery() -> None:
    flags = ["--participant-label", 5000, "--dry-run"]
    cost = restmap(data.repeated(data.standard(), 10_000), OUT, "participant", *flags, repeats=3)
    under("seconds to find one participant of 10,000", cost.seconds, 1)


def lesions() -> None:
    random, paths = np.random.default_rng(0), [FOLDER / f"lesions/l{number}.nii.gz" for number in range(100)]
    for path in paths:
        x, y, z = random.integers(-30, 30, 3)
        data.save(data.ellipsoid((x, y - 18, z + 10), (14, 14, 14)).astype("u1"), path)
    # Identical subjects would have no variance, and their t maps would compress to nothing.
    bids = data.repeated(data.standard(), 7)
    for path in (data.standard(199) / "sub-01").rglob("*.*"):
        link = bids / str(path.relative_to(data.standard(199))).replace("sub-01", "sub-08")
        link.parent.mkdir(parents=True, exist_ok=True)
        if not link.is_symlink():
            link.symlink_to(path)
    single, hundred = (restmap("lnm", bids, OUT, "--lesions", *some) for some in (paths[:1], paths))
    print(f"8 normative runs: one lesion {single}; a hundred {hundred}")
    under("100 lesions over one", hundred.seconds / single.seconds, 3)
