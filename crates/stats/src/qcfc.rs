//! QC-FC of a group: its matrix, its summary and its methods sentence. The formulas are in [`crate::motion`].

use ndarray::Array2;
use restmap_core::artifact::{Artifact, Data, Entity, Meaning};
use restmap_core::image::Point;
use restmap_core::journal::Journal;
use serde::{Deserialize, Serialize};

use crate::edges::Edges;
use crate::missing::or_nan;
use crate::motion::MotionEffect;

/// How far a network as a whole follows motion. Records store it.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct QcFcFigures {
    /// Of |r| over the edges.
    #[serde(deserialize_with = "or_nan")]
    pub median: f64,
    #[serde(deserialize_with = "or_nan")]
    pub median_by_chance: f64,
    /// Of the edges, with an uncorrected p under 0.05.
    #[serde(deserialize_with = "or_nan")]
    pub significant_percent: f64,
    /// Spearman's correlation of r with the edge's length.
    #[serde(deserialize_with = "or_nan")]
    pub distance_dependence: f64,
}

pub struct QcFc {
    pub figures: QcFcFigures,
    /// Of each edge, in the header's millimetres.
    pub lengths: Vec<f64>,
    pub matrix: Artifact,
}

/// `data` is subjects by edges, and `names` and `centres` are the nodes'. None, with a note, for too few subjects.
pub fn qcfc(
    data: &Array2<f32>,
    mean_fd: &[f64],
    names: &[String],
    centres: &[Point],
    journal: &mut Journal,
) -> Option<QcFc> {
    let edges = Edges::between(names.len());
    let Some(effect) = MotionEffect::new(data, mean_fd, edges.pairs(), centres) else {
        journal.note("QC-FC needs at least three subjects with different mean FD");
        return None;
    };
    journal.method("QC-FC is each edge's correlation over subjects with mean framewise displacement [@ciric2017].");
    let figures = QcFcFigures {
        median: effect.median,
        median_by_chance: effect.median_by_chance,
        significant_percent: 100.0 * effect.significant_share,
        distance_dependence: effect.distance_dependence,
    };
    let values = Data::Matrix { nodes: names.to_vec(), values: edges.square(&effect.r) };
    let matrix = Artifact::new("relmat", "Each edge's correlation over subjects with mean FD", values)
        .entity(Entity::Statistic, "qcfc")
        .meaning(Meaning::new("QC-FC", "Pearson's r").signed());
    Some(QcFc { figures, lengths: effect.lengths_mm, matrix })
}
