//! The rule of ICA-AROMA against that program's own results.

use std::env;
use std::f64::consts::TAU;
use std::path::Path;

use ndarray::{Array1, Array2, ArrayView1};
use restmap_core::image::Grid;
use restmap_core::units::Seconds;
use restmap_io::nifti::{Frame, Scan, read_volume};
use restmap_io::table::Table;
use restmap_signal::denoise::ica::aroma::{Evidence, Place, motion_correlations};

// The run that ICA-AROMA classified.
const COMPONENTS: usize = 44;
const REPETITION_TIME: Seconds = Seconds(2.0);
/// The index of the last voxel along x in the components' maps.
const LAST_X: i64 = 49;

/// A component's row in ICA-AROMA's `classification_overview.txt`.
struct Overview {
    edge_share: f64,
    csf_share: f64,
    motion: f64,
    high_frequency: f64,
    is_noise: bool,
}

impl Overview {
    fn read(table: &Table, component: usize) -> Self {
        let number = |column| table.number(component, column).unwrap();
        Self {
            edge_share: number(1),
            csf_share: number(2),
            motion: number(3),
            high_frequency: number(4),
            is_noise: table.text(component, 5) == Some("rejected"),
        }
    }
}

fn read_matrix(path: &Path) -> Array2<f64> {
    Table::read(path).unwrap().matrix(0).unwrap()
}

/// The grid of ICA-AROMA's masks, and where each of its voxels lies by them.
fn read_places(folder: &Path) -> (Grid, Vec<Place>) {
    let csf = read_volume(&folder.join("mask_csf.nii.gz")).unwrap();
    let edge = read_volume(&folder.join("mask_edge.nii.gz")).unwrap();
    let outside = read_volume(&folder.join("mask_out.nii.gz")).unwrap();
    let place = |i: usize| Place { is_csf: csf.data[i] > 0.0, is_rim: edge.data[i] + outside.data[i] > 0.0 };
    let places = (0..csf.data.len()).map(place).collect();
    (csf.grid, places)
}

/// A spectrum that begins at 0 Hz, as did those behind the stored features.
fn power_spectrum(course: ArrayView1<f64>) -> Array1<f64> {
    let frames = course.len();
    Array1::from_shape_fn(frames / 2 + 1, |bin| {
        let mut real = 0.0;
        let mut imaginary = 0.0;
        for (frame, value) in course.iter().enumerate() {
            let angle = TAU * (bin * frame) as f64 / frames as f64;
            real += value * angle.cos();
            imaginary += value * angle.sin();
        }
        real.powi(2) + imaginary.powi(2)
    })
}

/// How FLIRT brought the maps to 2 mm for the stored features: trilinearly, with the grids' corners aligned and their
/// affines ignored. Each fine voxel is then the mean of eight coarse ones, some of which are the same.
struct Upsampling {
    /// For each coarse voxel, the fine ones that get an eighth of it.
    targets: Vec<Vec<usize>>,
    fine_voxels: usize,
}

impl Upsampling {
    fn new(coarse: &Grid, fine: &Grid) -> Self {
        let fine_voxels = fine.dims().iter().product();
        let mut targets = vec![Vec::new(); coarse.dims().iter().product()];
        for target in 0..fine_voxels {
            let [x, y, z] = fine.position(target).map(|along| along as i64);
            for corner in 0..8 {
                let voxel = [LAST_X - (x + corner % 2) / 2, (y + corner / 2 % 2) / 2, (z + corner / 4) / 2];
                if let Some(source) = coarse.index(voxel) {
                    targets[source].push(target);
                }
            }
        }
        Self { targets, fine_voxels }
    }

    fn apply(&self, coarse: &[f32]) -> Vec<f32> {
        let mut fine = vec![0.0; self.fine_voxels];
        for (&value, targets) in coarse.iter().zip(&self.targets) {
            // Most of a thresholded map is 0, and tests are not optimised.
            if value != 0.0 {
                for &target in targets {
                    fine[target] += value / 8.0;
                }
            }
        }
        fine
    }
}

#[test]
#[ignore = "needs the real data"]
fn a_real_run_gets_aromas_own_features_and_labels() {
    let folder = Path::new(&env::var("RESTMAP_DATA").unwrap()).join("ica-aroma");
    let mixing = read_matrix(&folder.join("melodic_mix"));
    let correlations = motion_correlations(&mixing, &read_matrix(&folder.join("motion.par")));
    let maps = Scan::open(&[folder.join("melodic_IC_thr.nii.gz")]).unwrap();
    let overview = Table::read(&folder.join("classification_overview.txt")).unwrap();
    let (fine_grid, places) = read_places(&folder);
    let upsampling = Upsampling::new(&maps.header.grid, &fine_grid);

    let check = |component: usize, frame: Frame| {
        let map = upsampling.apply(&frame.to_vec());
        let power = power_spectrum(mixing.column(component));

        let found = Evidence::new(&map, &places, power.view(), REPETITION_TIME, correlations[component]);
        let expected = Overview::read(&overview, component);
        assert!((found.edge_share - expected.edge_share).abs() < 1e-5, "component {component}");
        assert!((found.csf_share - expected.csf_share).abs() < 1e-5, "component {component}");
        assert!((found.motion - expected.motion).abs() < 0.02, "component {component}");
        assert!((found.high_frequency - expected.high_frequency).abs() < 1e-9, "component {component}");
        assert_eq!(found.is_noise(), expected.is_noise, "component {component}");
        Ok(())
    };
    maps.stream(COMPONENTS, check).unwrap();
}
