//! Lets a run tell its own checkpoints from those of other runs.
//!
//! When a run saves to a path where a checkpoint already exists, it may replace its own checkpoint,
//! but by default it must keep another run's. The run recognises its own checkpoints by the
//! [`Fingerprint`]s of their contents.

use std::collections::HashMap;
use std::hash::{DefaultHasher, Hasher};
use std::path::PathBuf;

/// A hash of the lengths and checksums of a checkpoint's blocks. It is never written to a file, so
/// the hash function may change.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) struct Fingerprint(u64);

impl Fingerprint {
    /// Adds the length and the checksum of the file's next block.
    pub fn add(&mut self, len: u64, sum: [u8; 4]) {
        let mut hasher = DefaultHasher::new();
        [self.0, len, u32::from_le_bytes(sum).into()]
            .into_iter()
            .for_each(|it| hasher.write_u64(it));
        self.0 = hasher.finish();
    }
}

/// The checkpoints that a run may replace.
#[derive(Clone, Default)]
pub(crate) struct OwnFiles {
    /// The checkpoint that the run was resumed from.
    pub resumed: Option<Fingerprint>,
    /// The latest checkpoint that the run has written to each path.
    pub written: HashMap<PathBuf, Fingerprint>,
}

impl OwnFiles {
    pub fn contains(&self, file: Fingerprint) -> bool {
        self.resumed == Some(file) || self.written.values().any(|&own| own == file)
    }
}
