//! This module writes and reads a checkpoint file as a series of *blocks* of bytes. The checksums
//! in the file let a reader detect damage before it decodes anything.
//!
//! The file starts with [`MAGIC`], the format's version, and a checksum of both. Each block then
//! has these parts:
//!
//! - the length of its contents, in 8 bytes;
//! - a checksum of that length and of the block's index in the file, in 4 bytes;
//! - the contents;
//! - a checksum of the contents, in 4 bytes.
//!
//! An empty block marks the end. A file is *whole* if it has all its blocks, including the empty
//! one.

use std::fs::File;
use std::io::{BufReader, ErrorKind, Read, Seek, Write};

use serde::Serialize;

use crate::encoding::{CodingError, Encoder};
use crate::error::{CHECKPOINT_VERSION, CheckpointProblem, Error};
use crate::platform::memory::growth;
use crate::simulation::Fingerprint;

/// The bytes with which every checkpoint starts.
const MAGIC: &[u8; 20] = b"warpline checkpoint\n";
/// A block takes no more values once it has reached this size. A value is never split between
/// blocks, so a block can be larger.
const BLOCK_BYTES: usize = 256 << 10;

/// Returns the CRC-32 of the concatenated `parts`.
fn checksum(parts: &[&[u8]]) -> [u8; 4] {
    let mut hasher = crc32fast::Hasher::new();
    parts.iter().for_each(|part| hasher.update(part));
    hasher.finalize().to_le_bytes()
}

/// Computes the fingerprint of `file`, or returns `None` if the file is not a whole checkpoint. It
/// reads only each block's length and checksums, and does not check the contents.
pub(super) fn fingerprint(mut file: &File) -> Option<Fingerprint> {
    file.rewind().ok()?;
    let mut reader = BlockReader::new(BufReader::with_capacity(64, file)).ok()?;
    loop {
        let len = reader.begin_block().ok()?;
        reader.file.seek_relative(len.try_into().ok()?).ok()?;
        let sum = reader.bytes().ok()?;
        reader.fingerprint.add(len, sum);
        if len == 0 {
            return Some(reader.fingerprint);
        }
    }
}

/// A callback that sees the contents of each block before the block is written. It may change the
/// bytes, or fail the write.
pub(super) type Inspection<'a> = &'a mut dyn FnMut(&mut [u8]) -> FileResult<()>;

/// Encodes values, and writes them to a file in blocks.
pub(super) struct BlockWriter<W> {
    /// The fingerprint of the blocks that have been written so far.
    fingerprint: Fingerprint,
    file: W,
    /// Holds the block that is being filled.
    encoder: Encoder,
    /// The number of blocks that have been written.
    blocks: u64,
}

impl<W: Write> BlockWriter<W> {
    /// Writes the start of the file.
    pub fn new(mut file: W) -> FileResult<Self> {
        let version = CHECKPOINT_VERSION.to_le_bytes();
        file.write_all(&[&MAGIC[..], &version, &checksum(&[MAGIC, &version])].concat())?;
        Ok(Self {
            fingerprint: Fingerprint::default(),
            file,
            encoder: Encoder::default(),
            blocks: 0,
        })
    }

    /// Adds `value` to the current block, and writes the block if it is then full.
    #[inline]
    pub fn add(&mut self, value: &impl Serialize, inspect: Inspection) -> FileResult<()> {
        self.encoder.value(value)?;
        if self.encoder.block.len() < BLOCK_BYTES { Ok(()) } else { self.end_block(inspect) }
    }

    /// Writes the current block, unless it is empty. An empty block would mark the end of the file.
    pub fn end_block(&mut self, inspect: Inspection) -> FileResult<()> {
        if self.encoder.block.is_empty() {
            return Ok(());
        }
        inspect(&mut self.encoder.block).and_then(|()| self.write_block())
    }

    /// Writes the current block and the empty block that ends the file. Returns the file and its
    /// fingerprint.
    pub fn finish(mut self, inspect: Inspection) -> FileResult<(W, Fingerprint)> {
        self.end_block(inspect)?;
        // Flushing to disk is the slow step, so it comes before the empty block. If the process is
        // killed meanwhile, the file that it leaves is not whole, and a later save may remove it.
        self.file.flush()?;
        self.write_block().map(|()| (self.file, self.fingerprint))
    }

    fn write_block(&mut self) -> FileResult<()> {
        let block = &self.encoder.block[..];
        let len = (block.len() as u64).to_le_bytes();
        self.file
            .write_all(&[&len[..], &checksum(&[&len, &self.blocks.to_le_bytes()])].concat())?;
        self.file.write_all(block)?;
        let sum = checksum(&[block]);
        self.file.write_all(&sum)?;
        self.fingerprint.add(block.len() as u64, sum);
        self.blocks += 1;
        self.encoder.clear();
        Ok(())
    }
}

/// Reads a file's blocks in order, and verifies their checksums.
pub(super) struct BlockReader<R> {
    /// The fingerprint of the blocks that have been read so far.
    pub fingerprint: Fingerprint,
    /// The version of the file's format.
    pub version: u32,
    file: R,
    /// The contents of the latest block.
    block: Vec<u8>,
    /// The number of blocks that have been begun.
    blocks: u64,
}

impl<R: Read> BlockReader<R> {
    /// Reads and checks the start of the file.
    pub fn new(file: R) -> FileResult<Self> {
        let mut reader = Self {
            fingerprint: Fingerprint::default(),
            version: 0,
            file,
            block: Vec::new(),
            blocks: 0,
        };
        reader.file.by_ref().take(MAGIC.len() as u64 + 8).read_to_end(&mut reader.block)?;
        let (magic, rest) = reader.block.split_at(reader.block.len().min(MAGIC.len()));
        let (version, sum) = rest.split_first_chunk().unwrap_or((&[0; 4], &[]));
        // If only one of the magic bytes and the checksum is right, the file is taken for a damaged
        // or truncated checkpoint, and not for some other kind of file.
        match (MAGIC.starts_with(magic), sum == checksum(&[MAGIC, version])) {
            (false, false) => Err(CheckpointProblem::NotACheckpoint),
            (true, false) if sum.len() < 4 => Err(CheckpointProblem::Truncated),
            (true, true) => match u32::from_le_bytes(*version) {
                version @ ..=CHECKPOINT_VERSION => Ok(Self { version, ..reader }),
                later => Err(CheckpointProblem::LaterFormat(later)),
            },
            _ => Err(CheckpointProblem::Damaged),
        }
    }

    /// Reads the next block, and returns its contents. They are empty at the end of the checkpoint.
    pub fn block(&mut self) -> FileResult<&[u8]> {
        let len = self.begin_block()?;
        self.block.clear();
        // The buffer grows only as bytes are read, so a false length cannot cause a huge
        // allocation.
        while let missing @ 1.. = (len - self.block.len() as u64).min(BLOCK_BYTES as u64) {
            growth::reserve(&mut self.block, missing as usize);
            if self.file.by_ref().take(missing).read_to_end(&mut self.block)? == 0 {
                return Err(CheckpointProblem::Truncated);
            }
        }
        let sum = checksum(&[&self.block]);
        self.verify(sum)?;
        self.fingerprint.add(len, sum);
        Ok(&self.block)
    }

    /// Reads and verifies the length of the next block.
    fn begin_block(&mut self) -> FileResult<u64> {
        let len = self.bytes()?;
        self.verify(checksum(&[&len, &self.blocks.to_le_bytes()]))?;
        self.blocks += 1;
        Ok(u64::from_le_bytes(len))
    }

    /// Whether the file has no more bytes. If it has, this consumes one.
    pub fn is_at_end(&mut self) -> FileResult<bool> {
        Ok(self.file.read(&mut [0])? == 0)
    }

    /// Reads a checksum, and fails unless it is the `expected` one.
    fn verify(&mut self, expected: [u8; 4]) -> FileResult<()> {
        if self.bytes()? == expected { Ok(()) } else { Err(CheckpointProblem::Damaged) }
    }

    fn bytes<const N: usize>(&mut self) -> FileResult<[u8; N]> {
        let mut bytes = [0; N];
        match self.file.read_exact(&mut bytes) {
            Err(error) if error.kind() == ErrorKind::UnexpectedEof => {
                Err(CheckpointProblem::Truncated)
            }
            read => Ok(read.map(|()| bytes)?),
        }
    }
}

pub(super) type FileResult<T> = Result<T, CheckpointProblem>;

impl From<std::io::Error> for CheckpointProblem {
    fn from(error: std::io::Error) -> Self {
        Self::Io(error.to_string())
    }
}

impl From<CodingError> for CheckpointProblem {
    fn from(error: CodingError) -> Self {
        match error {
            CodingError::Damaged => Self::Damaged,
            CodingError::OtherLayout(how) => Self::OtherLayout(how.to_string()),
            CodingError::Unserialisable(why) => Self::Unserialisable(why),
        }
    }
}

impl CheckpointProblem {
    /// Turns the problem into an [`Error`] about the checkpoint at `path`.
    pub(super) fn at(self, path: &std::path::Path) -> Error {
        Error::Checkpoint { path: path.to_owned(), problem: self }
    }
}
