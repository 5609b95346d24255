//! Group ICA on incremental group PCA (Smith et al., 2014), and dual regression (Filippini et al., 2009).

use anyhow::{Context as _, Result, ensure};
use ndarray::{Array2, Axis, s};
use rayon::prelude::*;
use restmap_core::image::Mask;
use restmap_core::numeric::fastica::gram_of_samples;
use restmap_core::numeric::linalg::{Svd, product};
use restmap_core::numeric::pca::Components;
use restmap_core::numeric::random::Stream;
use restmap_core::numeric::summary::{correlation_matrix, quantile, standardise_columns};
use restmap_io::nifti::{Content, Scan, Writer};
use restmap_io::table::Table;
use restmap_io::tsv;
use restmap_signal::denoise::ica::{Decomposition, normalise_rows};
use serde_json::json;

use super::files::described;
use super::plan::Measure;
use super::{Context, Part};
use crate::report::page::Block;
use crate::report::raster::Palette;
use crate::report::slices::{Scale, Stage};
use crate::store::record::Role;

/// The atlas name of the matrices between components.
pub(super) const NAME: &str = "groupica";

#[derive(Clone)]
pub(crate) struct GroupIca {
    pub(crate) components: usize,
    /// The components that the matrices are between, counted from 0.
    pub(crate) kept: Vec<usize>,
}

/// A denoised run as voxels by kept frames, and the numbers of those frames among all.
fn load(context: &Context, measure: &Measure, run: usize, mask: &Mask) -> Result<(Array2<f32>, Vec<usize>, usize)> {
    let (output, (record, file)) = (&context.settings.source.output_dir, measure.files[run]);
    let frames =
        Table::read(&output.join(&record.find(&Role::Frames).context("the record lists no frames.tsv")?.path))?;
    let censored = frames.numbers(frames.require("censored")?)?;
    let (scan, kept) =
        (Scan::open(&[output.join(&file.path)])?, Vec::from_iter((0..censored.len()).filter(|&t| censored[t] == 0.0)));
    ensure!(
        scan.header.grid.matches(mask.grid()) && scan.header.frames == censored.len(),
        "{} does not fit its run's mask and frames",
        file.path
    );
    let mut samples = Array2::zeros((mask.len(), kept.len()));
    scan.stream(censored.len(), |t, frame| {
        if let Ok(column) = kept.binary_search(&t) {
            let frame = frame.to_vec();
            samples
                .column_mut(column)
                .iter_mut()
                .zip(mask.indices())
                .for_each(|(sample, index)| *sample = frame[index]);
        }
        Ok(())
    })?;
    Ok((samples, kept, censored.len()))
}

/// The transposed pseudo-inverse, in single precision.
fn unmixer(matrix: &Array2<f64>) -> Result<Array2<f32>> {
    let svd = Svd::new(matrix.view(), 1e-8)?;
    Ok(product(svd.u.view(), svd.whitener().t()).mapv(|value| value as f32))
}

/// Writes the group's maps and each run's series, maps and matrix. Returns the matrices of r.
pub(super) fn analyse(
    context: &Context,
    measure: &Measure,
    settings: &GroupIca,
    stage_on: Option<&restmap_core::image::Volume>,
    part: &mut Part,
) -> Result<Vec<Array2<f64>>> {
    let (analysis, count) = (context.analysis, settings.components);
    let mask = analysis.mask.as_ref().context("group ICA needs scans in a common space")?;
    // Only this many weighted spatial eigenvectors and one run are ever in memory.
    let (most, mut reduced) = ((4 * count).max(200), Array2::<f32>::zeros((mask.len(), 0)));
    for run in 0..measure.files.len() {
        let (mut samples, ..) = load(context, measure, run, mask)?;
        normalise_rows(&mut samples);
        let mut both = Array2::zeros((mask.len(), reduced.ncols() + samples.ncols()));
        both.slice_mut(s![.., ..reduced.ncols()]).assign(&reduced);
        both.slice_mut(s![.., reduced.ncols()..]).assign(&samples);
        drop(samples);
        reduced = product(
            both.view(),
            Components::from_gram(&gram_of_samples(&both), most)?.courses.mapv(|value| value as f32).view(),
        );
    }
    let found = Decomposition::new(&reduced, count, &mut Stream::new(context.settings.inference.seed, "group ICA", 0))?;
    drop(reduced);
    part.journal.method(format!(
        "The denoised runs were reduced by incremental group PCA [@smith2014] and decomposed into {count} independent components \
         [@hyvarinen1999]. Dual regression gave each run's series and maps [@filippini2009], and the series of {} components were correlated.",
        settings.kept.len()
    ));

    let paired: &[(&str, &str)] = if analysis.is_paired { &[("for", "paired")] } else { &[] };
    let put_volumes = |name: String, sidecar, maps: &[Vec<f32>]| {
        context.files.put(&name, sidecar, |output| {
            let mut writer = Writer::new(output, mask.grid(), Content::Float32, Some((maps.len(), 1.0)))?;
            writer.volumes(maps, |map| mask.unmask(map).data)?;
            writer.finish()
        })
    };
    let sidecar =
        described("The group's independent components as z maps", &measure.provenance(0..measure.files.len()));
    put_volumes(
        format!("{}_components.nii.gz", analysis.entities(None, &[paired, &[("atlas", NAME)]].concat())),
        sidecar,
        &found.maps,
    )?;
    let stage = Stage::new(mask, stage_on);
    let figure = |(k, map): (usize, &Vec<f32>)| {
        let values: Vec<f32> = map.iter().map(|&z| if z == 0.0 { f32::NAN } else { z }).collect();
        let reach = quantile(values.iter().map(|z| z.abs()), 0.98).max(4.0);
        let svg = stage.map(
            &mask.unmask(&values),
            &Scale { palette: Palette::Glow, range: [-reach, reach], unit: "z".into() },
            None,
        );
        Block::figure(
            &format!("Component {}{}", k + 1, if settings.kept.contains(&k) { "" } else { ", not in the matrices" }),
            svg,
            "",
        )
    };
    part.blocks.push(Block::Fold {
        title: "The group's components".into(),
        open: false,
        blocks: found.thresholded.par_iter().enumerate().map(figure).collect(),
    });

    let mut design = Array2::from_shape_fn((mask.len(), count), |(v, k)| f64::from(found.maps[k][v]));
    standardise_columns(&mut design);
    let (spatial, names) = (unmixer(&design)?, Vec::from_iter((1..=count).map(|k| format!("IC{k}"))));
    let regress = |run: usize| {
        let ((samples, kept, frames), (record, file)) = (load(context, measure, run, mask)?, measure.files[run]);
        let mut courses = product(samples.t(), spatial.view()).mapv(f64::from);
        standardise_columns(&mut courses);
        courses *= (kept.len() as f64).sqrt();
        let maps: Vec<Vec<f32>> =
            product(unmixer(&courses)?.t(), samples.t()).rows().into_iter().map(|row| row.to_vec()).collect();
        let r = correlation_matrix(&courses.select(Axis(1), &settings.kept), &Vec::from_iter(0..kept.len()));
        let whole = Array2::from_shape_fn((frames, count), |(t, k)| {
            kept.binary_search(&t).map_or(f64::NAN, |row| courses[[row, k]])
        });
        let name = paired
            .iter()
            .fold(record.run.clone(), |name, (key, value)| name.with(key, value))
            .with("atlas", NAME)
            .with("desc", &record.pipeline);
        let sidecar =
            |description: &str| json!({"Description": description, "Sources": [format!("bids::{}", file.path)]});
        context.files.put_table(
            &format!("ica/{name}_timeseries.tsv"),
            sidecar("Each component's series, of unit variance; n/a where censored"),
            &tsv::columns(&names, &whole),
        )?;
        let nodes = measure.nodes.as_ref().map_or(&names, |nodes| &nodes.names);
        context.files.put_table(
            &format!("ica/{name}_relmat.tsv"),
            sidecar("Pearson's r between the kept components"),
            &tsv::relation(nodes, &r),
        )?;
        put_volumes(
            format!("ica/{name}_components.nii.gz"),
            sidecar("Each component's map in this run, in the scan's units"),
            &maps,
        )?;
        Ok(r)
    };
    (0..measure.files.len()).map(regress).collect()
}
