//! Folders that other programs wrote, and manifests.

use std::f64::consts::PI;
use std::fs;

use super::{BASELINE, assert_clean_result};
use crate::support::image::DIM;
use crate::support::{Image, SPACE, STUDY_FRAMES, Scratch, Sheet};

/// How a program writes motion as lines of bare numbers.
struct MotionFormat {
    /// By their names in fMRIPrep's table.
    columns: &'static [&'static str],
    /// How many of its units of rotation make a radian.
    per_radian: f64,
}

const SPM: MotionFormat =
    MotionFormat { columns: &["trans_x", "trans_y", "trans_z", "rot_x", "rot_y", "rot_z"], per_radian: 1.0 };
const FSL: MotionFormat =
    MotionFormat { columns: &["rot_x", "rot_y", "rot_z", "trans_x", "trans_y", "trans_z"], per_radian: 1.0 };
const AFNI: MotionFormat =
    MotionFormat { columns: &["rot_z", "rot_x", "rot_y", "trans_z", "trans_x", "trans_y"], per_radian: 180.0 / PI };
/// The last six columns are derivatives, which restmap must not use, so they get wrong values here.
const HCP: MotionFormat = MotionFormat {
    columns: &[
        "trans_x", "trans_y", "trans_z", "rot_x", "rot_y", "rot_z", "trans_x", "trans_x", "trans_x", "trans_x",
        "trans_x", "trans_x",
    ],
    per_radian: 180.0 / PI,
};

/// The subject's motion in a program's format.
fn motion_file(scratch: &Scratch, format: &MotionFormat) -> String {
    let table = Sheet::read(&scratch.find("bids", "timeseries.tsv"));
    let mut lines = vec![String::new(); table.rows.len()];
    for name in format.columns {
        let unit = if name.starts_with("rot") { format.per_radian } else { 1.0 };
        for (line, value) in lines.iter_mut().zip(table.numbers(name)) {
            *line += &format!("  {:.9e}", value * unit);
        }
    }
    lines.join("\n") + "\n"
}

/// Copies the study's one file that has these parts in its name.
fn copy_from_study(scratch: &Scratch, parts: &str, target: &str) {
    scratch.write(target, fs::read(scratch.find("bids", parts)).unwrap());
}

#[test]
fn the_names_of_fmriprep_1_0_give_the_same_maps() {
    let scratch = BASELINE.restore();
    let copy = |parts: &str, name: &str| copy_from_study(&scratch, parts, &format!("old/fmriprep/sub-01/{name}"));
    copy("bold.nii.gz", &format!("func/sub-01_task-rest_bold_{SPACE}_preproc.nii.gz"));
    copy("brain_mask", &format!("func/sub-01_task-rest_bold_{SPACE}_brainmask.nii.gz"));
    copy("timeseries.tsv", "func/sub-01_task-rest_bold_confounds.tsv");
    // macOS leaves such files on foreign disks, and they are no scans.
    copy("bold.nii.gz", "func/._sub-01_task-rest_bold_space-X_preproc.nii.gz");
    for tissue in ["GM", "WM", "CSF"] {
        copy(&format!("label-{tissue}"), &format!("anat/sub-01_T1w_{SPACE}_class-{tissue}_probtissue.nii.gz"));
    }
    Sheet::edit(&scratch.find("old", "confounds.tsv"), |table| {
        for (new, old) in SPM.columns.iter().zip(["X", "Y", "Z", "RotX", "RotY", "RotZ"]) {
            table.replace_in_header(new, old);
        }
        table.replace_in_header("non_steady_state_outlier", "NonSteadyStateOutlier");
    });

    scratch.ok("old out participant --measures alff seed").says("2 s was taken from the header");
    assert_clean_result(&scratch, "out", "sub-01");
}

/// Writes the scan as SPM does, a file a frame. Their numbers are not padded, so `10` sorts before `2` as text.
fn write_volumes(scratch: &Scratch) {
    let scan = Image::read(&scratch.find("bids", "bold.nii.gz"));
    let [nx, ny, nz, _] = scan.dims().map(|length| length as i16);
    for (number, data) in scan.data.chunks(scan.data.len() / STUDY_FRAMES).enumerate() {
        let mut volume = Image { header: scan.header.clone(), data: data.to_vec() };
        volume.header[DIM] = 3;
        volume.set_dims([nx, ny, nz, 1]);
        scratch.write(&format!("spm/wvol.{number}.nii"), volume.bytes());
    }
}

#[test]
fn a_manifest_reads_every_motion_format_and_a_series_of_volumes() {
    let scratch = BASELINE.restore();
    write_volumes(&scratch);
    scratch.write("rp_vol.txt", motion_file(&scratch, &SPM));
    scratch.write("mc.par", motion_file(&scratch, &FSL));
    scratch.write("dfile.1D", motion_file(&scratch, &AFNI));
    scratch.write("motion.txt", motion_file(&scratch, &FSL));

    let path_of = |parts: &str| scratch.find("bids", parts).display().to_string();
    let scan = path_of("bold.nii.gz");
    let masks = ["brain_mask", "label-GM", "label-WM", "label-CSF"].map(path_of).join(";");
    let manifest = format!(
        "Participant_ID;motion;motion_format;TR;scan;mask;GM;WM;CSF\n\
         spm;rp_vol.txt;;2,0;spm\\wvol.*.nii;{masks}\n\
         fsl;mc.par;;2,0;{scan};{masks}\n\
         afni;dfile.1D;;2,0;{scan};{masks}\n\
         named;motion.txt;FSL;2,0;{scan};{masks}\n\
         vague;motion.txt;;2,0;{scan};{masks}\n"
    );
    scratch.write("runs.csv", manifest);

    let ran = scratch.run("runs.csv out participant --measures alff seed --dummy-scans 2 --space MNI152");
    ran.exits(3).says("does not say which columns are rotations");
    for subject in ["sub-spm", "sub-fsl", "sub-afni", "sub-named"] {
        assert_clean_result(&scratch, "out", subject);
    }
}

/// The baseline with its run in `hcp`, as the HCP stores it: from right to left, without a mask or tissue maps.
fn hcp_study() -> Scratch {
    let scratch = BASELINE.restore();
    let folder = "hcp/100307/MNINonLinear/Results/rfMRI_REST1_LR";
    scratch.write(&format!("{folder}/Movement_Regressors.txt"), motion_file(&scratch, &HCP));
    let scan = Image::read(&scratch.find("bids", "bold.nii.gz"));
    scan.mirrored().write(&scratch.path(&format!("{folder}/rfMRI_REST1_LR.nii.gz")));
    scratch
}

#[test]
fn hcp_folders_work_with_a_templates_tissues_and_a_computed_mask() {
    let scratch = hcp_study();
    scratch.run("hcp out participant").exits(1).says("no WM probability map");

    let template = "tpl/tpl-MNI152NLin6Asym_res-02";
    copy_from_study(&scratch, "label-GM", &format!("{template}_T1w.nii.gz"));
    for label in ["label-GM", "label-WM", "label-CSF"] {
        copy_from_study(&scratch, label, &format!("{template}_{label}_probseg.nii.gz"));
    }
    scratch
        .ok("hcp out participant --template tpl --dummy-scans 2")
        .says("those of the template MNI152NLin6Asym stand in")
        .says("one was computed");

    let run = "sub-100307_task-rest_dir-LR_run-1_space-MNI152NLin6Asym";
    let found = Image::read(&scratch.find("out", &format!("{run} stat-alff .nii.gz"))).mirrored();
    let clean = Image::read(&scratch.find("clean", "sub-01 stat-alff .nii.gz"));
    let brain: Vec<usize> = (0..clean.data.len()).filter(|&index| clean.data[index] > 0.0).collect();
    let agreeing = brain.iter().filter(|&&index| (found.data[index] - clean.data[index]).abs() < 1e-3).count();
    assert!(agreeing * 100 > 97 * brain.len(), "the computed mask may lack a few voxels");
}
