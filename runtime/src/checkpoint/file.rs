//! A checkpoint's file, as a series of blocks.
//!
//! The file starts with a magic word, the version and their checksum. Each block has its length, a checksum of
//! that and its place, its contents, and their checksum. An empty block is the last.

use std::fs::File;
use std::io::{BufReader, ErrorKind, Read, Seek, Write};

use serde::Serialize;

use crate::encoding::{CodingError, Encoder};
use crate::error::{CHECKPOINT_VERSION, CheckpointProblem, Error};
use crate::platform::memory::growth;
use crate::simulation::Fingerprint;

const MAGIC: &[u8; 20] = b"warpline checkpoint\n";
/// A block ends with the value that takes it beyond this.
const BLOCK_BYTES: usize = 256 << 10;

fn checksum(parts: &[&[u8]]) -> [u8; 4] {
    let mut hasher = crc32fast::Hasher::new();
    parts.iter().for_each(|part| hasher.update(part));
    hasher.finalize().to_le_bytes()
}

/// Reads only the edges of the blocks. Returns `None` unless the file is whole.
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

/// It is shown each block before that is written, and may alter it.
pub(super) type Inspection<'a> = &'a mut dyn FnMut(&mut [u8]) -> FileResult<()>;

pub(super) struct BlockWriter<W> {
    fingerprint: Fingerprint,
    file: W,
    encoder: Encoder,
    blocks: u64,
}

impl<W: Write> BlockWriter<W> {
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

    #[inline]
    pub fn add(&mut self, value: &impl Serialize, inspect: Inspection) -> FileResult<()> {
        self.encoder.value(value)?;
        if self.encoder.block.len() < BLOCK_BYTES { Ok(()) } else { self.end_block(inspect) }
    }

    /// Unless it is empty.
    pub fn end_block(&mut self, inspect: Inspection) -> FileResult<()> {
        if self.encoder.block.is_empty() {
            return Ok(());
        }
        inspect(&mut self.encoder.block).and_then(|()| self.write_block())
    }

    pub fn finish(mut self, inspect: Inspection) -> FileResult<(W, Fingerprint)> {
        self.end_block(inspect)?;
        // Storing the file is what takes long. A kill meanwhile leaves it unfinished, and so free to be removed.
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

pub(super) struct BlockReader<R> {
    /// Of the blocks so far.
    pub fingerprint: Fingerprint,
    pub version: u32,
    file: R,
    block: Vec<u8>,
    blocks: u64,
}

impl<R: Read> BlockReader<R> {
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

    /// The next block, which is empty if it is the last.
    pub fn block(&mut self) -> FileResult<&[u8]> {
        let len = self.begin_block()?;
        self.block.clear();
        // The buffer grows with what is there, whatever the length says.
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

    /// Returns the length of the next block.
    fn begin_block(&mut self) -> FileResult<u64> {
        let len = self.bytes()?;
        self.verify(checksum(&[&len, &self.blocks.to_le_bytes()]))?;
        self.blocks += 1;
        Ok(u64::from_le_bytes(len))
    }

    pub fn is_at_end(&mut self) -> FileResult<bool> {
        Ok(self.file.read(&mut [0])? == 0)
    }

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
    pub(super) fn at(self, path: &std::path::Path) -> Error {
        Error::Checkpoint { path: path.to_owned(), problem: self }
    }
}
