//! This module creates a [`Cluster`].
//!
//! When the ranks first meet, they check that they run the same program with the same maths
//! library, because otherwise they could compute different results. They also find out which ranks
//! share a machine, so that those ranks can divide its CPUs and memory.
//!
//! A *launcher* is a program, such as `mpirun` or `srun`, that starts the processes of a cluster.

use std::fs::{self, File};
use std::hint::black_box;
use std::io::{BufRead, BufReader};
use std::sync::{Arc, Mutex, OnceLock};
use std::time::Instant;

use super::collective::Cluster;
use super::transport::Transport;
use super::wire::Wire;
use crate::error::Error;
use crate::model::Stream;
use crate::plan::Site;
use crate::platform::Topology;

/// For each known launcher, the environment variables that hold a process's rank and the number of
/// ranks.
const LAUNCHERS: [[&str; 2]; 3] = [
    ["OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"],
    ["PMI_RANK", "PMI_SIZE"],
    ["SLURM_PROCID", "SLURM_STEP_NUM_TASKS"],
];

impl Cluster {
    /// Starts MPI, and forms a cluster with the other processes that the launcher, such as
    /// `mpirun`, has started.
    ///
    /// MPI shuts down when the last clone of the cluster is dropped, which should happen on the
    /// thread that made this call. A process cannot start MPI a second time.
    ///
    /// # Errors
    /// - [`Error::Invalid`] if Warpline was built without the feature `mpi`, if MPI has been
    ///   started before, if the MPI library cannot be called from several threads in turn, or if
    ///   the ranks differ in their build or their maths library.
    /// - [`Error::RanksNotJoined`] if MPI does not find the launcher's other processes.
    pub fn mpi() -> Result<Self, Error> {
        #[cfg(feature = "mpi")]
        return match (Self::launched(), super::mpi::start()?) {
            (Some((_, processes @ 2..)), (_, _, 1)) => Err(Error::RanksNotJoined { processes }),
            (_, (transport, rank, ranks)) => Self::new(transport, rank, ranks),
        };
        #[cfg(not(feature = "mpi"))]
        Err(Error::invalid(
            crate::settings::Setting::Mpi,
            "this build has no MPI; build it with `--features mpi`",
        ))
    }

    /// Returns this process's rank and the number of ranks, if a launcher such as `mpirun` or
    /// `srun` has started the process. It only reads environment variables, so it works without
    /// MPI.
    pub fn launched() -> Option<(usize, usize)> {
        let number = |name: &str| std::env::var(name).ok()?.parse().ok();
        LAUNCHERS.iter().find_map(|[rank, ranks]| number(rank).zip(number(ranks)))
    }

    /// Forms a cluster over `transport`. Every rank must make this call.
    #[cfg_attr(not(any(feature = "mpi", feature = "internals")), expect(dead_code))]
    pub(crate) fn new(
        transport: Box<dyn Transport>,
        rank: usize,
        ranks: usize,
    ) -> Result<Self, Error> {
        let wire = Arc::new(Mutex::new(Wire::new(transport, rank, ranks)));
        let cluster =
            Self { wire, site: Site { rank, ranks, ..Site::ALONE }, clock_origin: Instant::now() };
        Ok(Self { site: find_site(&cluster)?, ..cluster })
    }
}

/// Finds out what this rank shares with other ranks on its machine. Fails if the ranks could
/// compute different results.
fn find_site(cluster: &Cluster) -> Result<Site, Error> {
    static BUILD: OnceLock<String> = OnceLock::new();
    cluster.require_same(
        "Cluster::mpi",
        &[
            ("build", BUILD.get_or_init(build_checksum).clone()),
            ("maths library", maths_checksum()),
        ],
    )?;

    let topology = Topology::detect();
    let cpus: Vec<usize> = topology.cpus().iter().map(|cpu| cpu.id).collect();
    let all = cluster.all_gather(&(host_id(), cpus))?;
    let (rank, own) = (cluster.rank(), &all[cluster.rank()]);
    let mut site = cluster.site;
    site.on_host = all.iter().filter(|other| other.0 == own.0).count();
    site.on_cpus = all.iter().filter(|&other| other == own).count();
    site.place = all[..rank].iter().filter(|&other| other == own).count();
    let cores = topology.share(site.place, site.on_cpus).usable_cores();
    site.fewest_cores = cluster.all_gather(&cores)?.into_iter().min();
    Ok(site)
}

/// Identifies the machine. The kernel's boot id is preferred to the host name, because containers
/// on one kernel share its cores and memory even if their names differ.
fn host_id() -> String {
    let name = || std::env::var("HOSTNAME").or_else(|_| std::env::var("COMPUTERNAME"));
    fs::read_to_string("/proc/sys/kernel/random/boot_id").ok().or(name().ok()).unwrap_or_default()
}

/// Returns Warpline's version and a checksum of the running executable. If the executable cannot be
/// read, the checksum is 0, and so only the version tells builds apart.
fn build_checksum() -> String {
    let image = File::open("/proc/self/exe").or_else(|_| File::open(std::env::current_exe()?));
    let mut hasher = crc32fast::Hasher::new();
    if let Ok(mut image) = image.map(BufReader::new) {
        while let Ok(bytes @ [_, ..]) = image.fill_buf() {
            hasher.update(bytes);
            let len = bytes.len();
            image.consume(len);
        }
    }
    format!("{} ({:08x})", env!("CARGO_PKG_VERSION"), hasher.finalize())
}

/// Returns a checksum of the results of the maths functions that samplers use, over many arguments.
/// Libraries that round differently should thus get different checksums.
fn maths_checksum() -> String {
    let functions =
        [f64::exp, f64::exp_m1, f64::ln, f64::ln_1p, f64::sin, f64::cos, f64::tan, f64::atan];
    let (mut hasher, mut rng) = (crc32fast::Hasher::new(), Stream::new(0, 0));
    for _ in 0..4096 {
        let (x, y) = black_box((20.0 * rng.draw_uniform(), rng.draw_uniform()));
        let results = functions.map(|function| function(x)).into_iter().chain([x.powf(y)]);
        results.for_each(|result| hasher.update(&result.to_le_bytes()));
    }
    format!("{:08x}", hasher.finalize())
}
