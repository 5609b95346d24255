//! What the record of each kind of result holds for reports: values, and the paths of its files.

use restmap_core::image::Point;
use restmap_stats::cluster_table::{ClusterRow, Peak};
use restmap_stats::design::{Question, Test};
use restmap_stats::edgewise::ComponentRow;
use restmap_stats::missing::or_nan;
use restmap_stats::pipelines::{Comparison, Costs};
use restmap_stats::qcfc::QcFcFigures;
use restmap_stats::retest::RetestFigure;
use serde::{Deserialize, Serialize};

use super::packed::{LocationSet, Numbers};

/// How many of a test's clusters or components its record holds. The tables hold all.
pub(crate) const MOST_LISTED: usize = 5;

/// Which test it is.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct TestOutline {
    pub(crate) question: Question,
    pub(crate) contrast: String,
    pub(crate) session: Option<String>,
    pub(crate) title: String,
    pub(crate) description: String,
    pub(crate) positive_means: String,
    pub(crate) subjects: usize,
    /// Absent for a t test.
    pub(crate) effect_df: Option<f64>,
    pub(crate) residual_df: f64,
    /// Whether each element has degrees of freedom of its own, which are then only about these.
    #[serde(default)]
    pub(crate) estimates_df: bool,
}

impl TestOutline {
    pub(crate) fn of(test: &Test) -> Self {
        let [effect_df, residual_df] = test.model.df();
        Self {
            question: test.question(),
            contrast: test.contrast.name.clone(),
            session: test.design.session.clone(),
            title: test.title(),
            description: test.description(),
            positive_means: test.direction(1.0),
            subjects: test.design.subjects().levels.len(),
            effect_df: if test.model.is_t() { None } else { Some(effect_df) },
            residual_df,
            estimates_df: test.model.estimates_df(),
        }
    }

    pub(crate) fn is_t(&self) -> bool {
        self.effect_df.is_none()
    }
}

/// What the maps of one analysis are drawn on.
#[derive(Serialize, Deserialize)]
pub(crate) struct Backdrop {
    pub(crate) mask: String,
    pub(crate) underlay: String,
    pub(crate) atlas: Option<AtlasImage>,
}

/// An image that holds each voxel's place in `regions`, from 1.
#[derive(Serialize, Deserialize)]
pub(crate) struct AtlasImage {
    pub(crate) name: String,
    pub(crate) path: String,
    pub(crate) regions: Vec<String>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct MapTest {
    pub(crate) test: TestOutline,
    pub(crate) effect_map: Option<String>,
    pub(crate) statistic_map: String,
    /// The maps hold 0 there, which figures must not show as a value.
    pub(crate) untested: LocationSet,
    pub(crate) peak: Option<Peak>,
    /// The first correction that could be made. The next two are by it.
    pub(crate) correction: Option<String>,
    pub(crate) smallest_p: Option<f64>,
    pub(crate) significant: LocationSet,
    pub(crate) cluster_p: f64,
    /// The |t| or F that has that p.
    #[serde(deserialize_with = "or_nan")]
    pub(crate) cluster_height: f64,
    pub(crate) largest_clusters: Vec<ClusterRow>,
}

/// The nodes of a network.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct NodeList {
    pub(crate) names: Vec<String>,
    /// Empty, or one for each name.
    pub(crate) networks: Vec<String>,
    /// Empty, or x, y and z for each name.
    pub(crate) coordinates: Numbers,
}

impl NodeList {
    pub(crate) fn centres(&self) -> &[Point] {
        self.coordinates.0.as_chunks().0
    }
}

#[derive(Serialize, Deserialize)]
pub(crate) struct NetworkTest {
    pub(crate) test: TestOutline,
    /// What the values of the edges are.
    pub(crate) unit: String,
    pub(crate) peak: Option<f64>,
    /// Each group that is compared, or all subjects in a test of the mean.
    pub(crate) groups: Vec<GroupEdges>,
    pub(crate) significant_components: usize,
    /// From the smallest p up.
    pub(crate) strongest: Vec<Component>,
    /// Absent where no edge is above a threshold.
    pub(crate) null: Option<NullDistribution>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct GroupEdges {
    pub(crate) group: String,
    /// Of each edge.
    pub(crate) means: Numbers,
    /// The mean over the edges of their SD over the subjects.
    #[serde(deserialize_with = "or_nan")]
    pub(crate) sd: f64,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Component {
    pub(crate) row: ComponentRow,
    /// From the strongest down.
    pub(crate) edges: Vec<usize>,
}

/// The sizes against which the strongest component was tested.
#[derive(Serialize, Deserialize)]
pub(crate) struct NullDistribution {
    pub(crate) observed: ComponentRow,
    pub(crate) sizes: Numbers,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct QcFcMatrix {
    pub(crate) path: String,
    pub(crate) figures: QcFcFigures,
    /// Of each edge.
    pub(crate) lengths: Numbers,
}

/// One map or matrix of reliability.
#[derive(Serialize, Deserialize)]
pub(crate) struct RetestFile {
    pub(crate) figure: RetestFigure,
    pub(crate) path: String,
    /// A map holds 0 there, which figures must not show as a value.
    pub(crate) missing: LocationSet,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct GroupComponents {
    /// The z maps, with 0 where a voxel is more likely noise than not.
    pub(crate) thresholded_maps: String,
    /// The components that the matrices are between, counted from 0.
    pub(crate) kept: Vec<usize>,
    /// Fisher's z of each edge in each run. The tests take it from here, since the runs' tables are rounded.
    pub(crate) edges: Vec<Numbers>,
}

/// The pipelines of one task and space.
#[derive(Serialize, Deserialize)]
pub(crate) struct PipelineComparison {
    pub(crate) name: String,
    pub(crate) measures: Vec<ComparedMeasure>,
    pub(crate) pipelines: Vec<PipelineFigures>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct ComparedMeasure {
    pub(crate) name: String,
    pub(crate) title: String,
    pub(crate) comparison: Comparison,
}

/// What one pipeline costs, and what the tests on its first atlas found.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct PipelineFigures {
    pub(crate) pipeline: String,
    pub(crate) costs: Costs,
    pub(crate) spreads: Vec<GroupSpread>,
    pub(crate) findings: Vec<Finding>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct GroupSpread {
    pub(crate) group: String,
    pub(crate) session: Option<String>,
    #[serde(deserialize_with = "or_nan")]
    pub(crate) sd: f64,
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Finding {
    /// The test's title.
    pub(crate) test: String,
    pub(crate) strongest: Option<ComponentRow>,
}

/// The networks of some lesions.
#[derive(Serialize, Deserialize)]
pub(crate) struct LesionOverlaps {
    pub(crate) mask: String,
    pub(crate) overlaps: Vec<Overlap>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Overlap {
    /// Absent for all lesions.
    pub(crate) group: Option<String>,
    /// `positive` or `negative`.
    pub(crate) side: String,
    pub(crate) lesions: usize,
    pub(crate) path: String,
}

/// A test between the networks of lesions.
#[derive(Serialize, Deserialize)]
pub(crate) struct LesionTest {
    pub(crate) test: TestOutline,
    pub(crate) statistic_map: String,
    pub(crate) untested: LocationSet,
    /// By the maximum statistic.
    pub(crate) significant_voxels: usize,
}
