//! Seeded random streams that depend on a name, never on the order in which work is done.

use rand::rngs::Xoshiro256PlusPlus;
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use sha2::{Digest, Sha256};

/// One random stream.
pub struct Stream(Xoshiro256PlusPlus);

impl Stream {
    /// The `index`th stream for the piece of work called `name`.
    pub fn new(seed: u64, name: &str, index: usize) -> Self {
        // Hashing gives unrelated streams to names and numbers that are nearly the same.
        let digest = Sha256::new()
            .chain_update(seed.to_le_bytes())
            .chain_update((index as u64).to_le_bytes())
            .chain_update(name)
            .finalize();
        Self(Xoshiro256PlusPlus::from_seed(digest.into()))
    }

    /// A draw with mean 0 and standard deviation 1.
    pub fn normal(&mut self) -> f64 {
        self.0.sample(StandardNormal)
    }

    pub fn shuffle<T>(&mut self, items: &mut [T]) {
        items.shuffle(&mut self.0);
    }

    /// A draw from `low` up to `high`.
    pub fn uniform(&mut self, low: f64, high: f64) -> f64 {
        low + (high - low) * self.0.random::<f64>()
    }
}
