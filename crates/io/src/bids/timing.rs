//! The repetition time: the flag, else the sidecars, else the header. There is no default.

use anyhow::{Context, Result, bail, ensure};
use restmap_core::journal::Journal;

use super::run::Run;
use super::sidecar;
use crate::nifti::Header;

/// No fMRI scan is slower or faster; a larger number is in milliseconds.
pub const PLAUSIBLE_S: std::ops::RangeInclusive<f64> = 0.01..=30.0;

fn close(a: f64, b: f64) -> bool {
    (a - b).abs() <= 1e-3 * a
}

pub fn repetition_time(run: &Run, header: &Header, flag: Option<f64>, journal: &mut Journal) -> Result<f64> {
    let scan = run.scan[0].display();
    let metadata = sidecar::merge(&run.sidecars)?;
    let in_sidecar = metadata.get("RepetitionTime").filter(|value| !value.is_null());
    let in_header = header.tr_s.map(|tr| if tr > *PLAUSIBLE_S.end() { tr / 1000.0 } else { tr });
    let in_header = in_header.filter(|tr| PLAUSIBLE_S.contains(tr));
    if let Some(stated) = flag.or(run.stated_tr_s) {
        match in_sidecar.and_then(sidecar::number).or(in_header.filter(|&tr| tr != 1.0)) {
            Some(own) if !close(stated, own) => {
                journal.warn(format!("the repetition time was set to {stated} s; the scan's own says {own} s"))
            }
            _ => {}
        }
        return Ok(stated);
    }
    let Some(value) = in_sidecar else {
        let help = "help: add RepetitionTime to the scan's JSON sidecar, or pass --repetition-time";
        match in_header {
            None => bail!("{scan} has no repetition time in a sidecar or in its header\n  {help}"),
            Some(1.0) if header.tr_s == Some(1.0) => bail!(
                "{scan} has no repetition time in a sidecar, and the 1 in its header is what programs write when they \
                 have none\n  {help}"
            ),
            Some(tr) => {
                let unit = if header.tr_s == in_header { "" } else { ", read as milliseconds" };
                journal.warn(format!("no sidecar gives the repetition time; {tr} s was taken from the header{unit}"));
                return Ok(tr);
            }
        }
    };
    let tr = sidecar::number(value)
        .with_context(|| format!("the sidecar of {scan} gives RepetitionTime as {value}, not a number"))?;
    ensure!(
        PLAUSIBLE_S.contains(&tr),
        "the sidecar of {scan} gives a RepetitionTime of {tr}, which cannot be seconds\n  \
         help: correct the sidecar, or pass --repetition-time"
    );
    // BIDS counts the time per volume, but some multi-shot datasets give it per shot.
    if let Some(shots) = metadata.get("NumberShots").and_then(sidecar::number).filter(|&shots| shots > 1.0) {
        let per_volume = tr * shots;
        if in_header.is_some_and(|own| close(own, per_volume)) {
            journal.warn(format!(
                "the sidecar's repetition time of {tr} s is per shot; with {shots} shots a frame takes {per_volume} s"
            ));
            return Ok(per_volume);
        }
        journal.warn(format!("the scan has {shots} shots; if its repetition time of {tr} s is per shot, pass --repetition-time {per_volume}"));
    }
    if let Some(own) = in_header.filter(|&own| !close(tr, own)) {
        journal.warn(format!(
            "the header gives a repetition time of {own} s and the sidecar {tr} s; the sidecar's was used"
        ));
    }
    Ok(tr)
}

fn slice_direction(metadata: &sidecar::Metadata) -> &str {
    metadata.get("SliceEncodingDirection").and_then(|value| value.as_str()).unwrap_or("k")
}

pub fn slice_axis(metadata: &sidecar::Metadata) -> usize {
    ["i", "j"].iter().position(|name| slice_direction(metadata).starts_with(name)).unwrap_or(2)
}

/// The axis of the slices and when each was taken within its frame, where the sidecar says.
pub fn slice_times(metadata: &sidecar::Metadata, dims: [usize; 3], tr_s: f64) -> Result<Option<(usize, Vec<f64>)>> {
    let Some(listed) = metadata.get("SliceTiming").and_then(|value| value.as_array()) else { return Ok(None) };
    let axis = slice_axis(metadata);
    let help = "help: correct it; for raw data, --slice-order can take its place";
    ensure!(
        listed.len() == dims[axis],
        "SliceTiming must give a time for each of the {} slices, but has {}\n  {help}",
        dims[axis],
        listed.len()
    );
    let time = |value| {
        sidecar::number(value)
            .filter(|time| (0.0..=tr_s).contains(time))
            .with_context(|| format!("SliceTiming holds {value}, but must be in seconds, from 0 to {tr_s}\n  {help}"))
    };
    let mut times = listed.iter().map(time).collect::<Result<Vec<f64>>>()?;
    if slice_direction(metadata).ends_with('-') {
        times.reverse();
    }
    Ok(Some((axis, times)))
}
