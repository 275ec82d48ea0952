//! Where the runs of a machine mark the CPUs that they use.
//!
//! A mark is a shared lock on one byte of a folder that every user can open and nobody can remove. The
//! locks belong to the open folder, not to the process, so two runs in one process see each other, one
//! descriptor serves any number of CPUs, and the marks vanish however the run ends.

use std::fs::{File, TryLockError};
use std::path::Path;
use std::time::Duration;

/// A run that is suspended while it chooses must not hold up the others for longer than this.
const TURN_TRIES: u32 = 400;
const TURN_RETRY_DELAY: Duration = Duration::from_micros(250);

/// How much a run needs a CPU.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Mark {
    /// For a worker that self-tuning may leave asleep.
    Tentative,
    Firm,
}

pub(super) struct CpuLocks(File);

impl CpuLocks {
    pub fn open(folder: &Path) -> Option<Self> {
        File::open(folder).ok().map(Self)
    }

    /// Runs `choose` while no other run does.
    pub fn in_turn<T>(&self, choose: impl FnOnce() -> T) -> T {
        for _ in 0..TURN_TRIES {
            match self.0.try_lock() {
                Err(TryLockError::WouldBlock) => std::thread::sleep(TURN_RETRY_DELAY),
                _ => break,
            }
        }
        let chosen = choose();
        // The lock goes with the descriptor in any case.
        let _ = self.0.unlock();
        chosen
    }

    pub fn mark(&self, cpu: usize, mark: Mark) {
        system::share(&self.0, 2 * cpu + mark as usize);
    }

    /// The stronger mark that other runs have on `cpu`.
    pub fn others(&self, cpu: usize) -> Option<Mark> {
        [Mark::Firm, Mark::Tentative]
            .into_iter()
            .find(|&mark| system::is_held(&self.0, 2 * cpu + mark as usize))
    }
}

impl Drop for CpuLocks {
    /// A child that has been forked and has yet to `exec` would otherwise keep the marks.
    fn drop(&mut self) {
        system::release(&self.0);
    }
}

/// Where locks fail, a run places itself as if it were alone.
#[cfg(all(target_os = "linux", target_pointer_width = "64"))]
mod system {
    use std::fs::File;

    use nix::fcntl::{FcntlArg, fcntl};

    /// A length of 0 is all the rest.
    fn range(kind: libc::c_int, start: usize, length: i64) -> libc::flock {
        let (l_type, l_whence) = (kind as libc::c_short, libc::SEEK_SET as libc::c_short);
        libc::flock { l_type, l_whence, l_start: start as i64, l_len: length, l_pid: 0 }
    }

    pub fn share(file: &File, byte: usize) {
        let _ = fcntl(file, FcntlArg::F_OFD_SETLK(&range(libc::F_RDLCK, byte, 1)));
    }

    pub fn release(file: &File) {
        let _ = fcntl(file, FcntlArg::F_OFD_SETLK(&range(libc::F_UNLCK, 0, 0)));
    }

    pub fn is_held(file: &File, byte: usize) -> bool {
        let mut lock = range(libc::F_WRLCK, byte, 1);
        fcntl(file, FcntlArg::F_OFD_GETLK(&mut lock)).is_ok()
            && libc::c_int::from(lock.l_type) != libc::F_UNLCK
    }
}

#[cfg(not(all(target_os = "linux", target_pointer_width = "64")))]
mod system {
    use std::fs::File;

    pub fn share(_: &File, _: usize) {}

    pub fn release(_: &File) {}

    pub fn is_held(_: &File, _: usize) -> bool {
        false
    }
}
