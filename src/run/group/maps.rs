//! The tests on one kind of map.

use anyhow::{Context as _, Result};
use rayon::prelude::*;
use restmap_core::domain::{Domain, Space};
use restmap_core::image::{Mask, Volume};
use restmap_core::journal::{Journal, count};
use restmap_core::labelling::Labeller;
use restmap_core::numeric::summary::{mean, quantile};
use restmap_core::targets::is_mni;
use restmap_io::nifti;
use restmap_io::tsv::{self, Tsv};
use restmap_stats::arrangements::Arrangements;
use restmap_stats::inference::{Cluster, Correction, MapResult, Problem};
use serde_json::{Value, json};

use super::design::{Kind, Test, assemble};
use super::files::described;
use super::plan::Measure;
use super::{ALPHA, Context, Inference, Part, retest};
use crate::report::measure;
use crate::report::page::{Block, Cell};
use crate::report::raster::Palette;
use crate::report::slices::{Scale, Stage};
use crate::report::svg::short;
use crate::report::viewer::{Layer, Viewer};
use crate::run::stored;
use crate::store::record::Role;

/// What the maps of an analysis are drawn on and labelled with.
pub(super) struct Canvas<'a> {
    pub(super) underlay: Option<Volume>,
    labellers: Vec<Labeller<'a>>,
}

impl<'a> Canvas<'a> {
    /// Gives the viewer its underlay and its atlas.
    pub(super) fn furnish(&self, context: &Context, viewer: &mut Viewer) -> Result<()> {
        viewer.underlay = self.underlay.as_ref().map(|underlay| Layer::new("mean", underlay)).transpose()?;
        let atlas = context
            .settings
            .atlases
            .iter()
            .find(|atlas| self.labellers.first().is_some_and(|labeller| labeller.name() == atlas.name));
        atlas.zip(self.underlay.as_ref()).map_or(Ok(()), |(atlas, underlay)| viewer.set_atlas(atlas, &underlay.grid))
    }

    pub(super) fn new(context: &Context<'a>) -> Result<Self> {
        let (analysis, output) = (context.analysis, &context.settings.source.output_dir);
        let Some(mask) = &analysis.mask else { return Ok(Self { underlay: None, labellers: Vec::new() }) };
        if !analysis.is_paired {
            let name = format!("{}_mask.nii.gz", analysis.entities(None, &[]));
            let sidecar =
                json!({"Description": "The voxels that lie in every included run's brain mask", "Type": "Brain"});
            context.files.put(&name, sidecar, |writer| nifti::write_mask(writer, mask))?;
        }
        let (mut sum, whole) = (vec![0.0; mask.grid().len()], Mask::from_fn(mask.grid(), |_| true));
        for file in analysis
            .records
            .iter()
            .step_by(analysis.records.len().div_ceil(12))
            .filter_map(|record| record.find(&Role::MeanImage))
        {
            let image = stored::volume(output, file)?;
            let level = mean(image.at(mask)) as f32;
            sum.iter_mut().zip(image.at(&whole)).for_each(|(sum, value)| *sum += value / level);
        }
        let atlases = context
            .settings
            .atlases
            .iter()
            .filter(|atlas| !atlas.needs_mni || analysis.name.get("space").is_some_and(is_mni));
        Ok(Self {
            underlay: Some(whole.unmask(&sum)),
            labellers: atlases.map(|atlas| Labeller::new(atlas, mask)).collect(),
        })
    }
}

/// One test's results, and where they go.
struct Tested<'a> {
    context: &'a Context<'a>,
    canvas: &'a Canvas<'a>,
    mask: &'a Mask,
    measure: &'a Measure<'a>,
    test: &'a Test,
    result: MapResult,
    sidecar: Value,
}

pub(super) fn analyse(context: &Context, canvas: &Canvas, measure: &Measure) -> Result<Part> {
    let (analysis, inference) = (context.analysis, &context.settings.inference);
    let mask = analysis.mask.as_ref().context("maps are planned with a mask")?;
    let load = |observation: usize| {
        Ok(stored::volume(&context.settings.source.output_dir, measure.files[observation].1)?.at(mask))
    };
    let (look, stage, mut part) =
        (measure::Measure::named(&measure.name), Stage::new(mask, canvas.underlay.as_ref()), Part::default());
    let draw = |title: &str, values: &[f64], scale: &dyn Fn(&[f32]) -> Scale, summary: &str| {
        let values: Vec<f32> = values.iter().map(|&value| value as f32).collect();
        let caption = format!("{summary} in the mask: {}.", short(mean(values.iter().copied())));
        Block::figure(title, stage.map(&mask.unmask(&values), &scale(&values), None), &caption)
    };
    let is_drawn = context.in_full
        && (look.comparable || analysis.measures.iter().all(|other| !measure::Measure::named(&other.name).comparable));

    for tests in measure.tests.chunk_by(|a, b| a.rows == b.rows) {
        let data = assemble(&tests[0].rows, mask.len(), load)?;
        for test in tests {
            let arrangements = Arrangements::new(&test.model, inference.permutations, inference.seed, &test.title());
            let result = Problem { model: &test.model, arrangements: &arrangements, data: &data }.map(
                &Domain::of_voxels(mask.clone(), Space::default()),
                &inference.corrections,
                inference.cluster_p,
            );
            describe(test, inference, &arrangements, &result, &mut part.journal);
            let untested = result.fit.statistic.iter().filter(|value| value.is_nan()).count();
            if untested > 0 {
                part.journal.warn(format!(
                    "{} of {}, {}: {untested} of {} voxels are missing in a subject or do not vary, and were not tested",
                    measure.name,
                    analysis.pipeline,
                    test.title(),
                    mask.len()
                ));
            }
            let mut sidecar = test.sidecar();
            sidecar["Arrangements"] = arrangements.to_string().into();
            sidecar["RandomSeed"] = inference.seed.into();
            sidecar["VoxelsNotTested"] = untested.into();
            let tested = Tested { context, canvas, mask, measure, test, result, sidecar };
            tested.write_maps()?;
            let clusters = tested.write_clusters()?;
            if test.kind == Kind::Mean && is_drawn {
                part.blocks.push(draw(
                    "Group mean",
                    &tested.result.fit.effect,
                    &|values| Scale::fitted(values, look.signed, look.unit),
                    "Mean",
                ));
            }
            // That a positive measure is above zero is no finding.
            let is_trivial = test.kind == Kind::Mean && !look.signed;
            let (row, blocks) = tested.report(&stage, clusters, is_trivial, is_drawn);
            if is_drawn && !is_trivial && test.session.is_none() {
                let statistic: Vec<f32> = tested.result.fit.statistic.iter().map(|&value| value as f32).collect();
                let mut layer = Layer::new(
                    &format!("{}: {} ({})", measure.name, test.contrast, analysis.pipeline),
                    &mask.unmask(&statistic),
                )?;
                layer.threshold = Some(tested.result.height);
                part.layers.push(layer);
            }
            part.rows.extend((!is_trivial || is_drawn).then_some(row));
            part.blocks.extend(blocks);
        }
    }

    if !analysis.is_paired
        && let Some(retest) = retest::estimate(measure, mask.len(), load, &mut part.journal)?
    {
        for (stat, title, values) in &retest.figures {
            let name = analysis.entities(None, &[("meas", &measure.name), ("stat", stat)]);
            context.files.put_map(&name, described(title, &retest.sidecar), mask, values, 0.0)?;
            let scale = |values: &[f32]| match *stat {
                "icc" => Scale { palette: Palette::Sequential, range: [0.0, 1.0], unit: "ICC".into() },
                _ => Scale::fitted(values, false, "variance"),
            };
            part.blocks.extend((is_drawn && !stat.ends_with('1')).then(|| draw(title, values, &scale, "Mean")));
        }
    }
    if !part.blocks.is_empty() {
        part.blocks = vec![Block::Fold { title: look.title, open: is_drawn, blocks: part.blocks }];
    }
    Ok(part)
}

fn describe(
    test: &Test,
    inference: &Inference,
    arrangements: &Arrangements,
    result: &MapResult,
    journal: &mut Journal,
) {
    journal.method("Each subject's runs were averaged within sessions, and then over sessions. Voxels had to lie in every included run's brain mask.");
    journal.method(test.sentence(arrangements));
    let forming =
        format!("18-connected clusters of voxels with an uncorrected two-sided p below {}", inference.cluster_p);
    for correction in &inference.corrections {
        let sentence = match correction {
            Correction::Max => "Family-wise errors of voxels were controlled by the permutation distribution of the largest absolute statistic \
                                [@nichols2002], with nuisance variables handled after Freedman and Lane [@winkler2014]."
                .into(),
            Correction::Fdr => "The false discovery rate was controlled over two-sided p-values [@benjamini1995].".into(),
            Correction::Rft if result.field.is_none() => {
                journal.note(format!("{} has no random-field p-values, which need a t test with at least 4 degrees of freedom", test.title()));
                continue;
            }
            Correction::Rft => {
                if result.field.iter().flat_map(|(field, _)| field.fwhm_voxels).any(|fwhm| fwhm < 3.0) {
                    journal.note("some maps are less than 3 voxels smooth, so their random-field cluster p-values can be too small; prefer --corrections cluster");
                }
                format!("Random field theory gave two-sided family-wise errors for peaks [@worsley1996] and for {forming} [@friston1994].")
            }
            Correction::Cluster => format!("The extent of {forming} was tested by permutation [@nichols2002]."),
            Correction::Tfce => "Threshold-free cluster enhancement (E = 0.5, H = 2) was tested by permutation [@smith2009].".into(),
        };
        journal.method(sentence);
    }
}

impl Tested<'_> {
    fn name(&self, stat: Option<&str>) -> restmap_io::bids::name::Entities {
        let mut more = vec![("contrast", self.test.contrast.as_str()), ("meas", &self.measure.name)];
        more.extend(stat.map(|stat| ("stat", stat)));
        self.context.analysis.entities(self.test.session.as_deref(), &more)
    }

    fn full_sidecar(&self) -> Value {
        let mut sidecar = self.sidecar.clone();
        sidecar["ClusterFormingP"] = self.context.settings.inference.cluster_p.into();
        sidecar["ClusterFormingHeight"] = self.result.height.into();
        if let Some((field, _)) = &self.result.field {
            let fwhm_mm: Vec<f64> =
                field.fwhm_voxels.iter().zip(self.mask.grid().voxel_mm()).map(|(voxels, mm)| voxels * mm).collect();
            sidecar["RandomField"] =
                json!({"FWHM": fwhm_mm, "Resels": field.resels, "Threshold05": field.threshold(ALPHA)});
        }
        let provenance = self.measure.provenance(self.test.rows.iter().flat_map(|row| row.observations()));
        provenance.as_object().into_iter().flatten().for_each(|(key, value)| sidecar[key] = value.clone());
        sidecar
    }

    /// Each voxel with the p-value of its cluster.
    fn cluster_map(&self, p: impl Fn(&Cluster) -> f64) -> Vec<f64> {
        let mut map = vec![1.0; self.mask.len()];
        self.result
            .clusters
            .iter()
            .for_each(|cluster| cluster.voxels.iter().for_each(|&voxel| map[voxel] = p(cluster)));
        map
    }

    fn write_maps(&self) -> Result<()> {
        let (MapResult { fit, p_max, p_fdr, field, tfce, .. }, is_t) = (&self.result, self.test.model.is_t());
        let by_permutation = self
            .context
            .settings
            .inference
            .corrections
            .contains(&Correction::Cluster)
            .then(|| self.cluster_map(|cluster| cluster.p_permutation));
        let by_field = field.as_ref().map(|_| self.cluster_map(|cluster| cluster.p_random_field));
        let maps = [
            ("effect", "The mean, difference or slope", Some(&fit.effect).filter(|_| is_t)),
            ("sd", "The residual standard deviation", Some(&fit.sd)),
            (if is_t { "t" } else { "f" }, "The test statistic", Some(&fit.statistic)),
            ("z", "The standard normal value with the same tail probability", Some(&fit.z)),
            ("pfwe", "p, corrected by permutation of the maximum statistic", p_max.as_ref()),
            ("pfdr", "p, adjusted for the false discovery rate", p_fdr.as_ref()),
            ("prft", "p of a peak, corrected by random field theory", field.as_ref().map(|(_, p)| p)),
            ("prftcluster", "p of the voxel's cluster, corrected by random field theory", by_field.as_ref()),
            (
                "pcluster",
                "p of the voxel's cluster, corrected by permutation of the largest extent",
                by_permutation.as_ref(),
            ),
            ("tfce", "The enhanced statistic, with its sign", tfce.as_ref().map(|[scores, _]| scores)),
            ("ptfce", "p, corrected by permutation of the largest enhanced statistic", tfce.as_ref().map(|[_, p]| p)),
        ];
        let sidecar = self.full_sidecar();
        maps.into_par_iter().try_for_each(|(stat, description, values)| {
            // A p of 0 outside the brain would pass any threshold.
            let (elsewhere, note) =
                if stat.starts_with('p') { (1.0, "; 1 where nothing was tested") } else { (0.0, "") };
            let sidecar = described(&format!("{description}{note}"), &sidecar);
            values.map_or(Ok(()), |values| {
                self.context.files.put_map(&self.name(Some(stat)), sidecar, self.mask, values, elsewhere)
            })
        })
    }

    /// Writes the cluster table, and returns its first rows for the report.
    fn write_clusters(&self) -> Result<Block> {
        let MapResult { fit, p_max, p_fdr, field, tfce, clusters, .. } = &self.result;
        let header = [
            "cluster",
            "direction",
            "n_voxels",
            "volume_mm3",
            "x",
            "y",
            "z",
            "peak",
            "p_fwe",
            "p_fdr",
            "p_rft",
            "p_tfce",
            "p_cluster_rft",
            "p_cluster",
        ];
        let labellers = &self.canvas.labellers;
        let labels = labellers.iter().enumerate().flat_map(|(number, labeller)| {
            ["label", "shares"]
                .map(|name| if number == 0 { name.into() } else { format!("{name}_{}", labeller.name()) })
        });
        let (mut table, mut shown) = (Tsv::new(header.map(String::from).into_iter().chain(labels)), Vec::new());
        for (number, cluster) in clusters.iter().enumerate() {
            let (peak, grid) = (cluster.voxels[0], self.mask.grid());
            let at = |p: Option<&Vec<f64>>| p.map_or(f64::NAN, |p| p[peak]);
            let ([x, y, z], size) = (grid.centre(self.mask.index(peak)), cluster.voxels.len() as f64);
            let p =
                [p_max.as_ref(), p_fdr.as_ref(), field.as_ref().map(|(_, p)| p), tfce.as_ref().map(|[_, p]| p)].map(at);
            let numbers = [
                [size, size * grid.voxel_volume_mm3(), x, y, z, fit.statistic[peak]].as_slice(),
                &p,
                &[cluster.p_random_field, cluster.p_permutation],
            ]
            .concat();
            let direction = self.test.direction(fit.statistic[peak] as f32);
            let labels: Vec<String> =
                labellers.iter().flat_map(|labeller| [labeller.at(peak), labeller.shares(&cluster.voxels)]).collect();
            table.row(
                [(number + 1).to_string(), direction.into()]
                    .into_iter()
                    .chain(numbers.iter().map(|&value| tsv::number(value)))
                    .chain(labels.clone()),
            );
            if number < 5 {
                let figures =
                    [size, x, y, z, fit.statistic[peak], p[0], p[2], cluster.p_random_field, cluster.p_permutation]
                        .map(Cell::from);
                shown.push(
                    [direction.into()]
                        .into_iter()
                        .chain(figures)
                        .chain([labels.first().map_or("", String::as_str).into()])
                        .collect(),
                );
            }
        }
        let sidecar = described(
            "Clusters of both signs, largest first, with the position in mm and the p-values of each peak",
            &self.full_sidecar(),
        );
        self.context.files.put_table(&format!("{}_clusters.tsv", self.name(None)), sidecar, &table.into_bytes())?;
        Ok(Block::table(
            [
                "largest clusters",
                "voxels",
                "x",
                "y",
                "z",
                "peak",
                "p FWE",
                "p RFT",
                "cluster p RFT",
                "cluster p",
                "label",
            ],
            shown,
        ))
    }

    /// A row of the table of results, and the thresholded map. The map uses the first correction that was asked for.
    fn report(&self, stage: &Stage, clusters: Block, is_trivial: bool, is_drawn: bool) -> (Vec<Cell>, Vec<Block>) {
        let (result, test) = (&self.result, self.test);
        let corrected = self.context.settings.inference.corrections.iter().find_map(|correction| match correction {
            Correction::Max => Some(("FWE", result.p_max.clone()?)),
            Correction::Fdr => Some(("FDR", result.p_fdr.clone()?)),
            Correction::Rft => Some(("random-field FWE", result.field.as_ref()?.1.clone())),
            Correction::Cluster => Some(("cluster FWE", self.cluster_map(|cluster| cluster.p_permutation))),
            Correction::Tfce => Some(("TFCE FWE", result.tfce.as_ref()?[1].clone())),
        });
        let (kind, p) = corrected.unwrap_or(("corrected", vec![f64::NAN; self.mask.len()]));
        let (statistic, found) = (&result.fit.statistic, p.iter().filter(|&&p| p <= ALPHA).count());
        let peak = (0..statistic.len())
            .filter(|&voxel| !statistic[voxel].is_nan())
            .max_by(|&a, &b| statistic[a].abs().total_cmp(&statistic[b].abs()));
        let mut finding = Cell::from(format!("{} at {kind} {ALPHA}", count(found, "voxel")));
        finding.flag = (found > 0 && !is_trivial).then(|| "significant".into());
        let names = [&self.measure.name, &test.contrast, test.session.as_deref().unwrap_or("all")].map(Cell::from);
        let figures = [
            test.rows.len().into(),
            peak.map(|peak| statistic[peak]).into(),
            quantile(p.iter().copied(), 0.0).into(),
            finding,
        ];
        let row = names.into_iter().chain(figures).collect();
        if is_trivial
            || !(found > 0 && measure::Measure::named(&self.measure.name).comparable
                || is_drawn && test.session.is_none())
        {
            return (row, Vec::new());
        }

        let forming_p = self.context.settings.inference.cluster_p;
        let is_shown =
            |voxel: usize| if found > 0 { p[voxel] <= ALPHA } else { statistic[voxel].abs() > result.height };
        let values: Vec<f32> =
            (0..p.len()).map(|voxel| if is_shown(voxel) { statistic[voxel] as f32 } else { f32::NAN }).collect();
        let reach = quantile(values.iter().map(|value| value.abs()), 0.99).max(result.height);
        let scale = Scale {
            palette: Palette::Glow,
            range: [-reach, reach],
            unit: if test.model.is_t() { "t" } else { "F" }.into(),
        };
        let svg = stage.map(
            &self.mask.unmask(&values),
            &scale,
            peak.map(|peak| self.mask.grid().centre(self.mask.index(peak))),
        );
        let shown = if found > 0 {
            format!("{} at {kind} {ALPHA}", count(found, "voxel"))
        } else {
            format!("Nothing survives correction. Shown: p < {forming_p}, uncorrected")
        };
        let caption = format!("{shown}. Warm colours: {}. This is the {}.", test.directions[0], test.description);
        let mut blocks = vec![Block::figure(&format!("Contrast {}", test.title()), svg, &caption)];
        blocks.extend((found > 0 && !result.clusters.is_empty()).then_some(clusters));
        (row, blocks)
    }
}
