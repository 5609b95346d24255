//! What stays the same over a participant's runs.

use restmap_core::numeric::random::Stream;

use crate::{Anatomy, Simulation};

/// The share of a node's variance that is its network's: its mean, its spread over nodes and participants, and its
/// greatest value.
const USUAL_COUPLING: f64 = 0.62;
const COUPLING_SD: f64 = 0.1;
const GREATEST_COUPLING: f64 = 0.95;

/// How much of that share patients lose in the weakened network, for an effect of 1 and at most.
const PATIENTS_LOSS: f64 = 0.4;
const GREATEST_LOSS: f64 = 0.6;

/// The spreads of the logarithms of a node's amplitude and of a participant's restlessness.
const LOG_AMPLITUDE_SD: f64 = 0.15;
const LOG_RESTLESSNESS_SD: f64 = 0.35;

/// How one node fluctuates in one participant.
pub(crate) struct NodeTraits {
    /// The share of its variance that it has in common with its network.
    pub(crate) coupling: f64,
    pub(crate) amplitude: f64,
}

pub struct Participant {
    /// The value of the BIDS entity `sub`.
    pub label: String,
    pub is_patient: bool,
    /// In years. It has no effect on the scans.
    pub age: f64,
    /// How much the head moves; 1 is usual.
    pub(crate) restlessness: f64,
    pub(crate) nodes: Vec<NodeTraits>,
}

impl Participant {
    /// `number` counts from 1, and the even ones are patients.
    pub fn new(number: usize, simulation: &Simulation, anatomy: &Anatomy) -> Self {
        let mut random = Stream::new(simulation.random_seed, "participant", number);
        let is_patient = number.is_multiple_of(2);
        let age = random.uniform(20.0, 60.0).round();
        let restlessness = (LOG_RESTLESSNESS_SD * random.normal()).exp();

        let mut nodes = Vec::new();
        for node in &anatomy.nodes {
            let is_weakened = is_patient && node.network == anatomy.weakened;
            let loss = if is_weakened { (PATIENTS_LOSS * simulation.effect).min(GREATEST_LOSS) } else { 0.0 };
            let coupling = (USUAL_COUPLING - loss + COUPLING_SD * random.normal()).clamp(0.0, GREATEST_COUPLING);
            let amplitude = (LOG_AMPLITUDE_SD * random.normal()).exp();
            nodes.push(NodeTraits { coupling, amplitude });
        }
        Self { label: format!("{number:02}"), is_patient, age, restlessness, nodes }
    }
}
