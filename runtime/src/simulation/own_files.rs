//! How a run knows its own checkpoints from those of other runs.

use std::collections::HashMap;
use std::hash::{DefaultHasher, Hasher};
use std::path::PathBuf;

/// A hash of the lengths and checksums of a file's blocks. It is never stored.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) struct Fingerprint(u64);

impl Fingerprint {
    /// Takes in the next block.
    pub fn add(&mut self, len: u64, sum: [u8; 4]) {
        let mut hasher = DefaultHasher::new();
        [self.0, len, u32::from_le_bytes(sum).into()]
            .into_iter()
            .for_each(|it| hasher.write_u64(it));
        self.0 = hasher.finish();
    }
}

/// The checkpoints that a run may replace: the one that it was resumed from, and its latest at each path.
#[derive(Clone, Default)]
pub(crate) struct OwnFiles {
    pub resumed: Option<Fingerprint>,
    pub written: HashMap<PathBuf, Fingerprint>,
}

impl OwnFiles {
    pub fn contains(&self, file: Fingerprint) -> bool {
        self.resumed == Some(file) || self.written.values().any(|&own| own == file)
    }
}
