//! Text files in the encodings that editors and spreadsheets save.

use std::io::Read;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

/// The largest text file that is read, also after decompression.
const MAX_BYTES: u64 = 256 << 20;

/// Decoded text with `\n` line ends.
pub struct Text {
    pub content: String,
    /// Set where the encoding had to be assumed.
    pub assumption: Option<String>,
}

/// Reads a text file, which may be gzipped.
pub fn read(path: &Path) -> Result<Text> {
    let mut file = super::open(path)?;
    let mut load = || -> Result<Text> {
        let too_large = || format!("it holds more than the limit of {} MB of text", MAX_BYTES >> 20);
        ensure!(file.metadata()?.len() <= MAX_BYTES, too_large());
        let mut bytes = Vec::new();
        file.read_to_end(&mut bytes)?;
        if bytes.starts_with(&[0x1f, 0x8b]) {
            // Measured before it is kept, so that a small file cannot claim a large allocation.
            let inflated = || super::gzip::Gunzip::new(bytes.as_slice()).take(MAX_BYTES + 1);
            let length = std::io::copy(&mut inflated(), &mut std::io::sink())?;
            ensure!(length <= MAX_BYTES, too_large());
            let mut plain = Vec::with_capacity(length as usize);
            inflated().read_to_end(&mut plain)?;
            bytes = plain;
        }
        decode(&bytes)
    };
    let mut text = load().with_context(|| format!("cannot read {}", path.display()))?;
    text.assumption = text.assumption.map(|assumption| format!("{} {assumption}", super::file_name(path)));
    Ok(text)
}

pub fn decode(bytes: &[u8]) -> Result<Text> {
    ensure!(
        !bytes.starts_with(b"PK\x03\x04") && !bytes.starts_with(&[0xd0, 0xcf, 0x11, 0xe0]),
        "it is a workbook or an archive, not text\n  help: save it as tab-separated text or CSV"
    );
    let (encoding, mark) = Encoding::for_bom(bytes).unwrap_or(match bytes {
        [1..=255, 0, _, 0, ..] => (UTF_16LE, 0),
        [0, 1..=255, 0, ..] => (UTF_16BE, 0),
        _ => (UTF_8, 0),
    });
    let (content, assumption) = match encoding.decode_without_bom_handling_and_without_replacement(&bytes[mark..]) {
        Some(content) => (content, None),
        None => {
            ensure!(encoding == UTF_8 && mark == 0, "it is marked as {} but is not valid in it", encoding.name());
            let note = "is not UTF-8 and was read as Windows-1252; if names look wrong, save it as UTF-8";
            (WINDOWS_1252.decode_without_bom_handling(bytes).0, Some(note.to_owned()))
        }
    };
    ensure!(!content.contains('\0'), "it holds binary data, not text");
    let content = content.trim_start_matches('\u{feff}').trim_end_matches('\u{1a}');
    let content = content.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n");
    Ok(Text { content, assumption })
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
            assert_eq!((text.content.as_str(), text.assumption), ("a\tb\né", None));
        }
    }

    #[test]
    fn a_code_page_is_not_assumed_silently() {
        let text = decode(b"caf\xe9").unwrap();
        assert_eq!(text.content, "café");
        assert!(text.assumption.unwrap().contains("Windows-1252"));
    }
}
