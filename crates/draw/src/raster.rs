//! Small pictures with one byte a pixel.
//!
//! A byte is an index into 254 colours: first greys for an underlay, then a palette's levels for values, then a few
//! marks.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use png::{ColorType, DeflateCompression, Encoder, Filter};

/// Red, green and blue.
type Rgb = [u8; 3];

const GREYS: u8 = 100;
/// An odd number, so that zero has the middle colour of a symmetric range.
const LEVELS: u8 = 149;
/// Red, blue, yellow, green and grey.
const MARKS: [Rgb; 5] = [[255, 80, 80], [80, 200, 255], [255, 220, 60], [90, 230, 120], [190, 190, 190]];

/// A palette runs in straight lines between evenly spaced colours.
const SEQUENTIAL: [Rgb; 6] =
    [[20, 11, 52], [87, 16, 110], [170, 46, 94], [230, 95, 45], [251, 170, 20], [252, 250, 164]];
const DIVERGING: [Rgb; 7] =
    [[5, 48, 97], [50, 130, 190], [165, 205, 228], [247, 247, 247], [248, 180, 150], [200, 65, 60], [103, 0, 31]];
const GLOW: [Rgb; 7] =
    [[170, 255, 255], [0, 150, 255], [20, 40, 200], [70, 70, 70], [200, 20, 20], [255, 140, 0], [255, 255, 140]];

/// A low level, since a report holds many pictures and is drawn at the end of every run.
const COMPRESSION: DeflateCompression = DeflateCompression::Level(2);

pub(crate) const BLACK: u8 = 0;
/// For a cell without a value.
pub(crate) const MISSING: u8 = mark(4);

/// The index of a mark's colour.
pub(crate) const fn mark(number: usize) -> u8 {
    GREYS + LEVELS + (number % MARKS.len()) as u8
}

/// A mark's colour as SVG names it.
pub(crate) fn mark_colour(number: usize) -> String {
    let [red, green, blue] = MARKS[number % MARKS.len()];
    format!("rgb({red} {green} {blue})")
}

/// The index of the grey for a share from 0 to 1.
pub(crate) fn grey(share: f64) -> u8 {
    nearest_step(share, GREYS)
}

/// The index of the palette's colour for a value in a range.
pub(crate) fn level(value: f64, [low, high]: [f64; 2]) -> u8 {
    GREYS + nearest_step((value - low) / (high - low), LEVELS)
}

fn nearest_step(share: f64, steps: u8) -> u8 {
    (share.clamp(0.0, 1.0) * f64::from(steps - 1) + 0.5) as u8
}

#[derive(Clone, Copy, PartialEq)]
pub enum Palette {
    /// Dark purple to yellow, for magnitudes.
    Sequential,
    /// Blue, white, red, for signed values.
    Diverging,
    /// Cyan, blue, then red, yellow, for thresholded values over an underlay.
    Glow,
}

impl Palette {
    /// The colour at a share of the way from its bottom to its top.
    fn colour(self, share: f64) -> Rgb {
        let anchors: &[Rgb] = match self {
            Self::Sequential => &SEQUENTIAL,
            Self::Diverging => &DIVERGING,
            Self::Glow => &GLOW,
        };
        let position = share * (anchors.len() - 1) as f64;
        let below = (position as usize).min(anchors.len() - 2);
        let weight_above = position - below as f64;
        [0, 1, 2].map(|channel| {
            let from = f64::from(anchors[below][channel]);
            let to = f64::from(anchors[below + 1][channel]);
            (from * (1.0 - weight_above) + to * weight_above).round() as u8
        })
    }

    /// The colour of each index.
    fn table(self) -> Vec<Rgb> {
        let mut table = Vec::new();
        for step in 0..GREYS {
            table.push([(f64::from(step) * 255.0 / f64::from(GREYS - 1)) as u8; 3]);
        }
        for step in 0..LEVELS {
            table.push(self.colour(f64::from(step) / f64::from(LEVELS - 1)));
        }
        table.extend(MARKS);
        table
    }

    /// A PNG in Base64 of colour indices, row by row from the top.
    pub(crate) fn png(self, width: usize, pixels: &[u8]) -> String {
        let height = pixels.len() / width.max(1);
        let mut bytes = Vec::new();
        let mut encoder = Encoder::new(&mut bytes, width as u32, height as u32);
        encoder.set_color(ColorType::Indexed);
        encoder.set_palette(self.table().concat());
        encoder.set_deflate_compression(COMPRESSION);
        encoder.set_filter(Filter::NoFilter);
        // Only a picture without pixels can fail, and that is drawn as nothing.
        let _ = encoder.write_header().and_then(|mut writer| writer.write_image_data(pixels));
        STANDARD.encode(bytes)
    }

    /// A PNG of the palette, one pixel wide, from its top to its bottom.
    pub(crate) fn bar(self) -> String {
        let pixels: Vec<u8> = (GREYS..GREYS + LEVELS).rev().collect();
        self.png(1, &pixels)
    }
}
