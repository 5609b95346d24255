"""Formulas, gaps, variance groups and random intercepts against statsmodels, MRtrix3 and R's lmerTest."""

import subprocess
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

from support import DATA, one, restmap, table, volume

# Of the real regions, so many are taken: lmerTest needs a tenth of a second for each edge.
NODES = 6
UPPER = np.triu_indices(NODES, 1)
EDGES = [f"y_{edge}" for edge in range(len(UPPER[0]))]


def close(found, expected):
    np.testing.assert_allclose(found, expected, rtol=1e-3, atol=1e-3)


def nbs(folder, rows, *flags):
    """Runs `restmap nbs` on the edges of some rows, and returns a function from a term to its table."""
    matrices = np.zeros((len(rows), NODES, NODES))
    matrices[:, *UPPER] = rows[EDGES]
    np.save(folder / "all.npy", matrices + matrices.transpose(0, 2, 1))
    listed = rows.drop(columns=EDGES).assign(matrix=[f"all.npy:{layer + 1}" for layer in range(len(rows))])
    listed.to_csv(folder / "study.tsv", sep="\t", index=False)
    restmap("nbs", folder / "study.tsv", folder / "out", "--n-permutations", 20, *flags)

    def of_term(term):
        first, *others = term.split(":")
        name = "By".join([first, *map(str.capitalize, others)])
        found = table(folder / "out", f"contrast-{name}_edgestats.tsv")
        return found.assign(f=found.t**2) if "t" in found else found

    return of_term


def lmer(folder, rows, formula):
    rows.to_csv(folder / "r.tsv", sep="\t", index=False, na_rep="n/a")
    script = Path(__file__).with_name("lmer.R")
    subprocess.run(["Rscript", script, folder / "r.tsv", formula, folder / "lmer.tsv"], check=True)
    return pd.read_csv(folder / "lmer.tsv", sep="\t")


@pytest.fixture(scope="module")
def sessions():
    """The real correlations of 55 patients, 37 of them twice. The cohort has no covariates, so these are made up."""
    random, rows = np.random.default_rng(0), []
    for path in sorted((DATA / "cohort-sessions").glob("*.tsv.gz")):
        subject, session, _ = path.name.split("_")
        r = np.corrcoef(pd.read_csv(path, sep="\t").to_numpy()[:, 3::19].T)[UPPER]
        number = int(subject[4:])
        about = {"participant_id": subject, "ses": session, "group": "ab"[number % 2], "site": "xxyz"[number // 2 % 4]}
        months = random.normal(3 * int(session[4:]))
        rows.append({**about, "months": months, **dict(zip(EDGES, np.arctanh(r).astype("f4"), strict=True))})
    return pd.DataFrame(rows)


@pytest.fixture(scope="module")
def visits():
    """Up to four visits of 26 simulated subjects. The edges go from no variance between subjects to much."""
    random = np.random.default_rng(1)
    rows = pd.DataFrame(
        [(f"s{n:02}", f"ses-{visit}") for n in range(26) for visit in "1234"], columns=["participant_id", "ses"]
    )
    subject = np.repeat(np.arange(26), 4)
    rows["group"] = np.array(list("aaab" * 7))[subject]
    rows["site"] = np.array(list("xyzxy" * 6))[subject]
    rows["months"] = random.normal(size=len(rows)) + np.tile([0, 6, 12, 18], 26)
    intercepts = random.normal(size=(26, len(EDGES)))[subject] * np.linspace(0, 3, len(EDGES))
    values = intercepts + random.normal(size=intercepts.shape) + 0.05 * rows.months.to_numpy()[:, None]
    values[random.random(values.shape) < 0.03] = np.nan
    rows[EDGES] = values.astype("f4")
    return rows[random.random(len(rows)) > 0.25].reset_index(drop=True)


@pytest.mark.parametrize(
    "study, formula",
    [
        ("sessions", "group * ses"),
        ("sessions", "group * months + site"),
        ("visits", "ses"),
        ("visits", "group * ses + site"),
        ("visits", "site * months"),
    ],
)
def test_random_intercepts_against_lmertest(study, formula, request, tmp_path):
    rows = request.getfixturevalue(study)
    found = nbs(tmp_path, rows, "--model", f"{formula} + (1 | participant)")
    for term, expected in lmer(tmp_path, rows, f"{formula} + (1 | participant_id)").groupby("term"):
        for column in ("f", "df", "p"):
            close(found(term)[column], expected[column])


@pytest.mark.parametrize("study", ["sessions", "visits"])
def test_terms_and_contrasts_against_statsmodels(study, request, tmp_path):
    rows = request.getfixturevalue(study).drop_duplicates("participant_id", keep="last").drop(columns="ses")
    contrast = "far=site[z] - (site[x] + site[y]) / 2"
    flags = ["--model", "group * months + site + I(months^2)", "--contrast", contrast, "--min-coverage", 0.8]
    found = nbs(tmp_path, rows, *flags)
    rows = rows.assign(months=rows.months - rows.months.mean())
    names = {"C(group, Sum)": "group", "site": "site", "C(group, Sum):months": "group:months", "months": "months"}
    for place, edge in enumerate(EDGES):
        fit = smf.ols(f"{edge} ~ C(group, Sum) * months + site + I(months ** 2)", rows).fit()
        for theirs, own in {**names, "I(months ** 2)": "monthsSquared"}.items():
            close(found(own).f[place], fit.wald_test_terms(scalar=True).table.statistic[theirs])
            assert (found(own).df[place], found(own).n[place]) == (fit.df_resid, fit.nobs)
        close(found("group").effect[place], 2 * fit.params["C(group, Sum)[S.a]"])
        written = fit.t_test("site[T.z] - site[T.y] / 2")
        close(found("far").loc[place, ["effect", "t"]].astype(float), [written.effect[0], written.tvalue[0, 0]])


def test_variance_groups_against_mrtrix(sessions, tmp_path):
    rows = sessions.drop_duplicates("participant_id").drop(columns="ses")
    found = nbs(tmp_path, rows, "--model", "group + site + months", "--variance-groups", "site")
    for number, matrix in enumerate(np.load(tmp_path / "all.npy")):
        np.savetxt(tmp_path / f"m{number}.csv", matrix, delimiter=",")
    (tmp_path / "list.txt").write_text("".join(f"m{number}.csv\n" for number in range(len(rows))))
    np.savetxt(tmp_path / "design.txt", table(tmp_path / "out", "contrast-group_designmatrix.tsv").iloc[:, 1:6])
    np.savetxt(tmp_path / "contrast.txt", np.eye(5)[1:4])
    np.savetxt(tmp_path / "f.txt", [[0, 1, 1]], fmt="%d")
    np.savetxt(tmp_path / "groups.txt", pd.factorize(rows.site)[0], fmt="%d")
    command = "connectomestats list.txt none design.txt contrast.txt peer_ -variance groups.txt -ftests f.txt -notest"
    subprocess.run([*command.split(), "-quiet"], cwd=tmp_path, check=True)
    for own, name in [(found("group").t, "peer_tvalue_t1.csv"), (found("site").f, "peer_Fvalue_F1.csv")]:
        close(own, np.loadtxt(tmp_path / name, delimiter=",")[UPPER])


def test_real_maps_with_gaps_against_least_squares(tmp_path):
    people = pd.read_csv(DATA / "cohort-maps/participants.tsv", sep="\t")
    people["map"] = [DATA / f"cohort-maps/{subject}_con.nii.gz" for subject in people.participant_id]
    people.to_csv(tmp_path / "study.tsv", sep="\t", index=False)
    out = tmp_path / "out"
    flags = ["--model", "X_RVLPFC + Y_Reappraisal_Success", "--test", "mean", "X_RVLPFC", "--n-permutations", 99]
    restmap("glm", tmp_path / "study.tsv", out, *flags)

    maps = np.array([nib.load(path).get_fdata() for path in people["map"]])
    present = (np.isfinite(maps) & (maps != 0)).sum(0)
    n, t, z = (volume(out, f"contrast-XRVLPFC_stat-{name}_statmap.nii.gz") for name in "ntz")
    np.testing.assert_array_equal(n, np.where(present >= 27, present, 0))
    assert set(n.flat) == {0, 27, 28, 29, 30}
    for count in (27, 28, 29, 30):
        for voxel in map(tuple, np.argwhere(n == count)[::97][:10]):
            fit = smf.ols("y ~ X_RVLPFC + Y_Reappraisal_Success", people.assign(y=maps[:, *voxel])).fit()
            close(t[voxel], fit.tvalues["X_RVLPFC"])
            close(2 * stats.norm.sf(abs(z[voxel])), fit.pvalues["X_RVLPFC"])

    def intent(name):
        return nib.load(one(out, f"contrast-mean_stat-{name}_statmap.nii.gz")).header.get_intent()[:2]

    expected = [("t test", (27.0,)), ("z score", ()), ("p value", ()), ("estimate", ())]
    assert [intent(name) for name in ("t", "z", "pfwe", "effect")] == expected
