//! Where a process stands among the ranks of a run, and what becomes of settings that cannot cross them.

use crate::base::MAX_THREADS;
use crate::platform::Topology;
use crate::settings::{MpiThread, Pin};

/// With fewer cores, one that is kept for MPI would cost more than it saves.
const FEWEST_CORES_TO_SPARE_ONE: usize = 4;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Site {
    pub rank: usize,
    pub ranks: usize,
    /// The ranks that share this one's memory, itself included.
    pub on_host: usize,
    /// Those of them that may use the same CPUs, and its place among them.
    pub on_cpus: usize,
    pub place: usize,
    /// Of any rank, once the CPUs are divided.
    pub fewest_cores: Option<usize>,
}

impl Site {
    pub const ALONE: Self =
        Self { rank: 0, ranks: 1, on_host: 1, on_cpus: 1, place: 0, fewest_cores: None };

    /// This rank's part of the CPUs, or of a list of them.
    pub fn share(&self, topology: Topology, pin: Pin) -> (Topology, Pin) {
        match pin {
            _ if self.on_cpus == 1 => (topology, pin),
            Pin::List(cpus) => {
                let each = (cpus.len() / self.on_cpus).max(1);
                let own = cpus.into_iter().cycle().skip(self.place * each).take(each);
                (topology, Pin::List(own.collect()))
            }
            policy => (topology.share(self.place, self.on_cpus), policy),
        }
    }

    /// Given its [share](Self::share).
    pub fn default_threads(&self, topology: &Topology, pin: &Pin, mpi_thread: MpiThread) -> usize {
        let cores = match (pin, self.fewest_cores) {
            (Pin::List(_), _) | (_, None) => topology.default_threads(pin),
            (_, Some(cores)) => cores,
        };
        let spares_one = match mpi_thread {
            MpiThread::Auto => cores >= FEWEST_CORES_TO_SPARE_ONE,
            other => other == MpiThread::Dedicated,
        };
        cores.saturating_sub(usize::from(spares_one && self.ranks > 1)).clamp(1, MAX_THREADS)
    }
}
