//! Pipelines side by side: the analyses of Woletz et al. (2019), and what each pipeline costs.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use anyhow::{Context as _, Result, ensure};
use ndarray::{Array2, s};
use restmap_core::image::Mask;
use restmap_core::journal::Journal;
use restmap_core::numeric::summary::mean;
use restmap_io::nifti::{self, Scan};
use restmap_io::tsv::{self, Tsv};
use restmap_signal::recipe::{AmplitudeMeasure, Recipe, Trends};
use serde_json::json;

use super::design::{Kind, Test, assemble};
use super::files::Files;
use super::networks::Digest;
use super::plan::{Analysis, Measure};
use super::retest;
use crate::report::distributions::bars;
use crate::report::page::{Block, Cell};
use crate::run::stored;
use crate::store::record::Role;

/// The one-sample test and the test-retest variance at some voxels.
struct Figures {
    t: Vec<f64>,
    /// The means over those voxels of the group mean, its SD and the variance.
    levels: [f64; 3],
}

impl Figures {
    fn new(test: &Test, data: &Array2<f32>, variance: Option<&[f64]>) -> Self {
        let fit = test.model.fit(data);
        Self {
            levels: [mean(fit.effect), mean(fit.sd), mean(variance.unwrap_or_default().iter().copied())],
            t: fit.statistic,
        }
    }

    /// In per cent: the mean change of each voxel's t, and the changes of the three levels.
    fn change_from(&self, base: &Self) -> [f64; 4] {
        let t = mean(self.t.iter().zip(&base.t).map(|(own, base)| own / base));
        let [a, b, c] = [0, 1, 2].map(|i| self.levels[i] / base.levels[i]);
        [t, a, b, c].map(|ratio| 100.0 * (ratio - 1.0))
    }
}

/// One measure of one pipeline, in the grey matter.
struct Entry<'a> {
    analysis: &'a Analysis<'a>,
    recipe: &'a Recipe,
    subjects: usize,
    figures: Figures,
    /// One for each repetition of the control, at its own voxels.
    controls: Vec<Figures>,
    /// The recipe's blocks for this measure, and all the rest of it.
    blocks: BTreeSet<String>,
    rest: Recipe,
}

fn mean_change<'a>(pairs: impl Iterator<Item = (&'a Figures, &'a Figures)>) -> [f64; 4] {
    let changes: Vec<[f64; 4]> = pairs.map(|(own, base)| own.change_from(base)).collect();
    [0, 1, 2, 3].map(|i| mean(changes.iter().map(|change| change[i])))
}

impl<'a> Entry<'a> {
    fn new(
        output: &Path,
        analysis: &'a Analysis<'a>,
        measure: &Measure,
        kind: AmplitudeMeasure,
        grey: &Mask,
    ) -> Result<Self> {
        let test = measure
            .tests
            .iter()
            .find(|test| test.kind == Kind::Mean)
            .context("every analysis has a one-sample test")?;
        let figures = |elements: usize,
                       parts: usize,
                       load: &(dyn Fn(usize) -> Result<Vec<f32>> + Sync)|
         -> Result<Vec<Figures>> {
            let data = assemble(&test.rows, elements * parts, load)?;
            let variance = retest::estimate(measure, elements * parts, load, &mut Journal::default())?
                .map(|mut retest| retest.figures.remove(0).2);
            let part = |range: std::ops::Range<usize>| {
                Figures::new(
                    test,
                    &data.slice(s![.., range.clone()]).to_owned(),
                    variance.as_ref().map(|all| &all[range]),
                )
            };
            Ok((0..parts).map(|number| part(number * elements..(number + 1) * elements)).collect())
        };
        let own = figures(grey.len(), 1, &|run| Ok(stored::volume(output, measure.files[run].1)?.at(grey)))?.remove(0);
        let role = Role::Control { measure: measure.name.clone() };
        let paths: Option<Vec<_>> =
            measure.files.iter().map(|(record, _)| Some(output.join(&record.find(&role)?.path))).collect();
        let mut controls = Vec::new();
        if let Some(paths) = paths {
            let header = nifti::read_header(&paths[0])?;
            let lattice = grey.resampled(&header.grid);
            let load = |run: usize| {
                let (scan, mut values) = (Scan::open(&paths[run..=run])?, Vec::new());
                ensure!(
                    scan.header.frames == header.frames && scan.header.grid.matches(&header.grid),
                    "{} differs from the other controls in its shape",
                    paths[run].display()
                );
                scan.stream(header.frames, |_, frame| {
                    let frame = frame.to_vec();
                    values.extend(lattice.indices().map(|index| frame[index]));
                    Ok(())
                })?;
                Ok(values)
            };
            controls = figures(lattice.len(), header.frames, &load)?;
        }
        let recipe = &analysis.records[0].recipe;
        let trends = if recipe.amplitude.trends == Trends::Exploratory { "Expl" } else { "Detr" };
        let blocks = recipe
            .regressors
            .iter()
            .map(|block| block.name())
            .chain(recipe.amplitude.detrend.contains(&kind).then(|| trends.into()))
            .collect();
        let mut rest = recipe.without_description();
        rest.regressors.clear();
        (rest.amplitude.detrend, rest.amplitude.trends) = Default::default();
        Ok(Self { analysis, recipe, subjects: test.rows.len(), figures: own, controls, blocks, rest })
    }
}

/// The voxels of every pipeline's mask that are grey matter in at least half of the runs.
fn grey_matter(output: &Path, analyses: &[&Analysis], journal: &mut Journal) -> Result<Option<Mask>> {
    let mut masks = analyses.iter().filter_map(|analysis| analysis.mask.as_ref());
    let Some(first) = masks.next() else { return Ok(None) };
    let common = masks.fold(first.clone(), |common, mask| common.subset(&common.columns_within(mask)));
    let files: Vec<_> = analyses[0].records.iter().filter_map(|record| record.mask("GM")).collect();
    let mut votes = vec![0; common.len()];
    for file in &files {
        common.columns_within(&stored::mask(output, file)?).into_iter().for_each(|column| votes[column] += 1);
    }
    if files.is_empty() {
        journal.warn("there are no grey-matter maps, so pipelines are compared over the whole brain");
    }
    Ok(Some(common.retain(|column| 2 * votes[column] >= files.len())))
}

const CHANGES: [&str; 4] = ["t", "mean", "sd", "retestvar"];
const COSTS: [&str; 5] =
    ["dof_lost", "qcfc_median", "qcfc_significant_percent", "qcfc_distance_dependence", "within_group_sd"];

/// The tables under construction.
struct Tables {
    pipelines: Tsv,
    effects: Tsv,
    blocks: Vec<Block>,
}

/// Writes `pipelines.tsv` and `blocks.tsv` where a task and space have several pipelines, and returns the report's
/// section. `digests` has one list for each analysis.
pub(super) fn write(
    output: &Path,
    analyses: &[Analysis],
    digests: &[Vec<Digest>],
    files: &Files,
    journal: &mut Journal,
) -> Result<Vec<Block>> {
    let mut families = BTreeMap::<_, Vec<(&Analysis, &[Digest])>>::new();
    analyses
        .iter()
        .zip(digests)
        .filter(|(analysis, _)| !analysis.is_paired)
        .for_each(|(analysis, digests)| families.entry(&analysis.name).or_default().push((analysis, digests)));
    families.retain(|_, members| members.len() > 1);
    if families.is_empty() {
        return Ok(Vec::new());
    }
    journal.method(
        "Pipelines were compared by the mean over grey matter of the one-sample t and of its change against no regression [@woletz2019], \
         and by QC-FC, its dependence on distance and the degrees of freedom lost [@ciric2017].",
    );
    let changes =
        ["", "control_"].into_iter().flat_map(|prefix| CHANGES.map(|name| format!("{prefix}{name}_change_percent")));
    let header = ["task", "space", "pipeline", "measure", "n_subjects", "gm_t"]
        .map(String::from)
        .into_iter()
        .chain(changes)
        .chain(COSTS.map(String::from));
    let effects =
        Tsv::new(["task", "space", "measure", "block", "n_pairs", "t_change_percent", "control_t_change_percent"]);
    let mut tables = Tables { pipelines: Tsv::new(header), effects, blocks: Vec::new() };
    for (name, members) in &families {
        tables.blocks.extend((families.len() > 1).then(|| Block::Heading { text: name.to_string() }));
        tables.add_family(output, members, journal)?;
    }
    files.put_table("pipelines.tsv", json!({"Description": "Each pipeline and measure in the grey matter, with its changes against no regression, and its costs"}), &tables.pipelines.into_bytes())?;
    files.put_table(
        "blocks.tsv",
        json!({"Description": "Each block's effect on t, averaged over the pairs of pipelines that differ only in it"}),
        &tables.effects.into_bytes(),
    )?;
    Ok(tables.blocks)
}

fn costs(analysis: &Analysis, digests: &[Digest]) -> [f64; 5] {
    let [median, share, distance] = digests.first().map_or([f64::NAN; 3], |digest| digest.motion);
    let spread = mean(digests.iter().take(1).flat_map(|digest| &digest.spreads).map(|spread| spread.2));
    [mean(analysis.records.iter().filter_map(|record| record.qc.dof_lost)), median, 100.0 * share, distance, spread]
}

impl Tables {
    fn row(&mut self, analysis: &Analysis, measure: &str, numbers: impl IntoIterator<Item = f64>) {
        let texts = [
            analysis.name.get("task").unwrap_or_default(),
            analysis.name.get("space").unwrap_or_default(),
            &analysis.pipeline,
            measure,
        ];
        self.pipelines.row(texts.map(String::from).into_iter().chain(numbers.into_iter().map(tsv::number)));
    }

    fn add_family(&mut self, output: &Path, members: &[(&Analysis, &[Digest])], journal: &mut Journal) -> Result<()> {
        let (analyses, mut compared): (Vec<&Analysis>, _) =
            (members.iter().map(|(analysis, _)| *analysis).collect(), BTreeSet::new());
        let grey = grey_matter(output, &analyses, journal)?;
        for (kind, grey) in AmplitudeMeasure::ALL.into_iter().filter_map(|kind| Some((kind, grey.as_ref()?))) {
            let (name, mut entries) = (format!("m{}", kind.key()), Vec::new());
            for (analysis, digests) in members {
                if let Some(measure) = analysis.measures.iter().find(|measure| measure.name == name) {
                    entries.push((Entry::new(output, analysis, measure, kind, grey)?, costs(analysis, digests)));
                    compared.insert(&analysis.pipeline);
                }
            }
            self.add_measure(kind, &name, &entries, journal);
        }
        for (analysis, digests) in members.iter().filter(|(analysis, _)| !compared.contains(&analysis.pipeline)) {
            self.row(analysis, "", [f64::NAN; 10].into_iter().chain(costs(analysis, digests)));
        }
        let row = |(analysis, digests): &(&Analysis, &[Digest])| {
            [analysis.pipeline.as_str().into()].into_iter().chain(costs(analysis, digests).map(Cell::from)).collect()
        };
        let header = [
            "pipeline",
            "degrees of freedom lost",
            "QC-FC, median |r|",
            "edges with p < 0.05 (%)",
            "distance dependence",
            "SD of z within groups",
        ];
        self.blocks.push(Block::Heading { text: "What each pipeline costs".into() });
        self.blocks.push(Block::text(
            "A pipeline can lower every spread by removing the signal too. Read its gains beside these figures.",
        ));
        self.blocks.push(Block::table(header, members.iter().map(row).collect()));
        self.blocks.extend(side_by_side(members, "The SD of Fisher's z within each group", |digest| {
            digest.spreads.iter().map(|(session, group, sd)| (format!("{group}{session}"), Cell::from(*sd))).collect()
        }));
        self.blocks.extend(side_by_side(members, "The strongest NBS component of each contrast", |digest| {
            digest.findings.clone()
        }));
        Ok(())
    }

    fn add_measure(
        &mut self,
        kind: AmplitudeMeasure,
        name: &str,
        entries: &[(Entry, [f64; 5])],
        journal: &mut Journal,
    ) {
        let (mut rows, mut effects) = (Vec::new(), BTreeMap::<&String, Vec<[f64; 2]>>::new());
        // The page shows the control beside each figure only if there is one.
        let shown = 1 + usize::from(entries.iter().any(|(entry, _)| !entry.controls.is_empty()));
        for (entry, costs) in entries {
            let others = || entries.iter().map(|(other, _)| other);
            let same_band = |other: &&Entry| other.recipe.amplitude.band_hz == entry.recipe.amplitude.band_hz;
            let base = others()
                .filter(same_band)
                .filter(|other| other.blocks.is_empty())
                .min_by_key(|other| (other.analysis.pipeline != "none", other.rest != entry.rest));
            if base.is_none() {
                journal.note("changes against no regression need the pipeline `none` among the results");
            }
            let change = mean_change(base.iter().map(|base| (&entry.figures, &base.figures)));
            let control = mean_change(base.iter().flat_map(|base| entry.controls.iter().zip(&base.controls)));
            let level = mean(entry.figures.t.iter().copied());
            self.row(
                entry.analysis,
                name,
                [entry.subjects as f64, level].into_iter().chain(change).chain(control).chain(*costs),
            );
            let paired =
                change.into_iter().zip(control).flat_map(|(own, control)| [own, control].into_iter().take(shown));
            rows.push(
                [entry.analysis.pipeline.as_str().into()]
                    .into_iter()
                    .chain([level].into_iter().chain(paired).map(Cell::from))
                    .collect(),
            );
            for other in others().filter(|other| {
                other.rest == entry.rest
                    && other.blocks.is_subset(&entry.blocks)
                    && other.blocks.len() + 1 == entry.blocks.len()
            }) {
                // `default` repeats a member of the set, and a pair should count once.
                let is_first = |own: &Entry| {
                    others()
                        .find(|twin| twin.blocks == own.blocks && twin.rest == own.rest)
                        .is_some_and(|first| std::ptr::eq(first, own))
                };
                let effect = [
                    entry.figures.change_from(&other.figures)[0],
                    mean_change(entry.controls.iter().zip(&other.controls))[0],
                ];
                entry
                    .blocks
                    .difference(&other.blocks)
                    .filter(|_| is_first(entry) && is_first(other))
                    .for_each(|block| effects.entry(block).or_default().push(effect));
            }
        }
        let Some((first, _)) = entries.first() else { return };
        let mut bars_of = Vec::new();
        for (block, pairs) in effects {
            let means = [0, 1].map(|i| mean(pairs.iter().map(|pair| pair[i])));
            let texts = [
                first.analysis.name.get("task").unwrap_or_default(),
                first.analysis.name.get("space").unwrap_or_default(),
                name,
                block,
            ];
            self.effects.row(
                texts.map(String::from).into_iter().chain([pairs.len() as f64, means[0], means[1]].map(tsv::number)),
            );
            bars_of.push((block.clone(), means));
        }
        self.blocks.push(Block::Heading { text: format!("{kind} in the grey matter") });
        if !bars_of.is_empty() {
            let caption = [
                "The mean over the pairs of pipelines that differ only in the block.",
                "The control has the same regressors with random phases.",
            ];
            self.blocks.push(Block::figure(
                "Each block's effect",
                bars(&bars_of, &["regressors", "control"][..shown], "change of t (%)"),
                &caption[..shown].join(" "),
            ));
        }
        let changes = ["t", "mean", "SD", "retest variance"]
            .into_iter()
            .flat_map(|name| [format!("Δ {name} (%)"), "control".into()].into_iter().take(shown));
        self.blocks.push(Block::table(["pipeline".into(), "t".into()].into_iter().chain(changes), rows));
    }
}

/// A table with a row for each pipeline and a column for each name that `cells` gives; none if there is no name.
fn side_by_side(
    members: &[(&Analysis, &[Digest])],
    title: &str,
    cells: impl Fn(&Digest) -> Vec<(String, Cell)>,
) -> Vec<Block> {
    let rows: Vec<BTreeMap<String, Cell>> =
        members.iter().map(|(_, digests)| digests.iter().take(1).flat_map(&cells).collect()).collect();
    let names: BTreeSet<&String> = rows.iter().flat_map(BTreeMap::keys).collect();
    let row = |((analysis, _), cells): (&(&Analysis, _), &BTreeMap<String, Cell>)| {
        [analysis.pipeline.as_str().into()]
            .into_iter()
            .chain(names.iter().map(|name| cells.get(*name).cloned().unwrap_or_default()))
            .collect()
    };
    let table = Block::table(
        ["pipeline"].into_iter().chain(names.iter().map(|name| name.as_str())),
        members.iter().zip(&rows).map(row).collect(),
    );
    if names.is_empty() { Vec::new() } else { vec![Block::Heading { text: title.into() }, table] }
}
