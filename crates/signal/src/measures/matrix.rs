//! Connectivity matrices: Pearson's r, over the kept frames, between the denoised series of an atlas's regions.
//!
//! With each matrix come those series, and a table of the regions with their means in the pipeline's maps.

use anyhow::Result;
use restmap_core::artifact::{Artifact, Cell, Data, Entity, Meaning, Role, Table};
use restmap_core::image::region::Region;
use restmap_core::journal::{Journal, enumerate_some};
use restmap_core::numeric::summary::{correlation_matrix, mean};
use restmap_core::targets::Target;
use restmap_core::units::Hertz;
use serde::Serialize;

use super::{Measure, Product, Request, Selection, TargetKind};
use crate::method::{About, Cost, Results};
use crate::pipeline::DenoisedScan;
use crate::pipeline::regions::covered_locations;

const NAME: &str = "matrix";
/// Stored records have this before the atlas's name, in place of the measure's.
const PRODUCT_PREFIX: &str = "atlas:";

/// Of a region table, before those of the maps.
const REGION_COLUMNS: [&str; 8] = ["index", "name", "network", "x", "y", "z", "voxels", "coverage"];

#[derive(Serialize)]
#[serde(rename_all = "PascalCase")]
struct SeriesDetails {
    sampling_frequency: Hertz,
}

#[derive(Serialize)]
#[serde(rename_all = "PascalCase")]
struct MatrixDetails {
    degrees_of_freedom: f64,
}

pub struct RegionMatrices;

impl Measure for RegionMatrices {
    fn about(&self) -> About {
        About {
            names: &[NAME],
            summary: "For each atlas: its regions' series, their correlations, and their means in the maps",
            ..About::DEFAULT
        }
    }

    fn selection(&self) -> Selection {
        Selection::ByDefault
    }

    fn uses(&self) -> Option<TargetKind> {
        Some(TargetKind::Atlases)
    }

    fn summarises_maps(&self) -> bool {
        true
    }

    fn cost(&self, _: &Product) -> Cost {
        Cost::default()
    }

    fn makes(&self, product: &str) -> bool {
        product.starts_with(PRODUCT_PREFIX)
    }

    fn products(&self, request: &Request) -> Vec<Product> {
        let product = |atlas: &Target| Product {
            key: format!("{PRODUCT_PREFIX}{}", atlas.name),
            definition: atlas.definition.clone(),
            request: Request { atlases: vec![atlas.clone()], ..Request::default() },
        };
        if request.wants(NAME) { request.atlases.iter().map(product).collect() } else { Vec::new() }
    }

    fn compute(&self, scan: &DenoisedScan, products: &[Product]) -> Result<Vec<Results>> {
        let atlases = products.iter().flat_map(|product| &product.request.atlases);
        atlases.map(|atlas| results(scan, atlas)).collect()
    }
}

fn results(scan: &DenoisedScan, atlas: &Target) -> Result<Results> {
    let placed = scan.place(atlas)?;
    let nodes: Vec<String> = atlas.nodes.iter().map(|node| node.name.clone()).collect();
    let mut courses = placed.denoised(scan)?;
    let correlations = correlation_matrix(&courses, scan.censoring.kept());
    scan.censoring.blank(&mut courses, f64::NAN);

    let signal = scan.recipe.connectivity.region_signal.words();
    let description = format!("Each region's denoised {signal}; n/a where censored or not covered");
    let series = Artifact::table("timeseries", description, Table::of_numbers(&nodes, &courses))
        .entity(Entity::Atlas, &atlas.name)
        .entity(Entity::Statistic, "mean")
        .details(&SeriesDetails { sampling_frequency: scan.series.repetition_time().rate() });
    let matrix =
        Artifact::new("relmat", "Pearson's r between the regions", Data::Matrix { nodes, values: correlations })
            .entity(Entity::Atlas, &atlas.name)
            .entity(Entity::Statistic, "pearsoncorrelation")
            .role(Role::Matrix { atlas: atlas.name.clone() })
            .meaning(Meaning::new(format!("Connectivity matrix, {}", atlas.name), "Pearson's r").signed())
            .details(&MatrixDetails { degrees_of_freedom: scan.degrees_of_freedom()?.left });
    Ok(Results {
        artifacts: vec![series, matrix, region_table(scan, atlas, &placed.regions)],
        journal: describe(atlas, &placed.regions, signal),
        figures: Vec::new(),
    })
}

fn region_table(scan: &DenoisedScan, atlas: &Target, regions: &[Region]) -> Artifact {
    let mut table = Table::new(REGION_COLUMNS.into_iter().chain(scan.maps.iter().map(|map| map.name.as_str())));
    for (node, region) in atlas.nodes.iter().zip(regions) {
        let mut row: Vec<Cell> = vec![
            node.index.to_string().into(),
            node.name.as_str().into(),
            node.network.as_deref().unwrap_or_default().into(),
        ];
        row.extend(node.centre.map(Cell::from));
        row.push(region.columns.len().into());
        row.push(region.coverage().into());
        for map in &scan.maps {
            row.push(mean(covered_locations(region).iter().map(|&location| map.values[location])).into());
        }
        table.push(row);
    }
    let description =
        "Each region's centre in mm, its voxels in the brain mask, their share of it, and its mean in each map";
    Artifact::table("regions", description, table)
        .entity(Entity::Atlas, &atlas.name)
        .role(Role::Regions { atlas: atlas.name.clone() })
}

fn describe(atlas: &Target, regions: &[Region], signal: &str) -> Journal {
    let mut journal = atlas.journal.clone();
    journal.method(format!(
        "The {signal} of each region of {} ({}) was correlated with every other over the kept frames; a region with \
         less than half of its volume in the brain mask was left out.",
        atlas.name, atlas.phrase
    ));
    let uncovered = atlas.nodes.iter().zip(regions).filter(|(_, region)| !region.is_covered());
    let uncovered: Vec<&str> = uncovered.map(|(node, _)| node.name.as_str()).collect();
    if !uncovered.is_empty() {
        journal.warn(format!(
            "{} of the {} regions of {} are under 50% covered and are n/a: {}",
            uncovered.len(),
            regions.len(),
            atlas.name,
            enumerate_some(&uncovered)
        ));
    }
    journal
}
