#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| restmap_io::fuzz::connections(bytes));
