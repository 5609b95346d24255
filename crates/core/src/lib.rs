//! The types that the other crates share, and the numerics under them.
//!
//! | for | modules |
//! | --- | --- |
//! | what a method is handed | [`domain`], [`timeline`], [`image`], [`units`], [`species`], [`contrast`] |
//! | what comes with a scan | [`confounds`], [`censor`], [`physio`], [`tissue`], [`quality`] |
//! | seeds and atlases | [`targets`], [`labelling`] |
//! | what a method returns | [`artifact`], [`figure`], [`journal`], [`components`] |
//! | arithmetic that knows nothing of fMRI | [`numeric`] |
//! | wording | [`text`], [`suggest`] |

pub mod artifact;
pub mod censor;
pub mod components;
pub mod confounds;
pub mod contrast;
pub mod domain;
pub mod figure;
pub mod image;
pub mod journal;
pub mod labelling;
pub mod numeric;
pub mod physio;
pub mod quality;
pub mod species;
pub mod suggest;
pub mod targets;
pub mod text;
pub mod timeline;
pub mod tissue;
pub mod units;
