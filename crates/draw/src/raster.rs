//! Small indexed-colour pictures.

use base64::Engine;

/// A picture's 256 colours: greys for an underlay, a palette for values, and a few marks.
const GREYS: u8 = 100;
const LEVELS: u8 = 149;
const MARKS: [[u8; 3]; 5] = [[255, 80, 80], [80, 200, 255], [255, 220, 60], [90, 230, 120], [190, 190, 190]];

/// The index of a mark's colour.
pub const fn mark(number: usize) -> u8 {
    GREYS + LEVELS + (number % MARKS.len()) as u8
}

pub fn mark_colour(number: usize) -> String {
    let [red, green, blue] = MARKS[number % MARKS.len()];
    format!("rgb({red} {green} {blue})")
}

/// For a cell without a value.
pub const MISSING: u8 = mark(4);

/// The index of the grey for a share from 0 to 1.
pub fn grey(share: f64) -> u8 {
    (share.clamp(0.0, 1.0) * f64::from(GREYS - 1) + 0.5) as u8
}

/// The index of the palette's colour for a value in a range.
pub fn level(value: f64, [low, high]: [f64; 2]) -> u8 {
    GREYS + (((value - low) / (high - low)).clamp(0.0, 1.0) * f64::from(LEVELS - 1) + 0.5) as u8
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
    fn colour(self, share: f64) -> [u8; 3] {
        let anchors: &[[u8; 3]] = match self {
            Self::Sequential => {
                &[[20, 11, 52], [87, 16, 110], [170, 46, 94], [230, 95, 45], [251, 170, 20], [252, 250, 164]]
            }
            Self::Diverging => &[
                [5, 48, 97],
                [50, 130, 190],
                [165, 205, 228],
                [247, 247, 247],
                [248, 180, 150],
                [200, 65, 60],
                [103, 0, 31],
            ],
            Self::Glow => &[
                [170, 255, 255],
                [0, 150, 255],
                [20, 40, 200],
                [70, 70, 70],
                [200, 20, 20],
                [255, 140, 0],
                [255, 255, 140],
            ],
        };
        let position = share * (anchors.len() - 1) as f64;
        let first = (position as usize).min(anchors.len() - 2);
        let part = position - first as f64;
        [0, 1, 2].map(|c| {
            (f64::from(anchors[first][c]) * (1.0 - part) + f64::from(anchors[first + 1][c]) * part).round() as u8
        })
    }

    /// A PNG in Base64 of colour indices, row by row from the top.
    pub fn png(self, width: usize, pixels: &[u8]) -> String {
        let greys = (0..GREYS).map(|i| [(f64::from(i) * 255.0 / f64::from(GREYS - 1)) as u8; 3]);
        let levels = (0..LEVELS).map(|i| self.colour(f64::from(i) / f64::from(LEVELS - 1)));
        let mut bytes = Vec::new();
        let mut encoder = png::Encoder::new(&mut bytes, width as u32, (pixels.len() / width.max(1)) as u32);
        encoder.set_color(png::ColorType::Indexed);
        encoder.set_palette(greys.chain(levels).chain(MARKS).flatten().collect::<Vec<u8>>());
        encoder.set_deflate_compression(png::DeflateCompression::Level(2));
        encoder.set_filter(png::Filter::NoFilter);
        // Only a picture without pixels can fail, and that is drawn as nothing.
        let _ = encoder.write_header().and_then(|mut writer| writer.write_image_data(pixels));
        base64::engine::general_purpose::STANDARD.encode(bytes)
    }

    /// The palette from its top to its bottom.
    pub fn bar(self) -> String {
        self.png(1, &(GREYS..GREYS + LEVELS).rev().collect::<Vec<_>>())
    }
}
