//! The table of a map's clusters.

use anyhow::Result;
use restmap_core::artifact::{Artifact, Cell, Table};
use restmap_core::domain::Domain;
use restmap_core::image::Point;
use restmap_core::labelling::Labeller;
use serde::{Deserialize, Serialize};

use crate::missing::or_nan;

/// The location with the largest absolute statistic. Records store it.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Peak {
    #[serde(deserialize_with = "or_nan")]
    pub statistic: f64,
    pub position: Point,
}

/// A row of the table of clusters. A p-value is absent unless its correction was asked for. Records store it.
#[derive(Clone, Serialize, Deserialize)]
pub struct ClusterRow {
    pub direction: String,
    pub voxels: usize,
    pub peak: Peak,
    pub p_fwe: Option<f64>,
    pub p_fdr: Option<f64>,
    pub p_rft: Option<f64>,
    pub p_tfce: Option<f64>,
    pub p_cluster_rft: Option<f64>,
    pub p_cluster: Option<f64>,
    /// For each atlas, the name at the peak and then each region's share.
    pub labels: Vec<String>,
}

/// `labellers` are those that named the clusters.
pub fn cluster_table(clusters: &[ClusterRow], domain: &Domain, labellers: &[Labeller]) -> Result<Artifact> {
    let of_peak = ["cluster", "direction", "n_voxels", "volume_mm3", "x", "y", "z", "peak"];
    let of_p = ["p_fwe", "p_fdr", "p_rft", "p_tfce", "p_cluster_rft", "p_cluster"];
    let mut header: Vec<String> = of_peak.into_iter().chain(of_p).map(String::from).collect();
    for (number, labeller) in labellers.iter().enumerate() {
        let ending = if number == 0 { String::new() } else { format!("_{}", labeller.name()) };
        header.extend([format!("label{ending}"), format!("shares{ending}")]);
    }

    let voxel_volume = domain.voxels()?.grid().voxel_volume_mm3();
    let mut table = Table::new(header);
    for (number, cluster) in clusters.iter().enumerate() {
        let mut row: Vec<Cell> = vec![(number + 1).into(), cluster.direction.as_str().into(), cluster.voxels.into()];
        row.push((cluster.voxels as f64 * voxel_volume).into());
        row.extend(cluster.peak.position.map(Cell::from));
        row.push(cluster.peak.statistic.into());
        row.extend([cluster.p_fwe, cluster.p_fdr, cluster.p_rft, cluster.p_tfce].map(Cell::from));
        row.extend([cluster.p_cluster_rft, cluster.p_cluster].map(Cell::from));
        row.extend(cluster.labels.iter().map(|label| Cell::from(label.as_str())));
        table.push(row);
    }
    let description = "Clusters of both signs, largest first, with the position in mm and the p-values of each peak";
    Ok(Artifact::table("clusters", description, table))
}
