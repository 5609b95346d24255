//! What the last call of a command was about, and where the records of its results lie.

use super::design::DesignOutline;
use std::collections::BTreeMap;

use restmap_core::artifact::Meaning;
use restmap_core::journal::{Journal, Kind};
use restmap_io::bids::name::Entities;
use restmap_stats::descriptive::MeanAndSd;
use serde::{Deserialize, Serialize};

use super::RecordPath;
use super::summary::{
    Backdrop, GroupComponents, LesionOverlaps, LesionTest, MapTest, NetworkTest, NodeList, PipelineComparison,
    QcFcMatrix, RetestFile, TestOutline,
};
use crate::store::record::Qc;

/// The sentences of the methods text as they were at the call, whatever has become of the runs' records since.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct MethodSentences(pub(crate) Vec<Paragraph>);

/// The sentences that some runs, or one analysis, gave under a heading.
#[derive(Serialize, Deserialize)]
pub(crate) struct Paragraph {
    pub(crate) heading: String,
    pub(crate) sentences: Vec<String>,
    pub(crate) runs: usize,
}

impl MethodSentences {
    pub(crate) fn add(&mut self, heading: &str, journal: &Journal) {
        let sentences: Vec<String> = journal.texts(Kind::Method).into_iter().map(String::from).collect();
        match self.0.iter_mut().find(|known| known.heading == heading && known.sentences == sentences) {
            Some(known) => known.runs += 1,
            None => self.0.push(Paragraph { heading: heading.into(), sentences, runs: 1 }),
        }
    }
}

/// A call of the group level.
#[derive(Serialize, Deserialize)]
pub(crate) struct GroupContents {
    pub(crate) journal: Journal,
    pub(crate) sample: SampleOverview,
    /// The distinct tests of all analyses.
    pub(crate) tests: Vec<TestOutline>,
    #[serde(default)]
    pub(crate) designs: Vec<DesignOutline>,
    pub(crate) analyses: Vec<AnalysisContents>,
    pub(crate) comparison: Option<RecordPath<Vec<PipelineComparison>>>,
    pub(crate) methods: MethodSentences,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct SampleOverview {
    pub(crate) participants: usize,
    /// Those from the participants table.
    pub(crate) covariates: Vec<String>,
    pub(crate) groups: Vec<GroupOverview>,
    /// Each run once, with its first pipeline.
    pub(crate) runs: Vec<RunOverview>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct GroupOverview {
    pub(crate) name: String,
    pub(crate) subjects: usize,
    pub(crate) runs: usize,
    pub(crate) mean_fd: MeanAndSd,
    pub(crate) covariates: Vec<CovariateOverview>,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum CovariateOverview {
    Numeric(MeanAndSd),
    /// The number of subjects at each level.
    Categorical(BTreeMap<String, usize>),
}

#[derive(Serialize, Deserialize)]
pub(crate) struct RunOverview {
    pub(crate) run: Entities,
    pub(crate) group: String,
    /// Absent for a run that failed.
    pub(crate) qc: Option<Qc>,
    pub(crate) left_out_because: Option<String>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct AnalysisContents {
    pub(crate) title: String,
    pub(crate) pipeline: String,
    pub(crate) is_paired: bool,
    /// Absent where voxels do not correspond between the subjects.
    pub(crate) backdrop: Option<RecordPath<Backdrop>>,
    pub(crate) maps: Vec<MapContents>,
    pub(crate) networks: Vec<NetworkContents>,
}

/// The results for one kind of map.
#[derive(Serialize, Deserialize)]
pub(crate) struct MapContents {
    pub(crate) measure: String,
    pub(crate) meaning: Meaning,
    pub(crate) tests: Vec<RecordPath<MapTest>>,
    pub(crate) retest: Option<RecordPath<Vec<RetestFile>>>,
}

/// The results for the matrices of one atlas.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct NetworkContents {
    pub(crate) atlas: String,
    pub(crate) nodes: NodeList,
    /// If the nodes are the components of a group ICA.
    pub(crate) components: Option<RecordPath<GroupComponents>>,
    pub(crate) tests: Vec<RecordPath<NetworkTest>>,
    /// Its summary is absent where the sample is too small.
    pub(crate) qcfc: Option<RecordPath<Option<QcFcMatrix>>>,
    pub(crate) retest: Option<RecordPath<Vec<RetestFile>>>,
}

/// A call of `restmap nbs`.
#[derive(Serialize, Deserialize)]
pub(crate) struct NbsContents {
    pub(crate) journal: Journal,
    /// The file name of the table of matrices.
    pub(crate) table: String,
    pub(crate) subjects: usize,
    #[serde(default)]
    pub(crate) designs: Vec<DesignOutline>,
    pub(crate) nodes: NodeList,
    pub(crate) tests: Vec<RecordPath<NetworkTest>>,
}

/// A call of `restmap glm`.
#[derive(Serialize, Deserialize)]
pub(crate) struct GlmContents {
    pub(crate) journal: Journal,
    /// The file name of the table of maps.
    pub(crate) table: String,
    pub(crate) subjects: usize,
    pub(crate) designs: Vec<DesignOutline>,
    pub(crate) mask: String,
    pub(crate) map: MapContents,
}

/// A call of `restmap lnm`.
#[derive(Serialize, Deserialize)]
pub(crate) struct LesionContents {
    pub(crate) journal: Journal,
    pub(crate) lesions: usize,
    pub(crate) normative_subjects: usize,
    pub(crate) overlaps: RecordPath<LesionOverlaps>,
    pub(crate) tests: Vec<RecordPath<LesionTest>>,
    pub(crate) methods: MethodSentences,
}
