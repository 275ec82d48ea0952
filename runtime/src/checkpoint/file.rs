//! A checkpoint's blocks, and the way that its file replaces an earlier one.
//!
//! The file starts with a magic word, the version and their checksum. Each block has its length, a checksum of
//! that and its place, its contents, and their checksum. An empty block is the last.

use std::fs::{self, File, OpenOptions, TryLockError};
use std::io::{self, ErrorKind, Read, Write};
use std::path::{Path, PathBuf};

use serde::Serialize;

use super::{Checked, CheckpointProblem};
use crate::encoding::Encoder;
use crate::error::CHECKPOINT_VERSION;

const MAGIC: &[u8; 20] = b"warpline checkpoint\n";
/// A block ends with the value that takes it beyond this.
const BLOCK_BYTES: usize = 256 << 10;

fn checksum(parts: &[&[u8]]) -> [u8; 4] {
    let mut hasher = crc32fast::Hasher::new();
    parts.iter().for_each(|part| hasher.update(part));
    hasher.finalize().to_le_bytes()
}

pub(super) struct Writer<W> {
    file: W,
    encoder: Encoder,
    blocks: u64,
}

impl<W: Write> Writer<W> {
    pub fn new(mut file: W) -> Checked<Self> {
        let version = CHECKPOINT_VERSION.to_le_bytes();
        file.write_all(&[&MAGIC[..], &version, &checksum(&[MAGIC, &version])].concat())?;
        Ok(Self { file, encoder: Encoder::default(), blocks: 0 })
    }

    #[inline]
    pub fn add(&mut self, value: &impl Serialize) -> Checked<()> {
        self.encoder.value(value)?;
        if self.encoder.block.len() < BLOCK_BYTES { Ok(()) } else { self.end_block() }
    }

    /// Unless it is empty.
    pub fn end_block(&mut self) -> Checked<()> {
        if self.encoder.block.is_empty() { Ok(()) } else { self.write_block() }
    }

    pub fn finish(mut self) -> Checked<W> {
        self.end_block()?;
        self.write_block().map(|()| self.file)
    }

    fn write_block(&mut self) -> Checked<()> {
        let block = &self.encoder.block[..];
        let len = (block.len() as u64).to_le_bytes();
        self.file
            .write_all(&[&len[..], &checksum(&[&len, &self.blocks.to_le_bytes()])].concat())?;
        self.file.write_all(block)?;
        self.file.write_all(&checksum(&[block]))?;
        self.blocks += 1;
        self.encoder.clear();
        Ok(())
    }
}

pub(super) struct Reader<R> {
    file: R,
    block: Vec<u8>,
    blocks: u64,
}

impl<R: Read> Reader<R> {
    pub fn new(file: R) -> Checked<Self> {
        let mut reader = Self { file, block: Vec::new(), blocks: 0 };
        reader.file.by_ref().take(MAGIC.len() as u64 + 8).read_to_end(&mut reader.block)?;
        let (magic, rest) = reader.block.split_at(reader.block.len().min(MAGIC.len()));
        let (version, sum) = rest.split_first_chunk().unwrap_or((&[0; 4], &[]));
        match (MAGIC.starts_with(magic), sum == checksum(&[MAGIC, version])) {
            (false, false) => Err(CheckpointProblem::NotACheckpoint),
            (true, false) if sum.len() < 4 => Err(CheckpointProblem::Truncated),
            (true, true) => match u32::from_le_bytes(*version) {
                ..=CHECKPOINT_VERSION => Ok(reader),
                later => Err(CheckpointProblem::LaterFormat(later)),
            },
            _ => Err(CheckpointProblem::Damaged),
        }
    }

    /// The next block, which is empty if it is the last.
    pub fn block(&mut self) -> Checked<&[u8]> {
        let len = self.bytes()?;
        self.verify(checksum(&[&len, &self.blocks.to_le_bytes()]))?;
        self.block.clear();
        // The buffer grows with what is there, whatever the length says.
        self.file.by_ref().take(u64::from_le_bytes(len)).read_to_end(&mut self.block)?;
        self.verify(checksum(&[&self.block]))?;
        self.blocks += 1;
        Ok(&self.block)
    }

    pub fn is_at_end(&mut self) -> Checked<bool> {
        Ok(self.file.read(&mut [0])? == 0)
    }

    fn verify(&mut self, expected: [u8; 4]) -> Checked<()> {
        if self.bytes()? == expected { Ok(()) } else { Err(CheckpointProblem::Damaged) }
    }

    fn bytes<const N: usize>(&mut self) -> Checked<[u8; N]> {
        let mut bytes = [0; N];
        match self.file.read_exact(&mut bytes) {
            Err(error) if error.kind() == ErrorKind::UnexpectedEof => {
                Err(CheckpointProblem::Truncated)
            }
            read => Ok(read.map(|()| bytes)?),
        }
    }
}

/// A file beside the target, which takes its place once it is whole, and is otherwise removed. It always has
/// the same name, so that killed runs leave no more than one.
pub(super) struct Replacement {
    file: File,
    /// `None` once it has been renamed.
    partial: Option<PathBuf>,
    target: PathBuf,
}

impl Replacement {
    pub fn begin(path: &Path) -> Checked<Self> {
        // A link stays, and what it leads to is replaced.
        let target = fs::canonicalize(path).or_else(|_| std::path::absolute(path))?;
        if let Ok(existing) = target.metadata() {
            let start = existing.is_file().then(|| Reader::new(File::open(&target)?));
            if let None | Some(Err(CheckpointProblem::NotACheckpoint)) = start {
                return Err(CheckpointProblem::NotACheckpoint);
            }
        } else if path.as_os_str().as_encoded_bytes().ends_with(b"/") {
            return Err(io::Error::from(ErrorKind::IsADirectory).into());
        }
        let partial = target.with_added_extension("partial");
        let file = OpenOptions::new().write(true).create(true).truncate(false).open(&partial)?;
        // Some file systems have no locks. Whoever had this one may have renamed the file meanwhile.
        if matches!(file.try_lock(), Err(TryLockError::WouldBlock)) || !is_at(&file, &partial) {
            return Err(CheckpointProblem::Io("another run is writing it".to_owned()));
        }
        file.set_len(0)?;
        Ok(Self { file, partial: Some(partial), target })
    }

    pub fn commit(mut self) -> Checked<()> {
        sync(&self.file)?;
        self.partial.iter().try_for_each(|partial| fs::rename(partial, &self.target))?;
        self.partial = None;
        // The new name outlasts a crash of the machine, where a folder can be synchronised.
        let folder = self.target.parent().and_then(|folder| File::open(folder).ok());
        Ok(folder.as_ref().map_or(Ok(()), sync)?)
    }
}

impl Write for Replacement {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.file.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.flush()
    }
}

impl Drop for Replacement {
    fn drop(&mut self) {
        // The write's own error is the one worth reporting.
        _ = self.partial.as_ref().map(fs::remove_file);
    }
}

fn sync(file: &File) -> io::Result<()> {
    let cannot = |error: &io::Error| {
        matches!(error.kind(), ErrorKind::InvalidInput | ErrorKind::Unsupported)
    };
    file.sync_all().or_else(|error| if cannot(&error) { Ok(()) } else { Err(error) })
}

#[cfg(unix)]
fn is_at(file: &File, path: &Path) -> bool {
    use std::os::unix::fs::MetadataExt;
    matches!((file.metadata(), path.metadata()), (Ok(one), Ok(other)) if one.ino() == other.ino())
}

#[cfg(not(unix))]
fn is_at(_: &File, path: &Path) -> bool {
    path.exists()
}
