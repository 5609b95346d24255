"""The group level."""

import hashlib
import json
import os
import shutil
import time
from pathlib import Path

import bct
import nibabel as nib
import numpy as np
import pandas as pd
from nilearn.mass_univariate import permuted_ols

import data
from measure import FOLDER, OUT, THREADS, over, restmap, under


def scaling() -> None:
    small = FOLDER / "small"
    restmap("simulate", small, "--subjects", 1, "--sessions", 1, fresh=small)
    costs = []
    for subjects in (10, 100):
        bids = data.repeated(small, subjects)
        costs.append([restmap(bids, OUT, "participant"), restmap(bids, OUT, "group", fresh=None)])
        print(f"{subjects} subjects: participant {costs[-1][0]}; group {costs[-1][1]}")
    for few, many, level in zip(*costs, ("participant", "group"), strict=True):
        under(f"{level} level, time per subject at 100 over that at 10", many.seconds / 10 / few.seconds, 1.1)
    under("participant level, memory at 100 over that at 10", costs[1][0].megabytes / costs[0][0].megabytes, 1.1)


def nbs() -> None:
    """bctpy's time is linear in its permutations, so it does BENCH_PEER_PERMUTATIONS (500) and is scaled."""
    folder, random, count = (
        FOLDER / "nbs",
        np.random.default_rng(0),
        int(os.environ.get("BENCH_PEER_PERMUTATIONS", 500)),
    )
    folder.mkdir(parents=True, exist_ok=True)
    matrices = random.normal(size=(27, 74, 74))
    matrices[:15, :8, :8] += 1.2
    matrices += matrices.transpose(0, 2, 1)
    for number, matrix in enumerate(matrices):
        np.savetxt(folder / f"{number}.txt", matrix)
    table = pd.DataFrame({"group": ["a"] * 15 + ["b"] * 12, "matrix": [f"{n}.txt" for n in range(27)]})
    table.to_csv(folder / "table.csv", index=False)
    cost, start = restmap("nbs", folder / "table.csv", OUT, repeats=3), time.perf_counter()
    p, labels, _ = bct.nbs_bct(matrices[:15].T, matrices[15:].T, 3.1, k=count, tail="right", seed=0)
    seconds = (time.perf_counter() - start) * 5000 / count
    own = pd.read_csv(OUT / "components.tsv", sep="\t").iloc[0]
    assert own.n_edges == (labels == p.argmin() + 1).sum() / 2 and abs(own.p_fwe - p.min()) < 0.02
    print(f"74 nodes, 27 subjects: restmap {cost} for both directions; bctpy {seconds:.0f} s for one; they agree")
    over("times faster than bctpy", seconds / cost.seconds, 200)


def study(subjects: int, distinct: int) -> tuple[Path, np.ndarray]:
    """Results with one 2 mm map of noise for each subject, in two groups. The maps repeat after `distinct`."""
    folder, random = FOLDER / f"study-{subjects}", np.random.default_rng(0)
    restmap(data.standard(), OUT, "participant", "--measures", "alff")
    shutil.rmtree(folder, ignore_errors=True)
    record = json.loads(next(OUT.rglob("*record.json")).read_text())
    record["outputs"] = [o for o in record["outputs"] if o.get("measure") == "malff" or o.get("label") == "brain"]
    maps = random.normal(1, 0.2, (distinct, data.BRAIN.sum())).astype("f4")
    for number in range(subjects):
        name, source = f"sub-{number:04}", folder / f"maps/{number % distinct}.nii.gz"
        if number < distinct:
            whole: np.ndarray = np.zeros(data.SHAPE, "f4")
            whole[data.BRAIN] = maps[number]
            data.save(whole, source)
        own = json.loads(json.dumps(record).replace("sub-01", name))
        for part in ("func", "log"):
            (folder / name / part).mkdir(parents=True)
        for file in own["outputs"]:
            (folder / file["path"]).hardlink_to(source if "measure" in file else next(OUT.rglob("*brain_mask.nii.gz")))
            file["sha256"] = hashlib.sha256((folder / file["path"]).read_bytes()).hexdigest()
        (folder / name / f"log/{own['run']}_desc-default_record.json").write_text(json.dumps(own))
    return folder, maps


def permutation() -> None:
    folder, maps = study(40, 40)
    groups: np.ndarray = np.arange(40) % 2
    pd.DataFrame({"participant_id": [f"sub-{n:04}" for n in range(40)], "group": groups}).to_csv(folder / "p.csv")
    flags = ["--participants", folder / "p.csv", "--groups", 1, 0, "--corrections", "max", "--n-permutations", 1000]
    cost, start = restmap(FOLDER, folder, "group", *flags, fresh=None), time.perf_counter()
    theirs = permuted_ols(groups[:, None] - 0.5, maps, n_perm=1000, n_jobs=THREADS, random_state=0, verbose=0)
    seconds = time.perf_counter() - start
    t, p = (nib.load(next(folder.rglob(f"*1Vs0*stat-{s}_*.gz"))).get_fdata()[data.BRAIN] for s in ("t", "pfwe"))
    assert np.allclose(t, theirs["t"][0], atol=1e-3) and np.abs(p - 10 ** -theirs["logp_max_t"][0]).max() < 0.08
    print(
        f"40 subjects, 1000 permutations: restmap {cost} for two tests and the report; nilearn {seconds:.1f} s for one"
    )
    over("times faster than permuted_ols", seconds / cost.seconds, 5)


def thousand() -> None:
    folder, _ = study(1000, 37)
    cost = restmap(FOLDER, folder, "group", fresh=None)
    print(f"1000 subjects at 2 mm, one map, 5000 sign flips: {cost}")
    under("memory in MB", cost.megabytes, 2000)
