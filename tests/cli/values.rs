//! The participant level's numbers, against references that were computed without restmap.
//!
//! `tests/values/expect.py` makes the references from the manual's definitions, and says how to add one. A tolerance
//! is a share of the largest magnitude in the expected image or column.

mod compare;

use std::fs;

use compare::{EXPECTED, analyse, analyse_with};

use crate::support::Sheet;

/// What single precision can lose in a sum over the dataset's 100 frames: about 100 times `f32::EPSILON`.
const ROUNDING: f64 = 1e-5;

/// Rounding can swap two ranks that are almost tied. One swap moves Kendall's W of k series of n frames by at most
/// 24 / (k n²), which is under this for 95 kept frames and three or more series.
const RANK_SWAP: f64 = 1e-3;

/// restmap caps the power of a patch's mean image, so that single precision can resolve the noise beside it. That
/// moves the noise's eigenvalues by some parts in ten thousand.
const CAPPED_MEAN: f64 = 1e-3;

/// restmap times the beats on a filtered pulse, between its samples. A tenth of a sample, 4 ms, is this many radians
/// of the second harmonic of the shortest beat, 0.84 s.
const BEAT_TIMING: f64 = 0.06;

const AMPLITUDE: &str = "--measures alff falff hfalff";
const SEED: &str = "--measures seed --seed PCC";
const MATRIX: &str = "--measures matrix --atlas parts.nii.gz";

// Amplitude

#[test]
fn alff_is_the_mean_amplitude_in_the_band() {
    analyse("--measures alff").assert_matches("alff", ROUNDING);
}

#[test]
fn falff_is_the_share_of_all_amplitudes_with_the_trends_left_in() {
    analyse("--measures falff").assert_matches("falff", ROUNDING);
}

#[test]
fn hfalff_is_the_share_of_the_amplitudes_from_the_band_upwards() {
    analyse("--measures hfalff").assert_matches("hfalff", ROUNDING);
}

#[test]
fn amplitudes_are_z_scored_against_the_brain() {
    analyse_with("amplitude.standardise = 'z-brain'", AMPLITUDE).assert_matches("z_brain", ROUNDING);
}

#[test]
fn amplitudes_are_z_scored_against_the_grey_matter() {
    analyse_with("amplitude.standardise = 'z-grey'", AMPLITUDE).assert_matches("z_grey", ROUNDING);
}

// Denoising and seed maps

#[test]
fn the_denoised_scan_is_filled_filtered_and_regressed() {
    analyse(&format!("{SEED} --save-denoised")).assert_matches("denoised_scan", ROUNDING);
}

#[test]
fn a_seed_map_is_the_smoothed_fisher_z_over_the_kept_frames() {
    analyse(SEED).assert_matches("seed", ROUNDING);
}

#[test]
fn a_recipe_can_regress_then_filter_then_delete_frames() {
    let changes = "connectivity = { regression = 'whole-band', censoring = 'delete' }";
    analyse_with(changes, SEED).assert_matches("seed_whole_band", ROUNDING);
}

#[test]
fn the_ideal_filter_passes_the_band_with_both_edges() {
    analyse_with("connectivity.filter = 'ideal'", SEED).assert_matches("seed_ideal_filter", ROUNDING);
}

// Regions

#[test]
fn a_matrix_correlates_the_regions_mean_series() {
    analyse(MATRIX).assert_matches("region_mean", ROUNDING);
}

#[test]
fn an_eigenvariate_has_the_sign_of_the_mean_and_the_size_of_a_voxel() {
    analyse_with("connectivity.region_signal = 'eigenvariate'", MATRIX).assert_matches("region_eigenvariate", ROUNDING);
}

#[test]
fn partial_correlation_holds_the_global_signal_fixed() {
    analyse_with("connectivity.partial_global = true", MATRIX).assert_matches("partial_correlation", ROUNDING);
}

#[test]
fn the_table_of_regions_has_their_coverage_and_their_mean_in_each_map() {
    let flags = "--measures alff vmhc seed matrix --seed PCC --atlas parts.nii.gz";
    analyse(flags).assert_matches("region_table", ROUNDING);
}

// ReHo, VMHC and lag

#[test]
fn reho_is_kendalls_w_of_27_neighbours() {
    analyse("--measures reho").assert_matches("reho_27", RANK_SWAP);
}

#[test]
fn reho_of_19_neighbours_leaves_out_the_corners() {
    analyse_with("connectivity.reho_neighbours = 19", "--measures reho").assert_matches("reho_19", RANK_SWAP);
}

#[test]
fn reho_of_7_neighbours_takes_only_the_faces() {
    analyse_with("connectivity.reho_neighbours = 7", "--measures reho").assert_matches("reho_7", RANK_SWAP);
}

#[test]
fn vmhc_is_the_fisher_z_with_the_mirror_image_in_the_world() {
    analyse("--measures vmhc").assert_matches("vmhc", ROUNDING);
}

#[test]
fn lag_is_the_peak_of_the_correlation_with_the_grey_matter() {
    analyse("--measures lag").assert_matches("lag", ROUNDING);
}

#[test]
fn lag_looks_8_s_each_way_where_four_frames_are_shorter() {
    analyse("--measures lag --repetition-time 1.6").assert_matches("lag_short_tr", ROUNDING);
}

// Band diagnostics

fn band_recipe(regression: &str) -> String {
    format!(
        "regressors = [{{ kind = 'motion' }}]
        [connectivity]
        regression = '{regression}'
        fd_threshold_mm = 0
        diagnostic_bands = {{ slow = [0.02, 0.1], fast = [0.15, 'nyquist'] }}"
    )
}

#[test]
fn band_diagnostics_show_what_whole_band_regression_left_and_removed() {
    analyse_with(&band_recipe("whole-band"), "--measures bands --seed PCC").assert_matches("bands_whole", ROUNDING);
}

#[test]
fn band_diagnostics_show_what_matched_band_regression_left_and_removed() {
    analyse_with(&band_recipe("matched-band"), "--measures bands --seed PCC").assert_matches("bands_matched", ROUNDING);
}

// Quality

#[test]
fn tsnr_is_the_mean_over_the_sample_sd() {
    analyse(SEED).assert_matches("tsnr", ROUNDING);
}

#[test]
fn framewise_displacement_sums_shifts_and_turns_and_decides_the_censoring() {
    analyse(SEED).assert_matches("displacement", ROUNDING);
}

#[test]
fn dvars_is_the_root_mean_square_change_before_and_after_denoising() {
    analyse(SEED).assert_matches("dvars", ROUNDING);
}

#[test]
fn degrees_of_freedom_follow_from_the_whole_denoising() {
    analyse(SEED).assert_matches("degrees_of_freedom", ROUNDING);
}

// Regressors

#[test]
fn tissue_masks_are_eroded_on_their_own_grid() {
    analyse("--measures alff").assert_matches("tissue_masks", 0.0);
}

#[test]
fn tissue_regressors_are_the_mean_and_five_principal_components() {
    let analysis = analyse("--measures alff");
    // A component's sign is arbitrary, so both sides make its first value positive.
    Sheet::edit(&analysis.file("design.tsv"), |design| {
        for name in design.header.clone() {
            let course = design.numbers(&name);
            if name.contains("_pc_") && course[0] < 0.0 {
                for (frame, value) in course.iter().enumerate() {
                    design.set(&name, frame, -value);
                }
            }
        }
    });
    analysis.assert_matches("tissue_regressors", ROUNDING);
}

#[test]
fn regressors_can_be_expanded_weighted_or_global() {
    let changes = "regressors = [
        { kind = 'motion', derivatives = true, squares = true },
        { kind = 'tissue', tissues = ['wm'], threshold = 0.3, erode_mm = 0, weighted = true, components = 0 },
        { kind = 'global' },
    ]";
    analyse_with(changes, "--measures alff").assert_matches("expanded_regressors", ROUNDING);
}

// Steps

/// Leaves the scan as a step made it.
const NO_DENOISING: &str = "regressors = []\namplitude.detrend = []";

#[test]
fn early_smoothing_comes_before_regressors_and_seeds() {
    let analysis = analyse_with("early_smooth_fwhm_mm = 5", "--measures alff seed --seed PCC");
    analysis.assert_matches("early_smoothing", ROUNDING);
}

#[test]
fn late_smoothing_spares_regressors_seeds_and_reho() {
    let analysis = analyse_with("late_smooth_fwhm_mm = 5", "--measures alff seed reho --seed PCC");
    analysis.assert_matches("late_smoothing", ROUNDING);
    analysis.assert_matches("reho_27", RANK_SWAP);
}

#[test]
fn the_high_pass_is_a_zero_phase_butterworth_filter() {
    analyse_with(&format!("{NO_DENOISING}\nhigh_pass_hz = 0.03"), AMPLITUDE).assert_matches("high_pass", ROUNDING);
}

#[test]
fn degrees_of_freedom_count_the_earlier_steps() {
    let high_pass = analyse_with(&format!("{NO_DENOISING}\nhigh_pass_hz = 0.03"), SEED);
    high_pass.assert_matches("degrees_of_freedom_after_high_pass", ROUNDING);
    let retroicor = analyse_with(&format!("{NO_DENOISING}\nretroicor = true"), SEED);
    retroicor.assert_matches("degrees_of_freedom_after_retroicor", BEAT_TIMING);
}

#[test]
fn retroicor_removes_two_harmonics_of_the_cardiac_and_respiratory_phase() {
    let analysis = analyse_with(NO_DENOISING, "--measures alff --retroicor");
    analysis.assert_matches("respiratory_terms", ROUNDING);
    analysis.assert_matches("cardiac_terms", BEAT_TIMING);
    // An error in the four cardiac terms touches only what they remove, about a fifth of the amplitude: √(4 / 100).
    analysis.assert_matches("retroicor", BEAT_TIMING / 5.0);
}

#[test]
fn mppca_finds_the_noise_and_the_rank_of_each_patch() {
    analyse_with("[mppca]", "--measures alff").assert_matches("mppca", CAPPED_MEAN);
}

// The checks themselves

#[test]
#[should_panic(expected = "alff/stat-alff.nii.gz differs")]
fn a_band_without_its_last_frequency_is_noticed() {
    analyse("--measures alff --band 0.01 0.099").assert_matches("alff", ROUNDING);
}

#[test]
#[should_panic(expected = "region_mean/atlas-parts_relmat.tsv, left differs")]
fn a_matrix_without_censoring_is_noticed() {
    analyse(&format!("{MATRIX} --fd-threshold 0")).assert_matches("region_mean", ROUNDING);
}

#[test]
fn every_reference_has_a_test() {
    let source = include_str!("values.rs");
    for entry in fs::read_dir(EXPECTED).unwrap() {
        let case = entry.unwrap().file_name().into_string().unwrap();
        assert!(source.contains(&format!("assert_matches(\"{case}\"")), "no test compares `{case}`");
    }
}
