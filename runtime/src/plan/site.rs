//! A process's *site* is its place among the ranks of a run.
//!
//! Several ranks may run on one machine. The site tells each rank which part of the CPUs and of the
//! memory to plan with, so that the ranks do not all count on the whole machine.

use crate::base::MAX_THREADS;
use crate::platform::Topology;
use crate::settings::{MpiThread, Pin};

/// By default a rank sets a core aside for MPI only if it has this many. With fewer cores, that
/// would cost more than it saves.
const FEWEST_CORES_TO_SPARE_ONE: usize = 4;

/// One rank's place in the run and on its machine.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Site {
    pub rank: usize,
    pub ranks: usize,
    /// The number of ranks on this rank's machine, itself included. They share the memory.
    pub on_host: usize,
    /// The number of ranks on this machine that may use the same CPUs as this rank, itself
    /// included.
    pub on_cpus: usize,
    /// This rank's index among the `on_cpus` ranks.
    pub place: usize,
    /// The fewest cores that any rank has once the CPUs are divided. It sets the default number of
    /// workers, so that all ranks get the same number.
    pub fewest_cores: Option<usize>,
}

impl Site {
    /// The site of a process that is not in a cluster.
    pub const ALONE: Self =
        Self { rank: 0, ranks: 1, on_host: 1, on_cpus: 1, place: 0, fewest_cores: None };

    /// Returns this rank's part of the CPUs. If `pin` is a list, the list is divided among the
    /// ranks. Otherwise the topology is divided.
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

    /// Returns this rank's default number of workers: one for each core or listed CPU, less any
    /// that is set aside for MPI. `topology` and `pin` must come from [`share`](Self::share).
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
