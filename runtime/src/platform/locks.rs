//! Lets the runs on one machine mark the CPUs that they use, and see each other's marks.
//!
//! A *mark* is a shared lock on one byte of a folder that every user can open and nobody can
//! remove. Each CPU has two bytes, one for each kind of [`Mark`].
//!
//! The locks are Linux's open file description locks, which belong to the open folder and not to
//! the process. So two runs in one process see each other, one descriptor serves any number of
//! CPUs, and the marks vanish however the run ends.

use std::fs::{File, TryLockError};
use std::path::Path;
use std::time::Duration;

/// How many times a run tries to get its turn to choose CPUs. It then chooses anyway, so that a run
/// that is suspended during its turn cannot hold up the others for long.
const TURN_TRIES: u32 = 400;
const TURN_RETRY_DELAY: Duration = Duration::from_micros(250);

/// How much a run needs a CPU.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Mark {
    /// The CPU is for a worker that self-tuning may leave resting.
    Tentative,
    /// The CPU is for a worker that is always active.
    Firm,
}

/// One run's handle on the folder. Dropping it removes the run's marks.
pub(super) struct CpuLocks(File);

impl CpuLocks {
    pub fn open(folder: &Path) -> Option<Self> {
        File::open(folder).ok().map(Self)
    }

    /// Calls `choose` under an exclusive lock on the whole folder, so that two runs do not pick the
    /// same free CPUs. If the lock cannot be had in time, `choose` is called without it.
    pub fn in_turn<T>(&self, choose: impl FnOnce() -> T) -> T {
        for _ in 0..TURN_TRIES {
            match self.0.try_lock() {
                Err(TryLockError::WouldBlock) => std::thread::sleep(TURN_RETRY_DELAY),
                _ => break,
            }
        }
        let chosen = choose();
        // A failure can be ignored, because closing the descriptor also releases the lock.
        let _ = self.0.unlock();
        chosen
    }

    pub fn mark(&self, cpu: usize, mark: Mark) {
        system::share(&self.0, 2 * cpu + mark as usize);
    }

    /// Returns the strongest mark that any other run has on `cpu`.
    pub fn others(&self, cpu: usize) -> Option<Mark> {
        [Mark::Firm, Mark::Tentative]
            .into_iter()
            .find(|&mark| system::is_held(&self.0, 2 * cpu + mark as usize, 1))
    }

    /// Returns those of the `cpus`, which must be in order, that any other run has marked.
    ///
    /// A run asks this often, while a worker is waiting for the CPU that it asks on. So it asks about
    /// a whole range at once, and halves only a range that has a mark. A run that has the machine to
    /// itself makes one system call, however many CPUs it has.
    pub fn marked_by_others(&self, cpus: &[usize]) -> Vec<usize> {
        let (Some(first), Some(last)) = (cpus.first(), cpus.last()) else { return Vec::new() };
        if !system::is_held(&self.0, 2 * first, 2 * (last - first + 1)) {
            Vec::new()
        } else if first == last {
            vec![*first]
        } else {
            let (low, high) = cpus.split_at(cpus.len() / 2);
            [self.marked_by_others(low), self.marked_by_others(high)].concat()
        }
    }
}

impl Drop for CpuLocks {
    /// Releases the marks explicitly. A child process shares the descriptor between `fork` and
    /// `exec`, so just closing it could leave the marks in place.
    fn drop(&mut self) {
        system::release(&self.0);
    }
}

/// The system calls for locks on single bytes. Their errors are ignored, so where locks fail, a run
/// places itself as if it were alone.
#[cfg(all(target_os = "linux", target_pointer_width = "64"))]
mod system {
    use std::fs::File;

    use nix::fcntl::{FcntlArg, fcntl};

    /// Describes a lock on `length` bytes from `start`. A length of 0 means all bytes from `start`
    /// on.
    fn range(kind: libc::c_int, start: usize, length: i64) -> libc::flock {
        let (l_type, l_whence) = (kind as libc::c_short, libc::SEEK_SET as libc::c_short);
        libc::flock { l_type, l_whence, l_start: start as i64, l_len: length, l_pid: 0 }
    }

    /// Takes a shared lock on `byte`.
    pub fn share(file: &File, byte: usize) {
        let _ = fcntl(file, FcntlArg::F_OFD_SETLK(&range(libc::F_RDLCK, byte, 1)));
    }

    pub fn release(file: &File) {
        let _ = fcntl(file, FcntlArg::F_OFD_SETLK(&range(libc::F_UNLCK, 0, 0)));
    }

    /// Returns whether a lock on any of `length` bytes from `start` is held through another
    /// opening of the file.
    pub fn is_held(file: &File, start: usize, length: usize) -> bool {
        let mut lock = range(libc::F_WRLCK, start, length as i64);
        fcntl(file, FcntlArg::F_OFD_GETLK(&mut lock)).is_ok()
            && libc::c_int::from(lock.l_type) != libc::F_UNLCK
    }
}

#[cfg(not(all(target_os = "linux", target_pointer_width = "64")))]
mod system {
    use std::fs::File;

    pub fn share(_: &File, _: usize) {}

    pub fn release(_: &File) {}

    pub fn is_held(_: &File, _: usize, _: usize) -> bool {
        false
    }
}
