//! The rule of ICA-AROMA against that program's own results.

use std::path::Path;

use ndarray::Array2;
use restmap_io::nifti::{Scan, read_volume};
use restmap_io::table::Table;
use restmap_signal::denoise::ica::aroma::{Evidence, Place, motion_correlations};

#[test]
#[ignore = "needs the real data"]
fn a_real_run_gets_aromas_own_features_and_labels() {
    let folder = Path::new(&std::env::var("RESTMAP_DATA").unwrap()).join("ica-aroma");
    let [mixing, motion] =
        ["melodic_mix", "motion.par"].map(|name| Table::read(&folder.join(name)).unwrap().matrix(0).unwrap());
    let (scan, expected) = (
        Scan::open(&[folder.join("melodic_IC_thr.nii.gz")]).unwrap(),
        Table::read(&folder.join("classification_overview.txt")).unwrap(),
    );
    let [csf, edge, out] =
        ["csf", "edge", "out"].map(|name| read_volume(&folder.join(format!("mask_{name}.nii.gz"))).unwrap());
    let places: Vec<Place> = (0..csf.data.len())
        .map(|i| Place { is_csf: csf.data[i] > 0.0, is_rim: edge.data[i] + out.data[i] > 0.0 })
        .collect();
    // The stored features come from spectra that begin at 0 Hz, and from maps that FLIRT brought to 2 mm
    // trilinearly, with the grids' corners aligned and their affines ignored.
    let (frames, correlations) = (mixing.nrows(), motion_correlations(&mixing, &motion));
    let power = Array2::from_shape_fn((frames / 2 + 1, mixing.ncols()), |(bin, k)| {
        let angle = |t: usize| std::f64::consts::TAU * (bin * t) as f64 / frames as f64;
        let sum = |wave: fn(f64) -> f64| (0..frames).map(|t| mixing[[t, k]] * wave(angle(t))).sum::<f64>();
        sum(f64::cos).powi(2) + sum(f64::sin).powi(2)
    });
    let check = |k: usize, frame: restmap_io::nifti::Frame| {
        let (coarse, grid) = (frame.to_vec(), &scan.header.grid);
        let upsampled = |index: usize| {
            let [x, y, z] = csf.grid.position(index).map(|along| along as i64);
            let corner = |c: i64| grid.index([49 - (x + c % 2) / 2, (y + c / 2 % 2) / 2, (z + c / 4) / 2]);
            (0..8).filter_map(corner).map(|at| coarse[at] / 8.0).sum()
        };
        let map: Vec<f32> = (0..places.len()).map(upsampled).collect();
        let evidence = Evidence::new(&map, &places, power.column(k), 2.0, correlations[k]);
        let theirs = [1, 2, 3, 4].map(|column| expected.number(k, column).unwrap());
        assert!((evidence.edge_share - theirs[0]).abs() < 1e-5 && (evidence.csf_share - theirs[1]).abs() < 1e-5);
        assert!((evidence.motion - theirs[2]).abs() < 0.02 && (evidence.high_frequency - theirs[3]).abs() < 1e-9);
        assert_eq!(evidence.is_noise(), expected.text(k, 5) == Some("rejected"), "component {k}");
        Ok(())
    };
    scan.stream(44, check).unwrap();
}
