//! The file format of each kind of data.

use std::io::Write;

use anyhow::Result;
use restmap_core::artifact::Data;
use restmap_core::image::Series;
use restmap_core::text::bare_numbers;
use restmap_io::nifti::{self, Content, Writer};
use restmap_io::{fix, tsv};

use super::place::Place;

/// Without the dot; empty for a file that has none.
pub(super) fn extension(data: &Data) -> &'static str {
    match data {
        Data::Map { .. } | Data::Maps { .. } | Data::Mask(_) | Data::Series(_) => "nii.gz",
        Data::Image(_) | Data::Statistic { .. } => "nii.gz",
        Data::Table(_) | Data::Matrix { .. } => "tsv",
        Data::Numbers(_) => "",
        Data::ComponentLabels { .. } => "txt",
        Data::Text { extension, .. } => extension,
    }
}

pub(super) fn write(data: &Data, place: &Place, output: &mut dyn Write) -> Result<()> {
    match data {
        Data::Map { domain, values } => nifti::write_volume(output, &domain.voxels()?.unmask(values)),
        Data::Maps { domain, maps } => {
            let mask = domain.voxels()?;
            // The fourth axis is no time, so its step is 1.
            let mut writer = Writer::new(output, mask.grid(), Content::Float32, Some((maps.len(), 1.0)))?;
            writer.volumes(maps, |map| mask.unmask(map).data)?;
            writer.finish()
        }
        Data::Mask(domain) => nifti::write_mask(output, domain.voxels()?),
        Data::Image(volume) => nifti::write_volume(output, volume),
        Data::Statistic { image, intent } => nifti::write_statistic(output, image, *intent),
        Data::Series(series) => write_series(series, output),
        Data::Table(table) => Ok(output.write_all(&tsv::encode(table))?),
        Data::Matrix { nodes, values } => Ok(output.write_all(&tsv::relation(nodes, values))?),
        Data::Numbers(values) => Ok(output.write_all(bare_numbers(values).as_bytes())?),
        Data::ComponentLabels { id, labels, p_signal } => {
            let text = fix::write_labels(&place.decomposition_folder(id), labels, p_signal.as_deref());
            Ok(output.write_all(text.as_bytes())?)
        }
        Data::Text { text, .. } => Ok(output.write_all(text.as_bytes())?),
    }
}

fn write_series(series: &Series, output: &mut dyn Write) -> Result<()> {
    let mask = series.domain().voxels()?;
    let time_axis = (series.frames(), series.repetition_time().0);
    let mut writer = Writer::new(output, mask.grid(), Content::Float32, Some(time_axis))?;
    series.for_each_frames(|frames| writer.volumes(&frames, |frame| mask.unmask(frame).data))?;
    writer.finish()
}
