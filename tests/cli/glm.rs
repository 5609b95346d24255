//! `restmap glm`.

use crate::support::{Image, Scratch, Sheet, json};

/// Ten maps of noise that reaches across the whole brain, and so is nothing like a random field's. The first lacks the
/// left hemisphere.
fn maps() -> (Scratch, Image) {
    let scratch = Scratch::study(1, 1);
    let brain = Image::read(&scratch.find("bids", "brain_mask.nii.gz"));
    let mut table = String::from("participant_id\tgroup\tmap\n");
    for subject in 0..10 {
        let mut map = brain.painted(|[x, ..]| f32::from(subject > 0 || x > 0.0));
        for (voxel, value) in map.data.iter_mut().enumerate() {
            *value *= brain.data[voxel] * value_of(subject, voxel);
        }
        map.write(&scratch.path(&format!("{subject}.nii.gz")));
        table += &format!("s{subject}\t{}\t{subject}.nii.gz\n", ["a", "b"][subject % 2]);
    }
    scratch.write("study.tsv", table);
    (scratch, brain)
}

fn value_of(subject: usize, voxel: usize) -> f32 {
    let scramble = |number: usize| ((number as f64).sin() * 1e4).fract() as f32;
    3.0 + scramble(subject + 1) + scramble(voxel * 10 + subject)
}

#[test]
fn maps_are_tested_where_enough_of_them_have_a_value() {
    let (scratch, brain) = maps();
    scratch
        .ok("glm study.tsv out --n-permutations 100")
        .says("exactly 0 counts as missing")
        .says("0.nii.gz (line 2) (5");
    let map = |stat: &str| Image::read(&scratch.path(&format!("out/contrast-aVsb_stat-{stat}_statmap.nii.gz")));
    let left = (0..brain.data.len()).find(|&voxel| brain.data[voxel] > 0.0 && brain.position(voxel)[0] < 0.0).unwrap();
    let mean = |subjects: &[usize]| {
        subjects.iter().map(|&subject| value_of(subject, left)).sum::<f32>() / subjects.len() as f32
    };
    assert!((map("effect").data[left] - (mean(&[2, 4, 6, 8]) - mean(&[1, 3, 5, 7, 9]))).abs() < 1e-5);
    assert_eq!([map("n").data[left], map("n").at([30.0, 0.0, 0.0]), map("n").data[0]], [9.0, 10.0, 0.0]);
    assert!(scratch.text("out/glm.html").contains("Contrast aVsb"));

    scratch.ok("glm study.tsv out --n-permutations 100").says("2 of 2 results are up to date");
    scratch.ok("glm study.tsv out --n-permutations 100 --keep-zeros");
    assert_eq!(map("n").data[left], 10.0);
}

#[test]
fn random_field_clusters_are_withheld_where_they_lose_their_level() {
    let (scratch, _) = maps();
    scratch.ok("glm study.tsv out --cluster-p 0.01").says("random-field cluster p-values are n/a");
    let clusters = Sheet::read(&scratch.path("out/contrast-aVsb_clusters.tsv"));
    assert!(!clusters.rows.is_empty() && clusters.texts("p_cluster_rft").iter().all(|p| *p == "n/a"));
    assert!(clusters.numbers("p_cluster")[0] > 0.0);
    let sidecar = json(&scratch.path("out/contrast-aVsb_clusters.json"));
    assert!(sidecar["RandomField"]["ClusterErrorRate"].as_f64().unwrap() > 0.05);
}

#[test]
fn a_faulty_map_is_named_before_anything_is_written() {
    let (scratch, brain) = maps();
    let table = scratch.text("study.tsv");
    brain.painted(|_| f32::NAN).write(&scratch.path("empty.nii.gz"));
    scratch.write("cut.nii.gz", &std::fs::read(scratch.path("9.nii.gz")).unwrap()[..600]);
    for (cell, message) in [
        ("gone.nii.gz", "line 11"),
        ("cut.nii.gz", "cut.nii.gz"),
        ("empty.nii.gz", "empty.nii.gz has no value"),
        ("8.nii.gz", "the same map as in line 10"),
    ] {
        scratch.write("faulty.tsv", table.replace("9.nii.gz", cell));
        scratch.run("glm faulty.tsv out").exits(1).says(message);
    }
    scratch.run("glm study.tsv out --mask empty.nii.gz").exits(1).says("no voxel above 0");
    assert!(!scratch.path("out").exists());
}
