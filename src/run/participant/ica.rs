//! Single-run ICA as a step of a recipe: the decomposition and its folder, then the verdicts and the clean-up.

use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use ndarray::Array2;
use restmap_core::image::Series;
use restmap_core::image::morphology::erode;
use restmap_core::journal::{Journal, count};
use restmap_core::numeric::random::Stream;
use restmap_core::species::Species;
use restmap_core::tissue::Tissue;
use restmap_io::bids::components::{find, id_of, is_label_file};
use restmap_io::fix::{self, Label};
use restmap_io::nifti::{self, Content, Writer};
use restmap_io::{checksum, file_name, tsv};
use restmap_signal::denoise::ica::aroma::{Evidence, Place, motion_correlations};
use restmap_signal::denoise::ica::classifier::is_noise;
use restmap_signal::denoise::ica::features::{self, Features, Surroundings};
use restmap_signal::denoise::ica::{self, Decomposition};
use restmap_signal::denoise::recipe::{Cleanup, Ica};

use super::job::Job;
use super::prepare::{Bench, Byproducts};
use super::unit::Spec;
use crate::report::components::Components;
use crate::store::classifier::Model;

/// The files that decide which components are noise.
#[derive(Clone, Default)]
pub(crate) struct IcaInputs {
    pub(crate) model: Option<PathBuf>,
    pub(crate) label_folders: Vec<PathBuf>,
    /// A folder with ICA-AROMA's masks.
    pub(crate) aroma_masks: Option<PathBuf>,
}

/// A run's components.
pub(super) struct Found {
    /// The run with `ica-<id>`.
    name: String,
    decomposition: Decomposition,
    features: Vec<Features>,
}

const AROMA_MASKS: [&str; 3] = ["mask_csf.nii.gz", "mask_edge.nii.gz", "mask_out.nii.gz"];

/// The label files of any decomposition of this run.
fn label_files(job: &Job) -> Vec<PathBuf> {
    let (run, mut folders) = (&job.run.entities, job.settings.ica.label_folders.clone());
    folders.push(job.settings.source.output_dir.join(run.folder()).join("func"));
    let start = format!("{run}_ica-");
    find(&folders, |path| {
        is_label_file(path) && path.ancestors().take(2).any(|part| file_name(part).starts_with(&start))
    })
}

pub(super) fn inputs(job: &Job, settings: &Ica) -> Vec<PathBuf> {
    let own = &job.settings.ica;
    match settings.cleanup {
        Cleanup::None => Vec::new(),
        Cleanup::Classifier => own.model.iter().cloned().chain(label_files(job)).collect(),
        Cleanup::Aroma => own
            .aroma_masks
            .iter()
            .flat_map(|folder| AROMA_MASKS.map(|name| folder.join(name)))
            .chain(label_files(job))
            .collect(),
    }
}

/// Lines of numbers without a header, as MELODIC writes them.
fn bare_numbers(values: &Array2<f64>) -> Vec<u8> {
    values
        .rows()
        .into_iter()
        .map(|row| row.iter().map(|&value| tsv::number(value)).collect::<Vec<_>>().join("  ") + "\n")
        .collect::<String>()
        .into_bytes()
}

pub(super) fn decompose(bench: &Bench, series: &Series, components: usize, own: &mut Byproducts) -> Result<Found> {
    let (job, brain) = (bench.job, series.domain().voxels()?);
    job.progress.report("ICA", 0.6)?;
    let mut random = Stream::new(job.settings.random_seed, &format!("ica {}", job.run.entities), 0);
    let decomposition = Decomposition::of_scan(series, components, &mut random)?;
    own.journal.method(format!("The variance-normalised scan was decomposed into {components} spatially independent components by FastICA [@hyvarinen1999; @beckmann2004]."));
    if !decomposition.has_converged {
        own.journal.note("ICA did not settle in 500 iterations, as is usual when some components are Gaussian noise");
    }
    let tissue = |tissue: Tissue| -> Option<(Vec<f32>, Vec<f64>)> {
        let probability = bench.data.tissues.get(tissue)?.at(brain);
        let columns: Vec<usize> = (0..brain.len()).filter(|&column| probability[column] >= 0.5).collect();
        Some((probability, series.averages(&[&columns]).ok()?.into_iter().collect()))
    };
    let around = Surroundings {
        mask: brain,
        means: series.means(),
        tr_s: job.tr_s,
        motion: bench.data.motion.as_ref(),
        tissues: Tissue::ALL.map(tissue),
    };
    let features = features::extract(&decomposition, &around)?;

    let mix = bare_numbers(&decomposition.mixing);
    let name = job.run.entities.with("ica", &checksum::of_bytes(&mix)[..10]).to_string();
    let volumes = |maps: &[Vec<f32>]| -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        let mut writer = Writer::new(&mut bytes, brain.grid(), Content::Float32, Some((maps.len(), 1.0)))?;
        writer.volumes(maps, |map| brain.unmask(map).data)?;
        writer.finish().map(|()| bytes)
    };
    let (mut mean, names) = (Vec::new(), features[0].iter().map(|(name, _)| name).collect::<Vec<_>>());
    nifti::write_volume(&mut mean, &bench.data.mean)?;
    for (file, bytes) in [
        ("melodic_IC.nii.gz", volumes(&decomposition.maps)?),
        ("melodic_IC_thr.nii.gz", volumes(&decomposition.thresholded)?),
        ("melodic_mix", mix),
        ("melodic_FTmix", bare_numbers(&decomposition.power())),
        ("mean.nii.gz", mean),
        (
            "features.tsv",
            tsv::columns(&names, &Array2::from_shape_fn((components, names.len()), |(k, i)| features[k][i].1)),
        ),
    ] {
        own.files.push((Spec::at(format!("{}/func/{name}_melodic.ica/{file}", job.run.entities.folder())), bytes));
    }
    Ok(Found { name, decomposition, features })
}

fn aroma_labels(bench: &Bench, series: &Series, found: &Found, journal: &mut Journal) -> Result<Vec<Label>> {
    let (job, brain) = (bench.job, series.domain().voxels()?);
    ensure!(
        job.settings.species() == Species::Human,
        "the AROMA rule holds for people only\n  help: train a classifier with `restmap train-ica`"
    );
    let motion = bench.data.motion.as_ref().context("the AROMA rule needs the head's motion")?;
    let places: Vec<Place> = if let Some(folder) = &job.settings.ica.aroma_masks {
        ensure!(
            job.run.entities.get("space").is_some_and(restmap_core::targets::is_mni),
            "AROMA's masks are in MNI space, and the scan is not"
        );
        let [csf, edge, out] =
            AROMA_MASKS.map(|name| nifti::read_volume(&folder.join(name)).map(|mask| mask.at(brain)));
        csf?.iter()
            .zip(edge?)
            .zip(out?)
            .map(|((csf, edge), out)| Place { is_csf: *csf > 0.5, is_rim: edge + out > 0.5 })
            .collect()
    } else {
        journal.warn("the AROMA rule used masks made from this run (a rim of 10 mm, and the CSF inside it); for AROMA's own, pass --aroma-masks");
        let (core, csf) = (
            erode(brain, 10.0),
            bench.data.tissues.get(Tissue::Csf).context("the AROMA rule needs a CSF map or --aroma-masks")?.at(brain),
        );
        brain
            .indices()
            .zip(csf)
            .map(|(index, p)| Place { is_csf: p >= 0.5 && core.contains(index), is_rim: !core.contains(index) })
            .collect()
    };
    let (decomposition, power) = (&found.decomposition, found.decomposition.power());
    let label = |(k, motion): (usize, f64)| match Evidence::new(
        &decomposition.thresholded[k],
        &places,
        power.column(k),
        job.tr_s,
        motion,
    )
    .is_noise()
    {
        true => Label::Noise,
        false => Label::Signal,
    };
    Ok(motion_correlations(&decomposition.mixing, motion).into_iter().enumerate().map(label).collect())
}

/// Labels the components, writes their page, and removes the noise; `None` where the recipe only decomposes.
pub(super) fn clean(
    bench: &Bench,
    series: &Series,
    found: &Found,
    settings: &Ica,
    own: &mut Byproducts,
) -> Result<Option<Series>> {
    let (job, total, mut p_signal) = (bench.job, found.features.len(), None);
    let all_files = if settings.cleanup == Cleanup::None { Vec::new() } else { label_files(job) };
    let files: Vec<&PathBuf> =
        all_files.iter().filter(|path| id_of(path).is_some_and(|id| found.name.ends_with(&id))).collect();
    ensure!(
        files.len() < 2,
        "both {} and {} label these components\n  help: keep one of them",
        files[0].display(),
        files[1].display()
    );
    if files.is_empty() && !all_files.is_empty() {
        own.journal.warn(format!(
            "{} labels another decomposition of this run than {}, and was not used",
            file_name(&all_files[0]),
            found.name
        ));
    }
    let (labels, how) = match (files.first(), settings.cleanup) {
        (Some(path), _) => (fix::read_labels(path, total)?, "by the labels that were supplied".to_owned()),
        (None, Cleanup::None) => (vec![Label::Unknown; total], String::new()),
        (None, Cleanup::Aroma) => {
            (aroma_labels(bench, series, found, &mut own.journal)?, "by the rule of ICA-AROMA [@pruim2015]".into())
        }
        (None, Cleanup::Classifier) => {
            let model = Model::read(job.settings.ica.model.as_deref().context(
                "cleaning needs a classifier or labels for this run, and restmap ships no classifier\n  \
                 help: run `--pipeline piracyLabel` (or your recipe with `cleanup = \"none\"`), label some runs on their components.html \
                 pages, run `restmap train-ica`, and pass its model with --ica-model",
            )?)?;
            let p =
                found.features.iter().map(|features| model.forest.p_signal(features)).collect::<Result<Vec<_>>>()?;
            let label = |&p: &f64| {
                if is_noise(p, settings.threshold) {
                    Label::Noise
                } else if p <= 0.5 {
                    Label::Unknown
                } else {
                    Label::Signal
                }
            };
            let labels = p.iter().map(label).collect();
            p_signal = Some(p);
            (
                labels,
                format!(
                    "by a random forest trained on {} of {}, at a threshold of {} [@salimi2014; @diao2021]",
                    count(model.runs, "run"),
                    count(model.subjects, "subject"),
                    settings.threshold
                ),
            )
        }
    };

    let is_in_doubt = |k: &usize| match (&p_signal, settings.review_threshold) {
        (Some(p), Some(other)) => is_noise(p[*k], settings.threshold) != is_noise(p[*k], other),
        _ => true,
    };
    let (p_signal, shown) = (p_signal.as_deref(), (0..total).filter(is_in_doubt).collect());
    let components = Components {
        name: &found.name,
        decomposition: &found.decomposition,
        labels: &labels,
        p_signal,
        shown,
        brain: series.domain().voxels()?,
        mean: &bench.data.mean,
        tr_s: job.tr_s,
    };
    let page = Spec::new("components.html", "The run's independent components, to look at and to label")
        .role(crate::store::record::Role::Page);
    own.files.push((page, components.page().render()?.into_bytes()));
    if settings.cleanup == Cleanup::None {
        return Ok(None);
    }
    let noise: Vec<usize> = (0..total).filter(|&k| labels[k] == Label::Noise).collect();
    let text = fix::write_labels(&format!("{}_melodic.ica", found.name), &labels, p_signal);
    own.files.push((
        Spec::new("labels.txt", "The labels by which the run was cleaned, in FIX's format")
            .field("NoiseComponents", noise.iter().map(|k| k + 1).collect::<Vec<_>>()),
        text.into_bytes(),
    ));
    own.journal.method(format!(
        "Noise components were identified {how} and removed {}aggressively [@griffanti2014].",
        if settings.aggressive { "" } else { "non-" }
    ));
    own.journal.note(format!(
        "{} of {total} components were removed as noise; the degrees of freedom do not count them",
        noise.len()
    ));
    if noise.len() == total {
        own.journal.warn("every component was labelled as noise");
    }
    ica::remove(series, &found.decomposition.mixing, &noise, settings.aggressive).map(Some)
}
