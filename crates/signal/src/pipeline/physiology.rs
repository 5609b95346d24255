//! What a pipeline stores and shows of the physiological recordings that it used.

use restmap_core::artifact::{Artifact, Entity, Table};
use restmap_core::figure::{Figure, Lines, Trace};
use restmap_core::numeric::{beside, from_columns};
use restmap_core::physio::{Physiology, Rhythm};
use serde::Serialize;

use crate::method::Results;

/// So many cycles can still be told apart across a page.
const BEATS_SHOWN: usize = 50;
const BREATHS_SHOWN: usize = 40;
/// A trace is thinned to about so many points.
const POINTS_SHOWN: usize = 2500;

/// The times of the peaks, in seconds from the first frame.
#[derive(Serialize)]
#[serde(rename_all = "PascalCase")]
struct Peaks<'a> {
    beats: &'a [f64],
    breaths: &'a [f64],
}

pub(super) fn results(physiology: &Physiology) -> Results {
    let frame_times: Vec<f64> = physiology.onsets_s.iter().map(|onset| onset + physiology.reference.0).collect();
    let start = frame_times[0];
    Results {
        artifacts: vec![table(physiology, &frame_times)],
        journal: physiology.journal.clone(),
        figures: vec![
            first_cycles(&physiology.pulse, "Pulse", "beats", start, BEATS_SHOWN),
            rates(&physiology.pulse, "Pulse"),
            first_cycles(&physiology.breath, "Breathing", "breaths", start, BREATHS_SHOWN),
            rates(&physiology.breath, "Breathing"),
        ],
    }
}

fn table(physiology: &Physiology, frame_times: &[f64]) -> Artifact {
    let mut names = Vec::new();
    for rhythm in ["cardiac", "respiratory"] {
        names.extend(["sin1", "cos1", "sin2", "cos2"].map(|term| format!("{rhythm}_{term}")));
    }
    names.extend(["respiration_volume".into(), "heart_rate".into()]);

    let volume: Vec<f64> = frame_times.iter().map(|&time| physiology.breath.volume(time)).collect();
    let rate: Vec<f64> = frame_times.iter().map(|&time| physiology.pulse.rate(time)).collect();
    let phases = physiology.retroicor(physiology.reference);
    let values = beside(&phases, &from_columns(frame_times.len(), &[volume, rate]));

    let description = "RETROICOR's terms, the belt's SD and the heart rate at each frame, and the times of the peaks";
    Artifact::table("timeseries", description, Table::of_numbers(&names, &values))
        .entity(Entity::Statistic, "physio")
        .details(&Peaks { beats: &physiology.pulse.peaks_s, breaths: &physiology.breath.peaks_s })
}

/// The recording from the time `start` on, with a dot on each peak that was found.
fn first_cycles(rhythm: &Rhythm, name: &str, events: &str, start: f64, cycles: usize) -> Figure {
    let channel = &rhythm.channel;
    let peaks: Vec<f64> = rhythm.peaks_s.iter().copied().filter(|&peak| peak >= start).take(cycles).collect();
    let first = channel.sample(start);
    let last = channel.sample(peaks.last().copied().unwrap_or(start));
    let shown = (first..=last).step_by((last - first) / POINTS_SHOWN + 1);
    let recording = Trace::new("trace", shown.map(|sample| (channel.time(sample), channel.samples[sample])));
    let marks = Trace::new(events, peaks.iter().map(|&peak| (peak, channel.samples[channel.sample(peak)]))).dotted();
    let lines = Lines::new("time (s)", "recorded", vec![recording, marks]);
    Figure::lines(&format!("{name}: the first {events}"), "", lines)
}

fn rates(rhythm: &Rhythm, name: &str) -> Figure {
    let rates = rhythm.peaks_s.windows(2).map(|pair| (pair[1], 60.0 / (pair[1] - pair[0])));
    let lines = Lines::new("time (s)", "a minute", vec![Trace::new("rate of each cycle", rates)]);
    let caption = "A missed peak halves the rate, and a false one doubles it.";
    Figure::lines(&format!("{name}: the whole run"), caption, lines)
}
