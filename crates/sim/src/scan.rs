//! One simulated run, as preprocessing would leave it.

use anyhow::Result;
use ndarray::{Array2, Axis};
use restmap_core::confounds::MOTION;
use restmap_core::image::{Point, distance};
use restmap_core::numeric::linalg::{add_gram, product};
use restmap_core::numeric::pca::Components;
use restmap_core::numeric::projection::{basis_beyond, polynomials, remove_span};
use restmap_core::numeric::random::Stream;

use super::courses::{self, Rhythm};
use super::{Anatomy, Effect, Plan};

/// How much brighter the first frames are, before the steady state.
const UNSTEADY: [f64; 2] = [0.25, 0.08];

/// What stays the same over a subject's runs.
pub struct Participant {
    pub label: String,
    pub is_patient: bool,
    pub age: f64,
    restlessness: f64,
    /// For each node, the share of its variance that it has in common with its network, and its amplitude.
    nodes: Vec<[f64; 2]>,
}

impl Participant {
    pub fn new(number: usize, plan: &Plan, anatomy: &Anatomy) -> Self {
        let (mut random, is_patient) = (Stream::new(plan.random_seed, "participant", number), number.is_multiple_of(2));
        let (age, restlessness) = (random.uniform(20.0, 60.0).round(), (0.35 * random.normal()).exp());
        let node = |(_, network): &(Point, String)| {
            let loss = if is_patient && *network == anatomy.weakened { (0.4 * plan.effect).min(0.6) } else { 0.0 };
            [(0.62 - loss + 0.1 * random.normal()).clamp(0.0, 0.95), (0.15 * random.normal()).exp()]
        };
        Self {
            label: format!("{number:02}"),
            is_patient,
            age,
            restlessness,
            nodes: anatomy.nodes.iter().map(node).collect(),
        }
    }
}

pub struct Recording {
    /// Frames by the voxels of the brain.
    pub samples: Array2<f32>,
    /// The confound table's columns.
    pub confounds: Vec<(String, Vec<f64>)>,
    /// The true series of the nodes.
    pub nodes: Array2<f64>,
    /// Pulse and belt, at [`Self::PHYSIO_HZ`].
    pub physio: Array2<f64>,
}

/// How strongly a shared time course shows in a voxel, given its tissue shares and position, in per cent.
type Footprint<'a> = Box<dyn Fn([f64; 3], Point) -> f64 + 'a>;

impl Recording {
    pub const PHYSIO_HZ: f64 = Rhythm::SAMPLING_HZ;

    /// `session` and `run` count from 1.
    pub fn new(plan: &Plan, anatomy: &Anatomy, participant: &Participant, session: usize, run: usize) -> Result<Self> {
        let mut random = Stream::new(plan.random_seed, &format!("scan {} {session}", participant.label), run);
        let (frames, tr_s, brain) = (plan.frames, plan.repetition_time, &anatomy.brain);
        let (motion, jerks) = courses::motion(frames, tr_s, participant.restlessness, &mut random);
        let rhythms = anatomy.rhythms_hz.map(|hz| Rhythm::new(frames as f64 * tr_s, hz, &mut random));
        let nuisance = nuisance(plan, anatomy.size, &motion, jerks, &rhythms, &mut random);
        let nodes = node_courses(plan, anatomy, participant, &mut random);

        let positions: Vec<Point> = brain.indices().map(|index| brain.grid().centre(index)).collect();
        let weights = Array2::from_shape_fn((nuisance.len(), brain.len()), |(k, v)| {
            nuisance[k].1(anatomy.shares[v], positions[v]) as f32
        });
        let courses = Array2::from_shape_fn((frames, nuisance.len()), |(t, k)| nuisance[k].0[t] as f32);
        let mut samples = product(courses.view(), weights.view());

        let inside = |effect: Effect, v: usize| f64::from(distance(positions[v], effect.centre) <= effect.radius_mm);
        let local_size = |v: usize| {
            let planted = f64::from(participant.is_patient) * inside(anatomy.group_effect, v)
                + f64::from(session == 2) * inside(anatomy.session_effect, v);
            0.15 + 0.35 * anatomy.shares[v][0] + 0.6 * plan.effect * planted
        };
        // Each voxel also fluctuates by itself, with a memory of 4 s.
        let (local_sizes, memory): (Vec<f64>, f64) = ((0..brain.len()).map(local_size).collect(), (-tr_s / 4.0).exp());
        let mut local: Vec<f64> = (0..brain.len()).map(|_| random.normal()).collect();
        for (t, mut frame) in samples.rows_mut().into_iter().enumerate() {
            for (v, sample) in frame.iter_mut().enumerate() {
                let ([grey, white, csf], (node, closeness)) = (anatomy.shares[v], anatomy.membership[v]);
                local[v] = memory * local[v] + (1.0 - memory * memory).sqrt() * random.normal();
                let per_cent =
                    f64::from(*sample) + 0.7 * grey * closeness * nodes[[t, node]] + local_sizes[v] * local[v];
                let baseline = (1000.0 * grey + 780.0 * white + 1350.0 * csf) * (1.0 + UNSTEADY.get(t).unwrap_or(&0.0));
                *sample = (baseline * (1.0 + per_cent / 100.0) + 5.0 * random.normal()).round() as f32;
            }
        }
        let confounds = confounds(plan, anatomy, &samples, &motion)?;
        let length = (frames as f64 * tr_s * Self::PHYSIO_HZ) as usize + 1;
        let physio = Array2::from_shape_fn((length, 2), |(i, channel)| {
            (1000.0 * rhythms[channel].wave(i as f64 / Self::PHYSIO_HZ) + 20.0 * random.normal()).round()
        });
        Ok(Self { samples, confounds, nodes, physio })
    }
}

/// Each node's series: part its network's, part its own.
fn node_courses(plan: &Plan, anatomy: &Anatomy, participant: &Participant, random: &mut Stream) -> Array2<f64> {
    let count = anatomy.nodes.len();
    let slow = courses::slow(plan.frames, 2 * count, plan.repetition_time, random);
    let leader = |node: usize| anatomy.nodes.iter().position(|other| other.1 == anatomy.nodes[node].1).unwrap_or(node);
    let leaders: Vec<usize> = (0..count).map(leader).collect();
    Array2::from_shape_fn((plan.frames, count), |(t, node)| {
        let [shared, amplitude] = participant.nodes[node];
        amplitude * (shared.sqrt() * slow[[t, count + leaders[node]]] + (1.0 - shared).sqrt() * slow[[t, node]])
    })
}

/// Drift, motion artefacts, slow physiology, pulse and breathing.
fn nuisance(
    plan: &Plan,
    size: f64,
    motion: &Array2<f64>,
    jerks: Vec<f64>,
    [pulse, breath]: &[Rhythm; 2],
    random: &mut Stream,
) -> Vec<(Vec<f64>, Footprint<'static>)> {
    let (frames, tr_s) = (plan.frames, plan.repetition_time);
    let mut ripple = |wavelength_mm: f64| {
        let [a, b, c, phase] = [(); 4].map(|()| random.normal());
        move |[x, y, z]: Point| ((a * x + b * y + c * z) * 3.6 / (wavelength_mm * size) + 3.0 * phase).sin()
    };
    let mut parts: Vec<(Vec<f64>, Footprint)> = Vec::new();
    for trend in polynomials(frames, 2).columns().into_iter().skip(1) {
        let field = ripple(200.0);
        parts.push(((&trend * (frames as f64).sqrt()).to_vec(), Box::new(move |_, at| 0.2 + 0.3 * field(at))));
    }
    for axis in 0..6 {
        let (field, mm) = (ripple(50.0), &motion.column(axis) * if axis < 3 { 1.0 } else { 50.0 });
        parts.push((mm.to_vec(), Box::new(move |[_, white, _], at| (1.0 - 0.8 * white) * field(at))));
    }
    let field = ripple(120.0);
    parts.push((jerks, Box::new(move |_, at| -1.2 + field(at))));
    let slow = courses::slow(frames, 2, tr_s, random);
    parts.push((slow.column(0).to_vec(), Box::new(|[grey, white, csf], _| 0.3 * grey + 0.15 * white + 0.2 * csf)));
    parts.push((slow.column(1).to_vec(), Box::new(|[.., csf], _| 0.9 * csf)));
    if plan.species != restmap_core::species::Species::Human {
        // At high field, single slices flicker and spike.
        for phase in [0.0, 1.3, 2.1, 4.0, 5.2] {
            let course = (0..frames).map(|_| random.normal().powi(3) / 4.0).collect();
            parts.push((
                course,
                Box::new(move |_, [x, y, _]| {
                    if (0.07 * y / size + phase).cos() > 0.93 { 1.2 * (0.1 * x / size + phase).cos() } else { 0.0 }
                }),
            ));
        }
    }
    let sampled = |rhythm: &Rhythm| (0..frames).map(|t| rhythm.wave((t as f64 + 0.5) * tr_s)).collect();
    parts.push((sampled(pulse), Box::new(|[.., csf], _| 1.0 * csf * csf)));
    parts.push((sampled(breath), Box::new(|[.., csf], _| 0.6 * csf * csf)));
    parts
}

/// The columns that fMRIPrep would give.
fn confounds(
    plan: &Plan,
    anatomy: &Anatomy,
    samples: &Array2<f32>,
    motion: &Array2<f64>,
) -> Result<Vec<(String, Vec<f64>)>> {
    let (frames, steady) = (plan.frames, plan.frames - UNSTEADY.len());
    let padded = |values: ndarray::ArrayView1<f64>| {
        UNSTEADY.iter().map(|_| 0.0).chain(values.iter().copied()).collect::<Vec<_>>()
    };
    let global =
        samples.rows().into_iter().map(|frame| restmap_core::numeric::summary::mean(frame.iter().copied())).collect();
    let mut columns = vec![("global_signal".to_owned(), global)];
    let cosine_count = ((2.0 * steady as f64 * plan.repetition_time / 128.0) as usize).min(steady / 2);
    let cosines = Array2::from_shape_fn((steady, cosine_count), |(t, k)| {
        (2.0 / steady as f64).sqrt() * (std::f64::consts::PI * (k + 1) as f64 * (t as f64 + 0.5) / steady as f64).cos()
    });
    let drifts =
        restmap_core::numeric::beside(&polynomials(steady, 0), &basis_beyond(&polynomials(steady, 0), &cosines)?);
    for (tissue, name, prefix) in [(1, "white_matter", "w"), (2, "csf", "c")] {
        let mut purest: Vec<usize> = (0..anatomy.shares.len()).collect();
        purest.sort_by(|&a, &b| anatomy.shares[b][tissue].total_cmp(&anatomy.shares[a][tissue]));
        let series = samples.select(Axis(1), &purest[..(purest.len() / 100).clamp(10, 300)]).mapv(f64::from);
        columns.push((name.into(), (series.sum_axis(Axis(1)) / series.ncols() as f64).to_vec()));
        let (mut rest, mut gram) = (
            Array2::from_shape_fn((steady, series.ncols()), |(t, v)| series[[t + UNSTEADY.len(), v]]),
            Array2::zeros((steady, steady)),
        );
        remove_span(&drifts, &mut rest);
        add_gram(&mut gram, rest.view());
        let components = Components::from_gram(&gram, 6)?.courses;
        columns.extend(
            components
                .columns()
                .into_iter()
                .enumerate()
                .map(|(k, course)| (format!("{prefix}_comp_cor_{k:02}"), padded(course))),
        );
    }
    columns
        .extend(cosines.columns().into_iter().enumerate().map(|(k, cosine)| (format!("cosine{k:02}"), padded(cosine))));
    for frame in 0..UNSTEADY.len() {
        columns.push((
            format!("non_steady_state_outlier{frame:02}"),
            (0..frames).map(|t| f64::from(t == frame)).collect(),
        ));
    }
    let scaled = Array2::from_shape_fn(motion.dim(), |at| motion[at] * if at.1 < 3 { anatomy.size } else { 1.0 });
    columns.extend(MOTION.iter().zip(scaled.columns()).map(|(name, values)| ((*name).to_owned(), values.to_vec())));
    columns.push((
        "framewise_displacement".into(),
        restmap_core::censor::framewise_displacement(&scaled, 50.0 * anatomy.size),
    ));
    Ok(columns)
}
