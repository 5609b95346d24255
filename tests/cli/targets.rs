//! The user's seeds and atlases.

use std::fs;

use crate::support::{Image, Scratch, Sheet};

fn within(point: [f32; 3], centre: [f32; 3], radius: f32) -> bool {
    (0..3).map(|axis| (point[axis] - centre[axis]).powi(2)).sum::<f32>() <= radius * radius
}

#[test]
fn atlases_on_another_grid_are_joined_by_label_and_agree_with_the_maps() {
    let scratch = Scratch::study(1, 1);
    let fine = Image::read(&scratch.find("bids", "label-GM"));
    let label = |point| {
        let spheres = [([-40.0, -20.0, 30.0], 3.0), ([40.0, -20.0, 30.0], 70.0), ([80.0, 80.0, 90.0], 9.0)];
        spheres.iter().find(|(centre, _)| within(point, *centre, 14.0)).map_or(0.0, |(_, label)| *label)
    };
    fine.painted(label).mirrored().write(&scratch.path("parts.nii.gz"));
    scratch.write("parts.tsv", "index\tname\n70\t=right<b>\n0\tnothing\n9\toutside\n3\tleft\n");
    fine.painted(|[x, ..]| if x.abs() < 20.0 { 1.0 } else { 0.0 }).write(&scratch.path("slab.nii.gz"));
    scratch.ok("bids out participant --atlas parts.nii.gz power264 middle=slab.nii.gz").says("are n/a: outside");

    let regions = Sheet::read(&scratch.find("out", "atlas-parts regions.tsv"));
    assert_eq!(
        (regions.texts("index"), regions.texts("name")),
        (vec!["3", "9", "70"], vec!["left", "outside", "'=right<b>"])
    );
    let alff = Image::read(&scratch.find("out", "stat-alff .nii.gz"));
    for (row, wanted) in [(0, 3.0), (2, 70.0)] {
        let inside: Vec<f32> =
            (0..alff.data.len()).filter(|&i| label(alff.position(i)) == wanted).map(|i| alff.data[i]).collect();
        assert_eq!(regions.numbers("voxels")[row], inside.len() as f64);
        assert!((regions.numbers("alff")[row] as f32 - inside.iter().sum::<f32>() / inside.len() as f32).abs() < 1e-4);
    }
    let matrix = Sheet::read(&scratch.find("out", "atlas-parts relmat.tsv"));
    assert_eq!(
        (&matrix.header[0][..], matrix.texts("outside"), matrix.texts("left")[0]),
        ("Node", vec!["n/a"; 3], "1")
    );
    let sizes = ["power264", "middle"]
        .map(|atlas| Sheet::read(&scratch.find("out", &format!("atlas-{atlas} relmat.tsv"))).rows.len());
    assert_eq!(sizes, [264, 1]);
    assert!(!scratch.text("out/sub-01.html").contains("<b>"));
}

#[test]
fn a_seed_mask_gives_the_map_of_the_same_sphere() {
    let scratch = Scratch::study(1, 1);
    let grid = Image::read(&scratch.find("bids", "brain_mask"));
    grid.painted(|point| within(point, [-30.0, -60.0, 40.0], 11.0).into())
        .mirrored()
        .write(&scratch.path("roi.nii.gz"));
    scratch
        .ok("bids out participant --measures seed --seed a=-30,-60,40,11 b=roi.nii.gz far=0,0,200")
        .says("the seed far has no map");
    let [sphere, mask] = ["a", "b"].map(|name| Image::read(&scratch.find("out", &format!("seed-{name}_ .nii.gz"))));
    assert!(sphere.distance(&mask) < 1e-6 && sphere.at([-30.0, -60.0, 40.0]) > 0.3);
}

#[test]
fn a_run_stored_from_right_to_left_gives_the_same_maps() {
    let scratch = Scratch::study(1, 1);
    scratch.ok("bids plain participant");
    let scan = scratch.find("bids", "bold.nii.gz");
    Image::read(&scan).mirrored().write(&scan);
    scratch.ok("bids mirrored participant").says("was resampled");
    for map in ["stat-malff", "seed-visual"] {
        let [plain, mirrored] =
            ["plain", "mirrored"].map(|folder| Image::read(&scratch.find(folder, &format!("{map} .nii.gz"))));
        assert!(mirrored.float(280) < 0.0 && plain.distance(&mirrored.mirrored()) < 1e-5, "{map}");
    }
}

#[test]
fn built_in_coordinates_are_left_out_of_other_spaces() {
    let scratch = Scratch::study(1, 1);
    for file in scratch.files("bids") {
        fs::rename(
            scratch.path("bids").join(&file),
            scratch.path("bids").join(file.replace("MNI152NLin2009cAsym", "T1w")),
        )
        .unwrap();
    }
    scratch.ok("bids out participant").says("PCC, visual and dosenbach160 are in MNI coordinates and were left out");
    assert_eq!([scratch.count("out", "seed-"), scratch.count("out", "space-T1w stat-alff .nii.gz")], [0, 1]);
}
