"""Writes the simulated inputs and the expected values that ../src/references.rs checks. It never runs restmap.

    python -m pip install -r requirements.txt && python make.py    # about a minute

| values | from |
| --- | --- |
| t, Welch's t, F, p, z, effect | SciPy; statsmodels with a covariate |
| Welch's t with a covariate | NumPy: a sandwich variance with a variance for each group, and Satterthwaite's df |
| FDR | SciPy |
| rearranged statistics | NumPy: every arrangement is refitted, after Freedman and Lane |
| clusters, components | SciPy's labelling and disjoint sets; the components are also checked against bctpy |
| TFCE, threshold-free NBS | the `tfce` package, which integrates exactly |
| smoothness, resels, cluster p | NumPy, from Kiebel (1999), Forman (1995), Worsley (1996) and Friston (1994) |
| Euler characteristic | nipy |
| ICC | pingouin; statsmodels' analysis of variance for unequal counts |
| QC-FC | SciPy |

Every test uses all its arrangements, so a permutation p-value is an exact fraction. It is stored as two counts of
arrangements: those that reach the observed value, and those that come within the margin of single precision.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from pathlib import Path

import bct
import numpy as np
import pandas as pd
import pingouin
import statsmodels.api as sm
import statsmodels.formula.api as smf
import tfce
from nipy.algorithms.statistics import rft
from scipy import ndimage, optimize, sparse, special, stats
from scipy.cluster.hierarchy import DisjointSet
from sympy.utilities.iterables import multiset_permutations

HERE = Path(__file__).parent
GRID = (10, 9, 8)
FACES_AND_EDGES = ndimage.generate_binary_structure(3, 2)
NODES = 12
EDGES = np.transpose(np.triu_indices(NODES, 1))
FORMING_P = 0.02
NBS_THRESHOLDS = (2.0, 3.0)

# How far below an observed value a null value may lie, relative to it, and still be taken for a tie in single
# precision. restmap's margin for enhanced scores is 1e-3.
MARGIN = 1e-4
ENHANCED_MARGIN = 1.1e-3
# True ties differ by this much: in double precision, and in the single precision of the `tfce` package.
TIE = 1e-9
ENHANCED_TIE = 1e-6


@dataclass
class Design:
    """A test on the first subjects. restmap's tests build the same ones by name."""

    name: str
    effect: np.ndarray
    nuisance: np.ndarray
    flips_signs: bool = False
    is_welch: bool = False

    @cached_property
    def matrix(self) -> np.ndarray:
        return np.hstack([self.effect, self.nuisance])

    @cached_property
    def subjects(self) -> int:
        return len(self.effect)

    @cached_property
    def is_t(self) -> bool:
        return self.effect.shape[1] == 1

    @cached_property
    def signs(self) -> tuple[int, ...]:
        return (1, -1) if self.is_t else (1,)

    @cached_property
    def df(self) -> int:
        return self.subjects - self.matrix.shape[1]

    @cached_property
    def weights(self) -> np.ndarray:
        """Each subject's weight in the effect of a t test."""
        return np.linalg.pinv(self.matrix)[0]

    @cached_property
    def to_residuals(self) -> np.ndarray:
        return residual_former(self.matrix)

    @cached_property
    def to_nuisance_residuals(self) -> np.ndarray:
        return residual_former(self.nuisance)

    @cached_property
    def forming_height(self) -> float:
        return self.critical(FORMING_P)

    @cached_property
    def groups(self) -> list[np.ndarray]:
        return [self.effect[:, 0] == 1, self.effect[:, 0] == 0]

    @cached_property
    def group_dfs(self) -> list[float]:
        residual_shares = np.diag(self.to_residuals)
        return [residual_shares[group].sum() for group in self.groups]

    @cached_property
    def safe_df(self) -> float:
        """What the manual gives for parametric corrections: with unequal variances, the smaller group's."""
        return min(self.group_dfs) if self.is_welch else self.df

    def tail(self, statistic: np.ndarray) -> np.ndarray:
        if self.is_t:
            return 2 * stats.t.sf(np.abs(statistic), self.safe_df)
        return stats.f.sf(statistic, self.effect.shape[1], self.df)

    def critical(self, p: float) -> float:
        return stats.t.isf(p / 2, self.safe_df) if self.is_t else stats.f.isf(p, self.effect.shape[1], self.df)


def designs(subjects: pd.DataFrame) -> list[Design]:
    constant = np.ones((len(subjects), 1))
    patient = subjects[["patient"]].to_numpy(float)
    age = subjects[["age"]].to_numpy(float)
    sites = np.column_stack([subjects.site == 1, subjects.site == 2]).astype(float)
    with_age = np.hstack([constant, age])
    return [
        Design("one_sample", constant, constant[:, :0], flips_signs=True),
        Design("one_sample_age", constant, age, flips_signs=True),
        Design("two_sample", patient, constant),
        # Subjects who all differ in age have n! orders, so this takes seven.
        Design("two_sample_age", patient[:7], with_age[:7]),
        Design("welch", patient, constant, flips_signs=True, is_welch=True),
        Design("welch_age", patient, with_age, flips_signs=True, is_welch=True),
        Design("f", sites, constant),
        Design("f_age", sites[:7], with_age[:7]),
    ]


# The linear model.


def residual_former(matrix: np.ndarray) -> np.ndarray:
    return np.eye(len(matrix)) - matrix @ np.linalg.pinv(matrix)


def welch_parts(design: Design, values: np.ndarray) -> list[np.ndarray]:
    """What each group adds to the variance of the effect."""
    weights = design.weights
    squares = (design.to_residuals @ values) ** 2
    groups = zip(design.groups, design.group_dfs, strict=True)
    return [(weights[group] ** 2).sum() * squares[group].sum(0) / df for group, df in groups]


def statistic_of(design: Design, values: np.ndarray) -> np.ndarray:
    """t or F by the textbook, for the many rearranged data. `fit` checks it against the peers."""
    weights = design.weights
    if design.is_welch:
        return weights @ values / np.sqrt(sum(welch_parts(design, values)))
    left = ((design.to_residuals @ values) ** 2).sum(0)
    if design.is_t:
        return weights @ values / np.sqrt(weights @ weights * left / design.df)
    left_by_nuisance = ((design.to_nuisance_residuals @ values) ** 2).sum(0)
    return (left_by_nuisance - left) / design.effect.shape[1] / (left / design.df)


def statistic_and_p(design: Design, values: np.ndarray, fits: list) -> tuple[np.ndarray, np.ndarray]:
    if design.name == "one_sample":
        test = stats.ttest_1samp(values, 0)
    elif design.name in ("two_sample", "welch"):
        test = stats.ttest_ind(*(values[group] for group in design.groups), equal_var=not design.is_welch)
    elif design.name == "f":
        site = design.effect @ [1, 2]
        test = stats.f_oneway(*(values[site == level] for level in range(3)))
    elif design.is_welch:
        parts = welch_parts(design, values)
        df = sum(parts) ** 2 / sum(part**2 / df for part, df in zip(parts, design.group_dfs, strict=True))
        t = statistic_of(design, values)
        return t, 2 * stats.t.sf(np.abs(t), df)
    elif design.is_t:
        return np.array([fit.tvalues[0] for fit in fits]), np.array([fit.pvalues[0] for fit in fits])
    else:
        tests = [fit.f_test(np.eye(design.matrix.shape[1])[: design.effect.shape[1]]) for fit in fits]
        return np.array([test.fvalue for test in tests]), np.array([test.pvalue for test in tests])
    return test.statistic, test.pvalue


def fit(design: Design, values: np.ndarray) -> pd.DataFrame:
    fits = [sm.OLS(element, design.matrix).fit() for element in values.T]
    statistic, p = statistic_and_p(design, values, fits)
    np.testing.assert_allclose(statistic_of(design, values), statistic, rtol=1e-9, atol=1e-9)
    return pd.DataFrame(
        {
            "effect": [fit.params[0] if design.is_t else np.nan for fit in fits],
            "sd": [np.sqrt(fit.scale) for fit in fits],
            "statistic": statistic,
            "p": p,
            "z": np.sign(statistic) * stats.norm.isf(p / 2) if design.is_t else stats.norm.isf(p),
            "p_fdr": stats.false_discovery_control(design.tail(statistic)),
        }
    )


# Permutation.


def rearrangers(design: Design) -> Iterator[np.ndarray]:
    """The matrix of every distinct sign flip or order of the subjects."""
    if design.flips_signs:
        for signs in product([1, -1], repeat=design.subjects):
            yield np.diag(signs)
        return
    classes = np.unique(design.matrix, axis=0, return_inverse=True)[1]
    for order in multiset_permutations(classes.tolist()):
        matrix = np.zeros((design.subjects, design.subjects))
        matrix[np.argsort(classes, kind="stable"), np.argsort(order, kind="stable")] = 1
        yield matrix


def rearranged_statistics(design: Design, values: np.ndarray) -> np.ndarray:
    """Arrangements by elements: the nuisance's residuals are rearranged, and its fit is put back."""
    residuals = design.to_nuisance_residuals @ values
    return np.array([statistic_of(design, values - residuals + each @ residuals) for each in rearrangers(design)])


def reaching(name: str, observed: np.ndarray, null: np.ndarray, is_enhanced: bool = False) -> dict[str, np.ndarray]:
    """How many arrangements reach each observed value, and how many come within the margin."""
    tie, margin = (ENHANCED_TIE, ENHANCED_MARGIN) if is_enhanced else (TIE, MARGIN)
    return {
        f"{name}_reach": (null[:, None] >= np.abs(observed) * (1 - tie)).sum(0),
        f"{name}_near": (null[:, None] >= np.abs(observed) * (1 - margin)).sum(0),
    }


# Maps.


def on_grid(values: np.ndarray, voxels: np.ndarray) -> np.ndarray:
    """Images from the last axis of `values`, which are 0 outside the voxels."""
    images = np.zeros(GRID + values.shape[:-1])
    images[tuple(voxels.T)] = values.T
    return images


def clusters_of(statistic: np.ndarray, voxels: np.ndarray, design: Design) -> list[np.ndarray]:
    """The elements of each 18-connected cluster."""
    image = on_grid(statistic, voxels)
    clusters = []
    for sign in design.signs:
        labels, count = ndimage.label(sign * image > design.forming_height, FACES_AND_EDGES)
        of_elements = labels[tuple(voxels.T)]
        clusters += [np.flatnonzero(of_elements == label) for label in range(1, count + 1)]
    return clusters


def smoothness(design: Design, values: np.ndarray, voxels: np.ndarray) -> np.ndarray:
    """The FWHM along each axis in voxels: Kiebel's variance of differences, in Forman's formula for a whole step."""
    residuals = design.to_residuals @ values
    images = on_grid(residuals / np.linalg.norm(residuals, axis=0), voxels)
    images[on_grid(np.ones(len(voxels)), voxels) == 0] = np.nan
    variances = np.array([np.nanmean((np.diff(images, axis=axis) ** 2).sum(-1)) for axis in range(3)])
    variances *= (design.df - 2) / (design.df - 1)
    return np.sqrt(8 * np.log(2)) * np.sqrt(-1 / (4 * np.log(1 - variances / 2)))


def resel_counts(voxels: np.ndarray, fwhm: np.ndarray) -> np.ndarray:
    """Worsley's counts from the points, edges, faces and cubes of a lattice."""
    mask = on_grid(np.ones(len(voxels)), voxels) > 0

    def cells(*shape: int) -> int:
        return np.lib.stride_tricks.sliding_window_view(mask, shape).all(axis=(3, 4, 5)).sum()

    points = cells(1, 1, 1)
    ex, ey, ez = cells(2, 1, 1), cells(1, 2, 1), cells(1, 1, 2)
    fxy, fxz, fyz = cells(2, 2, 1), cells(2, 1, 2), cells(1, 2, 2)
    cubes = cells(2, 2, 2)
    rx, ry, rz = 1 / fwhm
    return np.array(
        [
            points - (ex + ey + ez) + (fxy + fxz + fyz) - cubes,
            (ex - fxy - fxz + cubes) * rx + (ey - fxy - fyz + cubes) * ry + (ez - fxz - fyz + cubes) * rz,
            (fxy - cubes) * rx * ry + (fxz - cubes) * rx * rz + (fyz - cubes) * ry * rz,
            cubes * rx * ry * rz,
        ]
    )


def euler(t: np.ndarray | float, resels: np.ndarray | list[int], df: float) -> np.ndarray:
    """The expected Euler characteristic on one side. nipy measures a region by the derivative's SD, not the FWHM."""
    return rft.TStat(dfd=df, search=resels * (4 * np.log(2)) ** (np.arange(4) / 2))(t)


def peak_p(t: np.ndarray, resels: np.ndarray, design: Design, voxel_count: int) -> np.ndarray:
    """Two-sided; by the theory beyond the maximum of the highest density, and between the plain p and Bonferroni's."""
    df = design.safe_df
    turn = optimize.minimize_scalar(lambda t: -euler(t, [0, 0, 0, 1], df), bounds=(1, 10), method="bounded").x
    by_theory = np.where(np.abs(t) > turn, stats.poisson.sf(0, 2 * euler(np.abs(t), resels, df)), 1)
    return np.clip(by_theory, design.tail(t), design.tail(t) * voxel_count)


def cluster_p(extents: np.ndarray, resels: np.ndarray, fwhm: np.ndarray, design: Design) -> np.ndarray:
    """Friston's p for clusters of so many voxels, of either sign."""
    height = design.forming_height
    mean_extent = stats.t.sf(height, design.safe_df) / euler(height, [0, 0, 0, 1], design.safe_df) * fwhm.prod()
    beta = (special.gamma(2.5) / mean_extent) ** (2 / 3)
    return stats.poisson.sf(0, 2 * euler(height, resels, design.safe_df) * np.exp(-beta * extents ** (2 / 3)))


def tested_elements(values: np.ndarray) -> np.ndarray:
    return np.flatnonzero(values.std(0) > 0)


def map_results(design: Design, all_values: np.ndarray, all_voxels: np.ndarray) -> dict[str, pd.DataFrame]:
    tested = tested_elements(all_values[: design.subjects])
    values = all_values[: design.subjects, tested]
    voxels = all_voxels[tested]
    table = fit(design, values)
    observed = table.statistic.to_numpy()
    rearranged = rearranged_statistics(design, values)

    def enhanced(statistics: np.ndarray) -> np.ndarray:
        return tfce.tfce(on_grid(statistics, voxels), connectivity=18, E=0.5, H=2)[tuple(voxels.T)].astype(float)

    table.insert(0, "element", tested)
    table = table.assign(**reaching("max", observed, np.abs(rearranged).max(1)), tfce=enhanced(observed))
    table = table.assign(**reaching("tfce", enhanced(observed), np.abs(enhanced(rearranged)).max(0), is_enhanced=True))

    members = clusters_of(observed, voxels, design)
    extents = np.array([len(cluster) for cluster in members])
    null = np.array([max(map(len, clusters_of(each, voxels, design)), default=0) for each in rearranged])
    peaks = [tested[cluster[np.abs(observed[cluster]).argmax()]] for cluster in members]
    clusters = pd.DataFrame({"peak": peaks, "extent": extents, **reaching("extent", extents, null)})

    summary = {"arrangements": len(rearranged), "tested": len(tested), "height": design.forming_height}
    if design.is_t and design.safe_df >= 4:
        fwhm = smoothness(design, values, voxels)
        resels = resel_counts(voxels, fwhm)
        table["p_peak"] = peak_p(observed, resels, design, len(tested))
        clusters["p_random_field"] = cluster_p(extents, resels, fwhm, design)
        summary |= {f"fwhm_{axis}": value for axis, value in enumerate(fwhm)}
        summary |= {f"resels_{dimension}": value for dimension, value in enumerate(resels)}

    # To keep the file small: an even sample, and the most extreme voxels, where the corrections differ from 1.
    is_kept = (table.index % 12 == 0) | (table.statistic.abs().rank(ascending=False) <= 25)
    return {"map_tests": pd.DataFrame([summary]), "voxels": table[is_kept], "clusters": clusters}


# Networks.


def components_of(is_above: np.ndarray, edges: np.ndarray) -> list[np.ndarray]:
    """The elements of each component of the edges above a threshold."""
    nodes = DisjointSet(range(NODES))
    for first, second in edges[is_above].tolist():
        nodes.merge(first, second)
    labels = np.array([nodes[node] for node in range(NODES)])[edges[:, 0]]
    return [np.flatnonzero(is_above & (labels == label)) for label in np.unique(labels[is_above])]


def search(heights: np.ndarray, rearranged: np.ndarray, threshold: float, edges: np.ndarray) -> pd.DataFrame:
    """The components of one direction at one threshold."""

    def sizes(heights: np.ndarray) -> np.ndarray:
        components = components_of(heights > threshold, edges)
        return np.reshape([[len(each), (heights[each] - threshold).sum()] for each in components], (-1, 2))

    extents, intensities = sizes(heights).T
    extent_null, intensity_null = np.transpose([sizes(each).max(0, initial=0) for each in rearranged])
    peaks = np.array([each[heights[each].argmax()] for each in components_of(heights > threshold, edges)], int)
    table = pd.DataFrame({"peak": peaks, "extent": extents, "intensity": intensities})
    return table.assign(
        **reaching("extent", extents, extent_null), **reaching("intensity", intensities, intensity_null)
    )


def check_against_bctpy(design: Design, values: np.ndarray, edges: np.ndarray, components: pd.DataFrame) -> None:
    matrices = np.zeros((NODES, NODES, design.subjects))
    matrices[edges[:, 0], edges[:, 1]] = matrices[edges[:, 1], edges[:, 0]] = values.T
    patients, controls = (matrices[:, :, group] for group in design.groups)
    for (sign, threshold), found in components.groupby(["sign", "threshold"]):
        labels = bct.nbs_bct(patients, controls, threshold, k=1, tail="right" if sign > 0 else "left", seed=0)[1]
        assert sorted(np.unique(labels[labels > 0], return_counts=True)[1] / 2) == sorted(found.extent)


def network_results(design: Design, all_values: np.ndarray) -> dict[str, pd.DataFrame]:
    tested = tested_elements(all_values[: design.subjects])
    values = all_values[: design.subjects, tested]
    edges = EDGES[tested]
    table = fit(design, values)[["statistic", "p_fdr"]]
    observed = table.statistic.to_numpy()
    rearranged = rearranged_statistics(design, values)

    searches = []
    for sign, threshold in product(design.signs, NBS_THRESHOLDS):
        height = threshold if design.is_t else design.critical(2 * stats.t.sf(threshold, design.df))
        found = search(sign * observed, sign * rearranged, height, edges)
        searches.append(found.assign(peak=tested[found.peak], sign=sign, threshold=threshold))
    components = pd.concat(searches)
    if design.name == "two_sample":
        check_against_bctpy(design, values, edges, components)

    # Threshold-free NBS is TFCE on the graph in which edges are neighbours if they share a node.
    share_a_node = (edges[:, None, :, None] == edges[None, :, None, :]).any(axis=(2, 3))
    np.fill_diagonal(share_a_node, False)

    def enhanced(statistics: np.ndarray) -> np.ndarray:
        return tfce.tfce(statistics.T, adjacency=sparse.csr_matrix(share_a_node), E=0.4, H=3).astype(float)

    scores = enhanced(observed)
    rearranged_scores = enhanced(rearranged)
    above, below = (
        reaching("threshold_free", scores, (sign * rearranged_scores).max(0, initial=0), is_enhanced=True)
        for sign in (1, -1)
    )
    table = table.assign(**reaching("max", observed, np.abs(rearranged).max(1)))
    table = table.assign(**{name: np.where(observed < 0, below[name], above[name]) for name in above})
    table.insert(0, "element", tested)
    return {"edges": table, "components": components}


def motion_effect(values: np.ndarray, mean_fd: np.ndarray, centres: np.ndarray) -> pd.DataFrame:
    tested = tested_elements(values)
    test = stats.pearsonr(values[:, tested], mean_fd[:, None])
    lengths = np.linalg.norm(centres[EDGES[tested, 0]] - centres[EDGES[tested, 1]], axis=1)
    summary = {
        "median": np.median(np.abs(test.statistic)),
        # By chance, r² has a beta distribution.
        "median_by_chance": np.sqrt(stats.beta.median(0.5, len(mean_fd) / 2 - 1)),
        "significant_share": np.mean(test.pvalue < 0.05),
        "distance_dependence": stats.spearmanr(test.statistic, lengths).statistic,
    }
    return pd.DataFrame([summary])


# Reliability.


def reliability(runs: pd.DataFrame, element: str) -> dict[str, float]:
    variance = runs.groupby("subject")[element].var().mean()
    if runs[element].notna().all():
        icc = pingouin.intraclass_corr(runs, "subject", "session", element).ICC
        return {"variance": variance, "icc_1_1": icc[0], "icc_2_1": icc[1], "icc_3_1": icc[2]}
    retested = runs.dropna(subset=element).groupby("subject").filter(lambda subject: len(subject) > 1)
    between, within = sm.stats.anova_lm(smf.ols(f"{element} ~ C(subject)", retested).fit()).mean_sq
    # The component of variance between subjects in an unbalanced one-way design.
    counts = retested.groupby("subject").size()
    of_subjects = (between - within) / (counts.mean() - counts.var() / counts.sum())
    return {"variance": variance, "icc_1_1": of_subjects / (of_subjects + within)}


# The inputs. Values are whole numbers, which single precision holds exactly.


def simulate_subjects() -> pd.DataFrame:
    return pd.DataFrame(
        {
            "patient": [1, 0, 0, 1, 0, 1, 0, 1, 0, 0, 1],
            "site": [0, 1, 2, 0, 1, 2, 2, 2, 2, 2, 2],
            "age": [7, -12, 3, 15, -6, -2, -9, 11, -14, 2, 5],
            "mean_fd": [0.31, 0.08, 0.12, 0.22, 0.17, 0.26, 0.09, 0.19, 0.14, 0.11, 0.35],
        }
    )


def simulate_maps(subjects: pd.DataFrame, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """A hollow ellipsoid of smooth noise, with a blob in all and one of each sign in patients. Two voxels are unfit."""
    everywhere = np.array([position[::-1] for position in np.ndindex(GRID[::-1])])
    radius = np.linalg.norm((everywhere - (np.array(GRID) - 1) / 2) / np.array(GRID) * 2, axis=1)
    voxels = everywhere[(radius < 1) & (radius > 0.2)]

    def blob(*centre: int) -> np.ndarray:
        return np.exp(-((voxels - centre) ** 2).sum(1) / 5)

    maps = []
    for subject in subjects.itertuples():
        noise = ndimage.gaussian_filter(random.normal(size=GRID), (1.6, 1.3, 1.1), mode="wrap")[tuple(voxels.T)]
        planted = subject.patient * (7 * blob(2, 4, 3) - 5 * blob(7, 5, 4)) + 4 * blob(5, 1, 4)
        maps.append(100 * ((10 + 4 * subject.patient) * noise + planted + 0.03 * subject.age))
    values = np.round(maps)
    values[:, 100] = 7
    values[2, 200] = np.nan
    return values, voxels


def simulate_networks(subjects: pd.DataFrame, random: np.random.Generator) -> np.ndarray:
    """In patients, the edges among four nodes are stronger, and two others are weaker. One edge cannot be tested."""
    planted = 2.2 * (EDGES < 4).all(1) - 3.0 * ((EDGES[:, 0] == 9) & (EDGES[:, 1] > 9))
    networks = []
    for subject in subjects.itertuples():
        noise = random.normal(size=len(EDGES)) + 0.4 * random.normal(size=NODES)[EDGES].sum(1)
        networks.append(100 * (noise + subject.patient * planted + 0.03 * subject.age))
    values = np.round(networks)
    values[4, 30] = np.nan
    return values


def simulate_retests(random: np.random.Generator) -> pd.DataFrame:
    """Eight subjects in three sessions, from no reliability to much. The last element misses some runs."""
    runs = pd.DataFrame(list(product(range(8), range(3))), columns=["subject", "session"])
    for element, spread in enumerate([0, 0.5, 1, 4, 2]):
        stable = spread * random.normal(size=8)[runs.subject]
        runs[f"element_{element}"] = np.round(100 * (5 + stable + 0.6 * runs.session + random.normal(size=len(runs))))
    runs.loc[[1, 9, 10, 23], "element_4"] = np.nan
    return runs


def write(name: str, table: pd.DataFrame) -> None:
    table.to_csv(HERE / f"{name}.tsv", sep="\t", index=False, float_format="%.8g", na_rep="NaN", lineterminator="\n")


def by_subject(values: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame(values.T).add_prefix("subject_")


def main() -> None:
    random = np.random.default_rng(0)
    subjects = simulate_subjects()
    maps, voxels = simulate_maps(subjects, random)
    networks = simulate_networks(subjects, random)
    centres = random.integers(-60, 60, (NODES, 3))
    retests = simulate_retests(random)
    write("input_subjects", subjects)
    write("input_maps", pd.DataFrame(voxels, columns=["x", "y", "z"]).join(by_subject(maps)))
    write("input_networks", pd.DataFrame(EDGES, columns=["from", "to"]).join(by_subject(networks)))
    write("input_nodes", pd.DataFrame(centres, columns=["x", "y", "z"]))
    write("input_retests", retests)

    results = {
        each.name: map_results(each, maps, voxels) | network_results(each, networks) for each in designs(subjects)
    }
    for name in ("map_tests", "voxels", "clusters", "edges", "components"):
        tables = {design: tables[name] for design, tables in results.items()}
        write(name, pd.concat(tables, names=["design"]).reset_index("design"))
    write("motion", motion_effect(networks, subjects.mean_fd.to_numpy(), centres))
    write("reliability", pd.DataFrame([reliability(retests, element) for element in retests.columns[2:]]))


if __name__ == "__main__":
    main()
