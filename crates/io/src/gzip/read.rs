//! Reading gzip.

use std::io::{self, BufRead, Read};

use flate2::bufread::GzDecoder;

use super::Trailer;
use crate::deflate::{Inflater, Input, WINDOW};

fn invalid(cause: &str) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, cause)
}

/// The members of a file, inflated one after another.
struct Members<R> {
    input: Input<R>,
    inflater: Inflater,
    /// Of what has been inflated of the member that is open; `None` between members.
    trailer: Option<Trailer>,
}

impl<R: BufRead> Members<R> {
    /// Fills `output` from `start` on, where the bytes before it are the last that were inflated. Returns where it
    /// ended, which is earlier only at the end of the file.
    fn inflate(&mut self, output: &mut [u8], mut start: usize) -> io::Result<usize> {
        while start < output.len() {
            if self.trailer.is_none() && !self.begin_member()? {
                break;
            }
            let end = self.inflater.step(&mut self.input, output, start)?;
            self.trailer.get_or_insert_default().add(&output[start..end]);
            start = end;
            if self.inflater.is_done() {
                self.end_member()?;
            }
        }
        Ok(start)
    }

    /// Reads the header of the next member; `false` at the end of the file. Zeros after a member are padding.
    fn begin_member(&mut self) -> io::Result<bool> {
        loop {
            match self.input.fill_buf()? {
                [] => return Ok(false),
                [0, ..] => self.input.consume(1),
                _ => break,
            }
        }
        // flate2 parses the header as soon as it is set up, and tells what is wrong with it on the first read.
        let mut parser = GzDecoder::new(&mut self.input);
        if parser.header().is_none() {
            return Err(parser.read(&mut [0]).err().unwrap_or_else(|| invalid("invalid gzip header")));
        }
        self.inflater.restart();
        Ok(true)
    }

    fn end_member(&mut self) -> io::Result<()> {
        let expected = self.trailer.take().unwrap_or_default().into_bytes();
        let mut stored = vec![0; expected.len()];
        self.input.read_exact(&mut stored)?;
        if stored != expected {
            return Err(invalid("the gzip checksum does not match"));
        }
        Ok(())
    }
}

/// The content of all members of a gzip file.
///
/// A repeat can reach a window back, to bytes that an earlier read handed out. So the first window of each read is
/// inflated behind a copy of those. The rest of a large read is inflated in place.
pub struct Gunzip<R> {
    members: Members<R>,
    /// The last `kept` bytes that were handed out, up to a window, with room for another.
    history: Vec<u8>,
    kept: usize,
}

impl<R: BufRead> Gunzip<R> {
    pub fn new(input: R) -> Self {
        let members = Members { input: Input::new(input), inflater: Inflater::new(), trailer: None };
        Self { members, history: vec![0; 2 * WINDOW], kept: 0 }
    }
}

impl<R: BufRead> Read for Gunzip<R> {
    fn read(&mut self, target: &mut [u8]) -> io::Result<usize> {
        let start = self.kept;
        let end = self.members.inflate(&mut self.history[..start + target.len().min(WINDOW)], start)?;
        let mut count = end - start;
        target[..count].copy_from_slice(&self.history[start..end]);
        if count == WINDOW {
            count = self.members.inflate(target, WINDOW)?;
            self.history[..WINDOW].copy_from_slice(&target[count - WINDOW..count]);
        } else if end > WINDOW {
            self.history.copy_within(end - WINDOW..end, 0);
        }
        self.kept = end.min(WINDOW);
        Ok(count)
    }
}

#[cfg(test)]
mod tests {
    use std::io::{BufReader, Write};

    use flate2::{Compression, GzBuilder};
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;
    use crate::fuzz::repeatable;

    /// Noise, runs, and repeats from as far back as deflate reaches.
    fn content(length: usize) -> Vec<u8> {
        let noise = |index: usize| (index.wrapping_mul(2_654_435_761).wrapping_mul(index + 7) >> 13) as u8;
        let byte = |index: usize| match index / 5000 % 4 {
            0 => noise(index),
            1 => 0,
            2 => noise(index % 32_000),
            _ => noise(index % 3),
        };
        (0..length).map(byte).collect()
    }

    /// With a name and an extra field in the header.
    fn zipped(bytes: &[u8], level: u32) -> Vec<u8> {
        let builder = GzBuilder::new().filename("scan.nii").extra([66, 67, 2, 0, 9, 9]);
        let mut encoder = builder.write(Vec::new(), Compression::new(level));
        encoder.write_all(bytes).unwrap();
        encoder.finish().unwrap()
    }

    fn unzipped(file: &[u8], input_step: usize, output_step: usize) -> io::Result<Vec<u8>> {
        let mut reader = Gunzip::new(BufReader::with_capacity(input_step, file));
        let mut buffer = vec![0; output_step];
        let mut all = Vec::new();
        loop {
            match reader.read(&mut buffer)? {
                0 => return Ok(all),
                count => all.extend(&buffer[..count]),
            }
        }
    }

    proptest! {
        #![proptest_config(repeatable(256))]

        #[test]
        fn any_members_come_back_whatever_the_sizes_of_the_reads(
            members in vec((prop_oneof![0..2_usize, 0..300_usize, 0..200_000_usize], 0..10_u32), 1..5),
            input_step in prop_oneof![1..20_usize, 1..100_000_usize],
            output_step in prop_oneof![100..400_usize, WINDOW - 1..WINDOW + 2, 1..400_000_usize],
            padding in 0..3_usize,
        ) {
            let mut file = Vec::new();
            let mut expected = Vec::new();
            for (length, level) in members {
                let content = content(length);
                file.extend(zipped(&content, level));
                expected.extend(content);
            }
            file.resize(file.len() + padding, 0);
            prop_assert!(unzipped(&file, input_step, output_step).unwrap() == expected);
        }
    }

    #[test]
    fn every_cut_is_refused_and_no_flipped_bit_changes_the_content() {
        let bytes = &content(15_300)[4700..];
        let read = |file: &[u8]| unzipped(file, 64, 1000);
        for level in [1, 6] {
            let file = zipped(bytes, level);
            for length in 1..file.len() {
                assert!(read(&file[..length]).is_err(), "cut to {length}");
            }
            assert!(read(&[&file[..], b"rest"].concat()).is_err());
            for index in 0..file.len() {
                let mut changed = file.clone();
                changed[index] ^= 1 << (index % 8);
                let is_in_trailer = index >= file.len() - 8;
                if let Ok(content) = read(&changed) {
                    assert!(content == bytes && !is_in_trailer, "flipped in byte {index}");
                }
            }
        }
    }
}
