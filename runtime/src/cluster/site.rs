//! What the ranks find out about each other when they meet.

use std::fs::{self, File};
use std::hint::black_box;
use std::io::{BufRead, BufReader};
use std::sync::OnceLock;

use super::Cluster;
use crate::error::Error;
use crate::model::Stream;
use crate::placement::Topology;
use crate::plan::Site;

/// Refuses ranks that could compute different results, and says what this one shares with others.
pub(super) fn survey(cluster: &Cluster) -> Result<Site, Error> {
    static BUILD: OnceLock<String> = OnceLock::new();
    cluster.insist_on(
        "Cluster::mpi",
        &[("build", BUILD.get_or_init(build).clone()), ("maths library", maths())],
    )?;

    let topology = Topology::detect();
    let cpus: Vec<usize> = topology.cpus().iter().map(|cpu| cpu.id).collect();
    let all = cluster.all_gather(&(host(), cpus))?;
    let (rank, own) = (cluster.rank(), &all[cluster.rank()]);
    let mut site = cluster.site;
    site.on_host = all.iter().filter(|other| other.0 == own.0).count();
    site.on_cpus = all.iter().filter(|&other| other == own).count();
    site.place = all[..rank].iter().filter(|&other| other == own).count();
    let cores = topology.share(site.place, site.on_cpus).usable_cores();
    site.fewest_cores = cluster.all_gather(&cores)?.into_iter().min();
    Ok(site)
}

/// Containers on one kernel share its cores and memory, whatever their names.
fn host() -> String {
    let name = || std::env::var("HOSTNAME").or_else(|_| std::env::var("COMPUTERNAME"));
    fs::read_to_string("/proc/sys/kernel/random/boot_id").ok().or(name().ok()).unwrap_or_default()
}

/// A checksum of the running program, or just its version if that cannot be read.
fn build() -> String {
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

/// A checksum of what the functions that samplers use give for many arguments.
fn maths() -> String {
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
