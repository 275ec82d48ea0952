//! This benchmark compares two MPI ranks, with one worker each, against a plain sequential loop
//! over a binary heap. A *rank* is one process of a distributed run.
//!
//! The program starts itself under `mpirun` twice: once over Open MPI's shared memory, and once
//! over TCP on the loopback interface. The model is PHOLD (parallel hold), the standard synthetic
//! benchmark. Each figure is the median, over the repeats, of the ranks' event rate divided by the
//! plain loop's.

#[path = "headline/phold.rs"]
mod phold;

use std::error::Error;
use std::process::Command;

use warpline::{Cluster, Simulation};
use warpline_models::phold::{Phold, PholdConfig};

use phold::Shape;

const REPEATS: usize = 7;
const SHAPES: [(&str, Shape); 2] = [
    ("small", Shape { lps: 256, start_events: 1, remote: 0.25, lookahead: 0.1, end: 40_000.0 }),
    ("medium", Shape { lps: 8192, start_events: 1, remote: 0.25, lookahead: 0.0, end: 1200.0 }),
];

fn main() -> Result<(), Box<dyn Error>> {
    // Open MPI sets this variable in each process that `mpirun` starts.
    if std::env::var_os("OMPI_COMM_WORLD_RANK").is_some() {
        return measure(&Cluster::mpi()?);
    }
    for (name, transport) in [("shared memory", "self,vader"), ("TCP", "self,tcp")] {
        println!("{name}");
        let flags = format!(
            "-np 2 --bind-to none --mca pml ob1 --mca btl {transport} --mca btl_tcp_if_include lo --mca oob_tcp_if_include lo"
        );
        if !Command::new("mpirun")
            .args(flags.split(' '))
            .arg(std::env::current_exe()?)
            .status()?
            .success()
        {
            return Err("the launcher has failed".into());
        }
    }
    Ok(())
}

/// Measures every shape. Both ranks call this, but only rank 0 runs the plain loop and prints.
fn measure(cluster: &Cluster) -> Result<(), Box<dyn Error>> {
    for (name, shape) in SHAPES {
        let mut config = PholdConfig::default();
        (config.lps, config.remote, config.lookahead) = (shape.lps, shape.remote, shape.lookahead);
        let (model, mut ratios) = (Phold::new(config)?, Vec::new());
        for _ in 0..REPEATS {
            let plain = (cluster.rank() == 0).then(|| shape.plain_rate());
            let stats =
                Simulation::new(&model).end(shape.end).cluster(cluster).threads(1).run()?.stats;
            ratios.extend(stats.event_rate.zip(plain).map(|(rate, plain)| rate / plain));
        }
        ratios.sort_unstable_by(f64::total_cmp);
        ratios.get(REPEATS / 2).into_iter().for_each(|median| println!("  {name:8}{median:.2}"));
    }
    Ok(())
}
