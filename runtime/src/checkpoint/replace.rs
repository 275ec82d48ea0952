//! Puts a new checkpoint in the place of an earlier one, so that nothing is lost whatever happens meanwhile.
//!
//! The new file is written beside its target, and is renamed once it is whole and on disk. If the target then
//! holds a checkpoint that belongs to another run, that checkpoint gets another name first. Runs that write to one
//! target each have a partial file of their own, and take turns to rename by locking the file that is there.

use std::fs::{self, File, OpenOptions, TryLockError};
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use super::file::{BlockReader, FileResult, fingerprint};
use crate::error::CheckpointProblem;
use crate::simulation::Fingerprint;

const MOST_LINKS: usize = 40;
/// Another run holds the target's lock for a moment only. After this long, the holder is some other program.
const LONGEST_WAIT: Duration = Duration::from_secs(5);
const NAP: Duration = Duration::from_millis(1);

/// A file beside the target. It is removed unless it is [committed](Self::commit).
pub(super) struct Replacement {
    file: File,
    partial: PathBuf,
    pub target: PathBuf,
}

impl Replacement {
    pub fn begin(path: &Path) -> FileResult<Self> {
        let target = follow_links(path)?;
        let existing = open_checkpoint(&target)?;
        if existing.is_none() && path.as_os_str().as_encoded_bytes().ends_with(b"/") {
            return Err(io::Error::from(ErrorKind::IsADirectory).into());
        }
        let mut number = 1;
        let (file, partial) = loop {
            let suffix = if number == 1 { String::new() } else { format!("-{number}") };
            let partial = target.with_added_extension(format!("partial{suffix}"));
            match claim(&partial)? {
                Some(file) => break (file, partial),
                None => number += 1,
            }
        };
        if let Some(existing) = existing {
            copy_access(&existing.metadata()?, &file);
        }
        Ok(Self { file, partial, target })
    }

    /// Gives the file its target's name. A checkpoint that is there is kept under another name, unless it
    /// `is_expendable`, and that name is returned.
    pub fn commit(
        self,
        is_expendable: impl Fn(Option<Fingerprint>) -> bool,
    ) -> FileResult<Option<PathBuf>> {
        sync(&self.file)?;
        if !is_at(&self.file, &self.partial) {
            return Err(CheckpointProblem::Io("another program has removed it".to_owned()));
        }
        let kept = loop {
            let Some(existing) = open_checkpoint(&self.target)? else {
                match rename_unless_taken(&self.partial, &self.target)? {
                    true => break None,
                    false => continue,
                }
            };
            wait_for_lock(&existing);
            if is_at(&existing, &self.target) {
                let is_empty = existing.metadata()?.len() == 0;
                let must_stay = !is_empty && !is_expendable(fingerprint(&existing));
                let kept = must_stay.then(|| self.keep_target()).transpose()?;
                fs::rename(&self.partial, &self.target)?;
                break kept;
            }
        };
        // The new name outlasts a crash of the machine, where a folder can be synchronised.
        let folder = self.target.parent().and_then(|folder| File::open(folder).ok());
        folder.as_ref().map_or(Ok(()), sync)?;
        Ok(kept)
    }

    /// Gives the target a second name that no file has, or moves it there if it cannot have two.
    fn keep_target(&self) -> io::Result<PathBuf> {
        let mut number = 0;
        loop {
            number += 1;
            let kept = self.target.with_added_extension(format!("old-{number}"));
            match fs::hard_link(&self.target, &kept) {
                Ok(()) => return Ok(kept),
                Err(_) if kept.symlink_metadata().is_ok() => {}
                Err(_) => return fs::rename(&self.target, &kept).map(|()| kept),
            }
        }
    }
}

impl Write for Replacement {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.file.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        sync(&self.file)
    }
}

impl Drop for Replacement {
    fn drop(&mut self) {
        if is_at(&self.file, &self.partial) {
            // The write's own error is the one worth reporting.
            _ = fs::remove_file(&self.partial);
        }
    }
}

/// The file that `path` leads to, which need not exist. A link stays, and that file is replaced.
fn follow_links(path: &Path) -> io::Result<PathBuf> {
    let mut path = std::path::absolute(path)?;
    for _ in 0..MOST_LINKS {
        let Ok(next) = fs::read_link(&path) else { return Ok(path) };
        path = path.parent().unwrap_or(&path).join(next);
    }
    Err(io::Error::other("it is a link that leads round in a circle"))
}

/// Opens the file at `path`, if there is one. It must be a checkpoint, though it may be damaged or empty.
fn open_checkpoint(path: &Path) -> FileResult<Option<File>> {
    let file = match path.metadata() {
        // NFS locks only a file that is open for writing.
        Ok(metadata) if metadata.is_file() => {
            OpenOptions::new().read(true).write(true).open(path).or_else(|_| File::open(path))
        }
        Ok(_) => return Err(CheckpointProblem::NotACheckpoint),
        Err(error) => Err(error),
    };
    match file {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        Ok(file) if matches!(BlockReader::new(&file), Err(CheckpointProblem::NotACheckpoint)) => {
            Err(CheckpointProblem::NotACheckpoint)
        }
        file => Ok(Some(file?)),
    }
}

/// Creates and locks the file `partial`, after removing an unfinished one that a killed run has left. Returns
/// `None` if the name belongs to another run, to a whole checkpoint, or to any other file.
fn claim(partial: &Path) -> io::Result<Option<File>> {
    // Some file systems have no locks. Whoever had this lock may have renamed the file meanwhile.
    let is_ours = |file: &File| {
        !matches!(file.try_lock(), Err(TryLockError::WouldBlock)) && is_at(file, partial)
    };
    if !partial.is_symlink()
        && let Ok(Some(left)) = open_checkpoint(partial)
        && is_ours(&left)
        && fingerprint(&left).is_none()
    {
        _ = fs::remove_file(partial);
    }
    match OpenOptions::new().write(true).create_new(true).open(partial) {
        Err(error) if error.kind() == ErrorKind::AlreadyExists => Ok(None),
        created => Ok(Some(created?).filter(is_ours)),
    }
}

/// Returns false if there is a file at `to`.
fn rename_unless_taken(from: &Path, to: &Path) -> io::Result<bool> {
    match fs::hard_link(from, to) {
        Ok(()) => fs::remove_file(from).map(|()| true),
        Err(error) if error.kind() == ErrorKind::AlreadyExists && to.exists() => Ok(false),
        // Some file systems have no hard links.
        Err(_) => fs::rename(from, to).map(|()| true),
    }
}

fn wait_for_lock(file: &File) {
    let began = Instant::now();
    while matches!(file.try_lock(), Err(TryLockError::WouldBlock)) && began.elapsed() < LONGEST_WAIT
    {
        std::thread::sleep(NAP);
    }
}

fn sync(file: &File) -> io::Result<()> {
    let cannot = |error: &io::Error| {
        matches!(error.kind(), ErrorKind::InvalidInput | ErrorKind::Unsupported)
    };
    file.sync_all().or_else(|error| if cannot(&error) { Ok(()) } else { Err(error) })
}

/// Gives `file` the group and the mode of an earlier one, as far as the user and the file system may.
#[cfg(unix)]
fn copy_access(earlier: &fs::Metadata, file: &File) {
    use std::os::unix::fs::{MetadataExt, fchown};
    _ = fchown(file, None, Some(earlier.gid()));
    _ = file.set_permissions(earlier.permissions());
}

#[cfg(not(unix))]
fn copy_access(_: &fs::Metadata, _: &File) {}

/// Whether `path` is still a name of `file`.
#[cfg(unix)]
fn is_at(file: &File, path: &Path) -> bool {
    use std::os::unix::fs::MetadataExt;
    matches!((file.metadata(), path.metadata()), (Ok(one), Ok(other)) if one.ino() == other.ino())
}

/// Stable Rust does not give a file's identity here, so its size and the time of its last change stand in.
#[cfg(not(unix))]
fn is_at(file: &File, path: &Path) -> bool {
    let marks = |metadata: fs::Metadata| (metadata.len(), metadata.modified().ok());
    matches!((file.metadata().map(marks), path.metadata().map(marks)), (Ok(one), Ok(other)) if one == other)
}
