//! A run's physiological recordings: reading them, showing them, and RETROICOR.

use anyhow::Result;
use ndarray::Axis;
use restmap_core::image::Series;
use restmap_core::numeric::projection::{basis_beyond, polynomials, remove_span};
use restmap_core::numeric::{beside, from_columns};
use restmap_core::physio::{Physiology, Rhythm};
use restmap_io::bids::{sidecar, timing};
use restmap_io::{physio, tsv};

use super::job::Job;
use super::prepare::{Bench, Byproducts};
use super::unit::Spec;
use crate::report::chart::{Lines, Trace};
use crate::report::exhibit::Exhibit;

pub(super) fn read(job: &Job, dummy: usize) -> Result<Physiology> {
    let mut channels = [None, None];
    for (path, sidecars) in &job.run.physio {
        for (slot, channel) in channels.iter_mut().zip(physio::read(path, &sidecar::merge(sidecars)?)?) {
            *slot = slot.take().or(channel);
        }
    }
    // After slice-time correction the sidecar says which moment a frame stands for; otherwise it is the middle.
    let start = sidecar::merge(&job.run.sidecars)?.get("StartTime").and_then(sidecar::number);
    Physiology::new(
        channels,
        job.settings.species().rhythms_hz(),
        dummy..job.scan.header.frames,
        job.tr_s,
        start.unwrap_or(job.tr_s / 2.0),
    )
}

/// The plots of the recordings, and the table of what was derived from them.
pub(super) fn byproducts(physiology: &Physiology) -> Byproducts {
    let times: Vec<f64> = physiology.onsets_s.iter().map(|onset| onset + physiology.reference_s).collect();
    let mut exhibits = Vec::new();
    for (rhythm, name, event, cycles) in
        [(&physiology.pulse, "Pulse", "beats", 50), (&physiology.breath, "Breathing", "breaths", 40)]
    {
        let Rhythm { channel, peaks_s, .. } = rhythm;
        let (first, shown) = (channel.sample(times[0]), &peaks_s[peaks_s.partition_point(|&peak| peak < times[0])..]);
        let shown = &shown[..shown.len().min(cycles)];
        let last = channel.sample(shown.last().copied().unwrap_or(times[0]));
        let samples = (first..=last).step_by((last - first) / 2500 + 1).map(|i| (channel.time(i), channel.samples[i]));
        let marks = Trace {
            dots: true,
            ..Trace::new(event, shown.iter().map(|&peak| (peak, channel.samples[channel.sample(peak)])))
        };
        let lines = Lines::new("time (s)", "recorded", vec![Trace::new("trace", samples), marks]);
        exhibits.push(Exhibit::lines(&format!("{name}: the first {event}"), "", lines));
        let rates = peaks_s.windows(2).map(|pair| (pair[1], 60.0 / (pair[1] - pair[0])));
        let lines = Lines::new("time (s)", "a minute", vec![Trace::new("rate of each cycle", rates)]);
        exhibits.push(Exhibit::lines(
            &format!("{name}: the whole run"),
            "A missed peak halves the rate, and a false one doubles it.",
            lines,
        ));
    }
    let phases = ["cardiac", "respiratory"]
        .into_iter()
        .flat_map(|name| ["sin1", "cos1", "sin2", "cos2"].map(|term| format!("{name}_{term}")));
    let names: Vec<String> = phases.chain(["respiration_volume".into(), "heart_rate".into()]).collect();
    let slow: [Vec<f64>; 2] = [
        times.iter().map(|&t| physiology.breath.volume(t)).collect(),
        times.iter().map(|&t| physiology.pulse.rate(t)).collect(),
    ];
    let table =
        tsv::columns(&names, &beside(&physiology.retroicor(physiology.reference_s), &from_columns(times.len(), &slow)));
    let spec = Spec::new(
        "timeseries.tsv",
        "RETROICOR's terms, the belt's SD and the heart rate at each frame, and the times of the peaks",
    );
    let spec = spec
        .entity("stat", "physio")
        .field("Beats", physiology.pulse.peaks_s.clone())
        .field("Breaths", physiology.breath.peaks_s.clone());
    Byproducts { journal: physiology.journal.clone(), exhibits, files: vec![(spec, table)], components: None }
}

/// Removes what is locked to the cardiac and respiratory phase, for each slice at its own time where the scan still
/// has its slices.
pub(super) fn retroicor(bench: &Bench, series: &Series, own: &mut Byproducts) -> Result<Series> {
    let (job, physiology, mask) = (bench.job, bench.physiology()?, series.domain().voxels()?);
    let metadata = sidecar::merge(&job.run.sidecars)?;
    let is_as_acquired = job.run.entities.get("space").is_none_or(|space| space == "boldref")
        && metadata.get("SliceTimingCorrected") != Some(&true.into());
    let slices = if is_as_acquired { timing::slice_times(&metadata, mask.grid().dims(), job.tr_s)? } else { None };
    let how = if slices.is_some() { "at each slice's own time" } else { "at one time for all slices" };
    own.journal.method(format!("Sines and cosines of the cardiac and respiratory phases, of orders 1 and 2, were first removed {how} (RETROICOR) [@glover2000]."));
    let (axis, offsets) = slices.unwrap_or((2, vec![physiology.reference_s]));
    // Orthogonal to the trends, which each measure treats in its own way.
    let trends = polynomials(series.frames(), 2);
    let bases = offsets
        .iter()
        .map(|&offset| basis_beyond(&trends, &physiology.retroicor(offset)))
        .collect::<Result<Vec<_>>>()?;
    series.map(|columns, block| {
        let slice = |lane: usize| mask.grid().position(mask.index(columns.start + lane))[axis].min(bases.len() - 1);
        for lanes in Vec::from_iter(0..columns.len()).chunk_by(|&a, &b| slice(a) == slice(b)) {
            let mut part = block.select(Axis(1), lanes).as_standard_layout().into_owned();
            remove_span(&bases[slice(lanes[0])], &mut part);
            block.slice_mut(ndarray::s![.., lanes[0]..lanes[0] + lanes.len()]).assign(&part);
        }
    })
}
