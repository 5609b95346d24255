//! One simulated run, as preprocessing would leave it.
//!
//! A voxel's signal is its tissues' brightness, changed by some per cent through the nuisance, the node that it
//! follows, and a fluctuation of its own, in which the effects are planted. Thermal noise comes on top.

use anyhow::Result;
use ndarray::Array2;
use restmap_core::numeric::random::Stream;
use restmap_core::units::{Hertz, Seconds};

use crate::anatomy::{Shares, Voxel};
use crate::confounds::{self, Confound};
use crate::courses::{self, Body, Motion, Rhythm};
use crate::participant::NodeTraits;
use crate::{Anatomy, Participant, Simulation, nuisance};

/// How much brighter the first frames are, before the steady state.
pub(crate) const UNSTEADY: [f64; 2] = [0.25, 0.08];

/// The brightness of each pure tissue, and the thermal noise on the same scale.
const GREY_BRIGHTNESS: f64 = 1000.0;
const WHITE_BRIGHTNESS: f64 = 780.0;
const CSF_BRIGHTNESS: f64 = 1350.0;
const THERMAL_SD: f64 = 5.0;

/// The standard deviation of a node's signal in pure grey matter at its centre.
const NODE_PER_CENT: f64 = 0.7;

/// The standard deviation of a voxel's own fluctuation: in any tissue, what grey matter adds, and what an effect of 1
/// adds.
const LOCAL_PER_CENT: f64 = 0.15;
const LOCAL_GREY_PER_CENT: f64 = 0.35;
const PLANTED_PER_CENT: f64 = 0.6;

/// The time over which a voxel's own fluctuation forgets its past.
const LOCAL_MEMORY: Seconds = Seconds(4.0);

/// The size of the recorded pulse and breathing, and of the recorder's noise.
const PHYSIO_AMPLITUDE: f64 = 1000.0;
const PHYSIO_NOISE_SD: f64 = 20.0;

pub struct Recording {
    /// Frames by the voxels of the brain, in whole numbers.
    pub samples: Array2<f32>,
    /// The confound table's columns.
    pub confounds: Vec<Confound>,
    /// The true series of the nodes.
    pub nodes: Array2<f64>,
    /// Samples by pulse and belt, at [`Self::PHYSIO_RATE`].
    pub physio: Array2<f64>,
}

impl Recording {
    pub const PHYSIO_RATE: Hertz = Rhythm::SAMPLING;

    /// `session` and `run` count from 1.
    pub fn new(
        simulation: &Simulation,
        anatomy: &Anatomy,
        participant: &Participant,
        session: usize,
        run: usize,
    ) -> Result<Self> {
        // All parts draw from one stream, so their order decides every value.
        let random = &mut Stream::new(simulation.random_seed, &format!("scan {} {session}", participant.label), run);
        let body = Body {
            motion: Motion::new(simulation.frames, simulation.repetition_time, participant.restlessness, random),
            pulse: Rhythm::new(simulation.duration(), anatomy.heart_rate, random),
            breathing: Rhythm::new(simulation.duration(), anatomy.breathing_rate, random),
        };
        let nuisance = nuisance::draw(simulation, anatomy, &body, random);
        let nodes = node_courses(simulation, anatomy, participant, random);

        let local_size = |voxel: &Voxel| {
            let has_group_effect = participant.is_patient && anatomy.group_effect.covers(voxel.position);
            let has_session_effect = session == 2 && anatomy.session_effect.covers(voxel.position);
            let effects = f64::from(has_group_effect) + f64::from(has_session_effect);
            LOCAL_PER_CENT + LOCAL_GREY_PER_CENT * voxel.shares.grey + PLANTED_PER_CENT * simulation.effect * effects
        };
        let local_sizes: Vec<f64> = anatomy.voxels.iter().map(local_size).collect();
        let samples = scan(nuisance, &anatomy.voxels, &nodes, &local_sizes, simulation.repetition_time, random);

        let confounds = confounds::columns(simulation.repetition_time, anatomy, &samples, &body.motion)?;
        let physio = record_physio(simulation.duration(), &body, random);
        Ok(Self { samples, confounds, nodes, physio })
    }
}

/// Frames by nodes. Each node's series is in part its network's, and in part its own.
fn node_courses(
    simulation: &Simulation,
    anatomy: &Anatomy,
    participant: &Participant,
    random: &mut Stream,
) -> Array2<f64> {
    let nodes = &anatomy.nodes;
    // Each node gets two series. The second of a network's first node serves the whole network.
    let slow = courses::slow(simulation.frames, 2 * nodes.len(), simulation.repetition_time, random);
    let first_of_network = |node: usize| nodes.iter().position(|other| other.network == nodes[node].network);
    let network_columns: Vec<usize> =
        (0..nodes.len()).map(|node| nodes.len() + first_of_network(node).unwrap_or(node)).collect();
    Array2::from_shape_fn((simulation.frames, nodes.len()), |(frame, node)| {
        let NodeTraits { coupling, amplitude } = participant.nodes[node];
        let of_network = coupling.sqrt() * slow[[frame, network_columns[node]]];
        let of_node = (1.0 - coupling).sqrt() * slow[[frame, node]];
        amplitude * (of_network + of_node)
    })
}

/// Turns the nuisance in per cent, in place, into what the scanner records.
fn scan(
    mut samples: Array2<f32>,
    voxels: &[Voxel],
    nodes: &Array2<f64>,
    local_sizes: &[f64],
    repetition_time: Seconds,
    random: &mut Stream,
) -> Array2<f32> {
    // Each voxel's own fluctuation is autoregressive, with unit variance.
    let kept = (-repetition_time.0 / LOCAL_MEMORY.0).exp();
    let renewed = (1.0 - kept * kept).sqrt();
    let mut local: Vec<f64> = voxels.iter().map(|_| random.normal()).collect();
    for (frame, mut values) in samples.rows_mut().into_iter().enumerate() {
        let unsteadiness = 1.0 + UNSTEADY.get(frame).unwrap_or(&0.0);
        for (column, (sample, voxel)) in values.iter_mut().zip(voxels).enumerate() {
            local[column] = kept * local[column] + renewed * random.normal();
            let of_node = NODE_PER_CENT * voxel.shares.grey * voxel.closeness * nodes[[frame, voxel.node]];
            let per_cent = f64::from(*sample) + of_node + local_sizes[column] * local[column];
            let baseline = brightness(voxel.shares) * unsteadiness;
            *sample = (baseline * (1.0 + per_cent / 100.0) + THERMAL_SD * random.normal()).round() as f32;
        }
    }
    samples
}

fn brightness(Shares { grey, white, csf }: Shares) -> f64 {
    GREY_BRIGHTNESS * grey + WHITE_BRIGHTNESS * white + CSF_BRIGHTNESS * csf
}

fn record_physio(duration: Seconds, body: &Body, random: &mut Stream) -> Array2<f64> {
    let channels = [&body.pulse, &body.breathing];
    let samples = (duration.0 * Recording::PHYSIO_RATE.0) as usize + 1;
    Array2::from_shape_fn((samples, channels.len()), |(sample, channel)| {
        let wave = channels[channel].wave(Seconds(sample as f64 / Recording::PHYSIO_RATE.0));
        (PHYSIO_AMPLITUDE * wave + PHYSIO_NOISE_SD * random.normal()).round()
    })
}
