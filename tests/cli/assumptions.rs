//! Data that are not what the methods assume.

use crate::support::{Image, Scratch};

/// A study of one subject whose scan has been changed. `change` gets its frames.
fn with_scan(change: impl FnOnce(Vec<&mut [f32]>)) -> Scratch {
    let scratch = Scratch::study(1, 1);
    let path = scratch.find("bids", "preproc_bold.nii.gz");
    let mut scan = Image::read(&path);
    let [x, y, z, _] = scan.dims();
    change(scan.data.chunks_mut(x * y * z).collect());
    scan.write(&path);
    scratch
}

#[test]
fn a_filtered_scan_is_named_in_log_sidecar_and_report() {
    let scratch = with_scan(|mut frames| {
        // Each pass multiplies the spectrum by the cosine of half the step in phase.
        for _ in 0..8 {
            for frame in (1..frames.len()).rev() {
                let [now, before] = frames.get_disjoint_mut([frame, frame - 1]).unwrap();
                for (now, before) in now.iter_mut().zip(before.iter()) {
                    *now = (*now + before) / 2.0;
                }
            }
        }
    });
    let warning = "band-pass filtered before";
    scratch.ok("bids out participant --measures falff --pipeline none").says(warning);
    assert!(std::fs::read_to_string(scratch.find("out", "stat-falff .json")).unwrap().contains(warning));
    assert!(scratch.text("out/sub-01.html").contains(warning));
}

#[test]
fn a_scan_with_an_empty_frame_is_refused() {
    let scratch = with_scan(|mut frames| frames[99].fill(0.0));
    scratch.run("bids out participant").exits(1).says("preproc_bold.nii.gz: it holds no brain in the frames 100 ");
}

#[test]
fn a_mask_that_fades_out_is_cut_at_half_its_height() {
    let scratch = Scratch::study(1, 1);
    let grid = Image::read(&scratch.find("bids", "label-GM .nii.gz"));
    let height =
        |[x, y, z]: [f32; 3]| (1.0 / (1.0 + ((x.hypot(y + 50.0).hypot(z - 20.0) - 15.0) * 0.7).exp())).min(0.98);
    grid.painted(height).write(&scratch.path("soft.nii.gz"));
    grid.painted(|point| f32::from(height(point) > 0.49)).write(&scratch.path("hard.nii.gz"));
    grid.painted(|point| if height(point) > 0.49 { 10.0 * height(point) } else { 0.0 })
        .write(&scratch.path("t.nii.gz"));
    let ran = scratch
        .ok("bids out participant --measures seed --seed soft=soft.nii.gz hard=hard.nii.gz t=t.nii.gz")
        .says("soft.nii.gz is not binary")
        .says("t.nii.gz is not binary");
    assert!(!ran.stderr.contains("hard.nii.gz is not"));
    let map = |name: &str| Image::read(&scratch.find("out", &format!("seed-{name}_ .nii.gz")));
    assert_eq!([map("soft").distance(&map("hard")), map("t").distance(&map("hard"))], [0.0; 2]);
}
