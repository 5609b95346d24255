//! Text files in the encodings that editors and spreadsheets save.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use anyhow::{Context, Result, ensure};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::binary::Format;
use crate::gzip::{self, Gunzip};
use crate::{file_name, open};

/// The largest text file that is read, also after decompression. restmap's own choice, which bounds the memory that a
/// wrong file can take.
pub(crate) const MAX_MEGABYTES: u64 = 256;

/// The first bytes of an `.xls` workbook, and of an `.xlsx` one with a password.
const XLS_SIGNATURE: &[u8] = &[0xd0, 0xcf, 0x11, 0xe0];
const BYTE_ORDER_MARK: char = '\u{feff}';
const DOS_END_OF_FILE: char = '\u{1a}';

/// Decoded text with `\n` line ends.
pub struct Text {
    pub content: String,
    /// Set where the encoding had to be assumed.
    pub assumption: Option<String>,
}

impl Text {
    /// What its parser had to assume, each after the file's name, and then its own assumption.
    pub(crate) fn all_assumptions(self, path: &Path, of_parser: &[String]) -> Vec<String> {
        let named = of_parser.iter().map(|assumption| format!("{}: {assumption}", file_name(path)));
        named.chain(self.assumption).collect()
    }
}

/// Reads a text file, which may be gzipped.
pub fn read(path: &Path) -> Result<Text> {
    read_up_to(path, MAX_MEGABYTES)
}

/// The same with a lower limit, for a kind of file that is always small and takes many times its size once parsed.
pub fn read_up_to(path: &Path, megabytes: u64) -> Result<Text> {
    let file = open(path)?;
    let decoded = plain_bytes(file, megabytes).and_then(|bytes| decode(&bytes));
    let mut text = decoded.with_context(|| format!("cannot read {}", path.display()))?;
    if let Some(assumption) = &mut text.assumption {
        *assumption = format!("{} {assumption}", file_name(path));
    }
    Ok(text)
}

fn plain_bytes(mut file: File, megabytes: u64) -> Result<Vec<u8>> {
    check_size(file.metadata()?.len(), megabytes)?;
    let mut bytes = Vec::new();
    file.read_to_end(&mut bytes)?;
    if !bytes.starts_with(&gzip::SIGNATURE) {
        return Ok(bytes);
    }
    // Measured before it is kept, so that a small file cannot claim a large allocation.
    let inflated = || Gunzip::new(bytes.as_slice()).take((megabytes << 20) + 1);
    let length = io::copy(&mut inflated(), &mut io::sink())?;
    check_size(length, megabytes)?;
    let mut plain = Vec::with_capacity(length as usize);
    inflated().read_to_end(&mut plain)?;
    Ok(plain)
}

pub(crate) fn check_size(bytes: u64, megabytes: u64) -> Result<()> {
    ensure!(
        bytes <= megabytes << 20,
        "it holds more than the limit of {megabytes} MB of text\n  help: check that it is the file that you meant"
    );
    Ok(())
}

pub fn decode(bytes: &[u8]) -> Result<Text> {
    ensure!(
        !bytes.starts_with(XLS_SIGNATURE),
        "it is an old .xls workbook, or one with a password\n  help: save it as .xlsx without a password, or as CSV"
    );
    ensure!(
        Format::of(bytes).is_none(),
        "it is a workbook, an archive or an array, not text\n  help: save it as tab-separated text or CSV"
    );
    let (encoding, mark_length) = Encoding::for_bom(bytes).unwrap_or((unmarked_encoding(bytes), 0));
    let mut assumption = None;
    let content = match encoding.decode_without_bom_handling_and_without_replacement(&bytes[mark_length..]) {
        Some(content) => content,
        None => {
            ensure!(
                encoding == UTF_8 && mark_length == 0,
                "it is marked as {} but is not valid in it",
                encoding.name()
            );
            assumption =
                Some("is not UTF-8 and was read as Windows-1252; if names look wrong, save it as UTF-8".to_owned());
            let (content, _) = WINDOWS_1252.decode_without_bom_handling(bytes);
            content
        }
    };
    ensure!(!content.contains('\0'), "it holds binary data, not text");
    // A file that was converted twice can have a second mark, and `\r\r\n` at the ends of its lines.
    let content = content.trim_start_matches(BYTE_ORDER_MARK).trim_end_matches(DOS_END_OF_FILE);
    let mut content = content.replace("\r\r\n", "\n");
    for line_end in ["\r\n", "\r"] {
        if content.contains(line_end) {
            content = content.replace(line_end, "\n");
        }
    }
    Ok(Text { content, assumption })
}

/// In UTF-16, every other byte of Latin text is 0.
fn unmarked_encoding(bytes: &[u8]) -> &'static Encoding {
    match bytes {
        [1..=255, 0, _, 0, ..] => UTF_16LE,
        [0, 1..=255, 0, ..] => UTF_16BE,
        _ => UTF_8,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn marked_and_unmarked_encodings_give_the_same_text() {
        for bytes in [
            &b"a\tb\r\n\xc3\xa9"[..],
            b"\xef\xbb\xbfa\tb\r\xc3\xa9",
            b"\xff\xfea\0\t\0b\0\n\0\xe9\0",
            b"a\0\t\0b\0\n\0\xe9\0",
            b"\0a\0\t\0b\0\n\0\xe9",
        ] {
            let text = decode(bytes).unwrap();
            assert_eq!(text.content, "a\tb\né");
            assert_eq!(text.assumption, None);
        }
    }

    #[test]
    fn a_code_page_is_not_assumed_silently() {
        let text = decode(b"caf\xe9").unwrap();
        assert_eq!(text.content, "café");
        assert!(text.assumption.unwrap().contains("Windows-1252"));
    }
}
