//! The numbers that RFC 1951 fixes.

/// How far back a repeat can reach.
pub const WINDOW: usize = 1 << 15;
pub(super) const SHORTEST_REPEAT: usize = 3;
pub(super) const LONGEST_REPEAT: usize = 258;
/// The most bits in a word of a prefix code.
pub(super) const LONGEST_WORD: usize = 15;

/// The main code has the 256 literals, then this symbol, and then the lengths of repeats.
pub(super) const END_OF_BLOCK: u16 = 256;
pub(super) const FIRST_LENGTH: u16 = 257;
/// It stands for the longest repeat, and no bits follow it.
pub(super) const LAST_LENGTH: u16 = 285;
pub(super) const LAST_DISTANCE: u16 = 29;
/// How many symbols a header can give words to. The last two of either code have no meaning.
pub(super) const MAIN_SYMBOLS: usize = 288;
pub(super) const DISTANCE_SYMBOLS: usize = 32;

/// The kinds of block: plain bytes, the codes that the format defines, and codes that a header describes.
pub(super) const STORED_BLOCK: usize = 0;
pub(super) const FIXED_BLOCK: usize = 1;
pub(super) const DYNAMIC_BLOCK: usize = 2;

/// A header gives the lengths of words in a code of their own. In that, 0 to 15 are lengths, and these are runs.
pub(super) const SAME_LENGTH_AGAIN: u8 = 16;
pub(super) const FEW_ZEROS: u8 = 17;
pub(super) const MANY_ZEROS: u8 = 18;
/// The order in which a header gives the lengths of that code's words, and how many it gives at least.
pub(super) const HEADER_ORDER: [usize; 19] = [16, 17, 18, 0, 8, 7, 9, 6, 10, 5, 11, 4, 12, 3, 13, 2, 14, 1, 15];
pub(super) const FEWEST_HEADER_WORDS: usize = 4;
