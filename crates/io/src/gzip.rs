//! Reading gzip (RFC 1952).

use std::io::{self, BufRead, Read};

use super::deflate::{Inflater, Input};

/// How far back deflate can refer.
const WINDOW: usize = 1 << 15;

fn invalid(cause: &str) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, cause)
}

/// The streams that a gzip file is a sequence of.
struct Members<R> {
    input: Input<R>,
    inflater: Inflater,
    /// The CRC and the length of the member that is open.
    open: Option<(crc32fast::Hasher, u32)>,
}

impl<R: BufRead> Members<R> {
    /// Reads the header of the next member; `false` at the end of the file. Zeros after a member are padding.
    fn begin(&mut self) -> io::Result<bool> {
        loop {
            match self.input.fill_buf()? {
                [] => return Ok(false),
                [0, ..] => self.input.consume(1),
                _ => break,
            }
        }
        let mut parser = flate2::bufread::GzDecoder::new(&mut self.input);
        if parser.header().is_none() {
            return Err(parser.read(&mut [0]).err().unwrap_or_else(|| invalid("invalid gzip header")));
        }
        self.inflater.restart();
        Ok(true)
    }

    /// Fills `output` from `start` on, where the bytes before it are the last that were inflated. Returns where it
    /// ended, which is earlier only at the end of the file.
    fn inflate(&mut self, output: &mut [u8], mut start: usize) -> io::Result<usize> {
        while start < output.len() && (self.open.is_some() || self.begin()?) {
            let (crc, length) = self.open.get_or_insert_default();
            let end = self.inflater.step(&mut self.input, output, start)?;
            crc.update(&output[start..end]);
            *length = length.wrapping_add((end - start) as u32);
            start = end;
            if let Some((crc, length)) = self.open.take_if(|_| self.inflater.is_done()) {
                let mut trailer = [[0; 4]; 2];
                self.input.read_exact(trailer.as_flattened_mut())?;
                if trailer.map(u32::from_le_bytes) != [crc.finalize(), length] {
                    return Err(invalid("the gzip checksum does not match"));
                }
            }
        }
        Ok(start)
    }
}

/// The content of all members of a gzip file. Large reads are inflated in place.
pub struct Gunzip<R> {
    members: Members<R>,
    /// The last bytes that were handed out, with room for as many again.
    history: Vec<u8>,
    kept: usize,
}

impl<R: BufRead> Gunzip<R> {
    pub fn new(input: R) -> Self {
        let members = Members { input: Input::new(input), inflater: Inflater::new(), open: None };
        Self { members, history: vec![0; 2 * WINDOW], kept: 0 }
    }
}

impl<R: BufRead> Read for Gunzip<R> {
    fn read(&mut self, target: &mut [u8]) -> io::Result<usize> {
        let Self { members, history, kept } = self;
        let end = members.inflate(&mut history[..*kept + target.len().min(WINDOW)], *kept)?;
        let mut count = end - *kept;
        target[..count].copy_from_slice(&history[*kept..end]);
        if count == WINDOW {
            count = members.inflate(target, WINDOW)?;
            history[..WINDOW].copy_from_slice(&target[count - WINDOW..count]);
        } else if end > WINDOW {
            history.copy_within(end - WINDOW..end, 0);
        }
        *kept = end.min(WINDOW);
        Ok(count)
    }
}

#[cfg(test)]
mod tests {
    use std::io::{BufReader, Write};

    use flate2::{Compression, GzBuilder};
    use proptest::prelude::*;

    use super::*;

    /// Noise, runs, and repeats from as far back as deflate reaches.
    fn content(length: usize) -> Vec<u8> {
        let noise = |at: usize| (at.wrapping_mul(2_654_435_761).wrapping_mul(at + 7) >> 13) as u8;
        (0..length).map(|at| [noise(at), 0, noise(at % 32_000), noise(at % 3)][at / 5000 % 4]).collect()
    }

    fn zipped(bytes: &[u8], level: u32) -> Vec<u8> {
        let builder = GzBuilder::new().filename("scan.nii").extra([66, 67, 2, 0, 9, 9]);
        let mut encoder = builder.write(Vec::new(), Compression::new(level));
        encoder.write_all(bytes).unwrap();
        encoder.finish().unwrap()
    }

    fn unzipped(file: &[u8], input_step: usize, output_step: usize) -> io::Result<Vec<u8>> {
        let (mut reader, mut all) = (Gunzip::new(BufReader::with_capacity(input_step, file)), Vec::new());
        let mut buffer = vec![0; output_step];
        loop {
            match reader.read(&mut buffer)? {
                0 => return Ok(all),
                count => all.extend(&buffer[..count]),
            }
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: proptest::test_runner::RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

        #[test]
        fn any_members_come_back_whatever_the_sizes_of_the_reads(
            members in prop::collection::vec((prop_oneof![0..2_usize, 0..300_usize, 0..200_000_usize], 0..10_u32), 1..5),
            input_step in prop_oneof![1..20_usize, 1..100_000_usize],
            output_step in prop_oneof![100..400_usize, WINDOW - 1..WINDOW + 2, 1..400_000_usize],
            padding in 0..3_usize,
        ) {
            let file = members.iter().flat_map(|&(length, level)| zipped(&content(length), level));
            let file: Vec<u8> = file.chain(vec![0; padding]).collect();
            let expected: Vec<u8> = members.iter().flat_map(|&(length, _)| content(length)).collect();
            prop_assert!(unzipped(&file, input_step, output_step).unwrap() == expected);
        }
    }

    #[test]
    fn every_cut_is_refused_and_no_flipped_bit_changes_the_content() {
        let bytes = &content(15_300)[4700..];
        for level in [1, 6] {
            let file = zipped(bytes, level);
            assert!((1..file.len()).all(|length| unzipped(&file[..length], 64, 1000).is_err()));
            assert!(unzipped(&[&file[..], b"rest"].concat(), 64, 1000).is_err());
            for at in 0..file.len() {
                let mut changed = file.clone();
                changed[at] ^= 1 << (at % 8);
                let is_trailer = at >= file.len() - 8;
                assert!(unzipped(&changed, 64, 1000).ok().is_none_or(|own| own == bytes && !is_trailer), "{at}");
            }
        }
    }
}
