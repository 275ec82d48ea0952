//! This benchmark measures what it costs to pause a run, and to write and read a checkpoint.
//!
//! For scale, a pause is compared with one round of computing global virtual time (GVT), and a
//! checkpoint is compared with executing ten events for each logical process (LP). The model is
//! PHOLD (parallel hold), the standard synthetic benchmark. Each figure is the median of five
//! measurements.

use std::time::Instant;

use warpline::{Checkpoint, Engine, Error, Gvt, GvtInterval, Simulation};
use warpline_models::phold::{Phold, PholdConfig};

/// The number of pauses over which the cost of one pause is averaged.
const PAUSES: u32 = 2000;

fn phold(lps: usize) -> Phold {
    let mut config = PholdConfig::default();
    config.lps = lps;
    Phold::new(config).expect("the defaults are valid")
}

/// Runs `work`, and returns the seconds that it took together with its result.
fn timed<T>(work: impl FnOnce() -> Result<T, Error>) -> Result<(f64, T), Error> {
    let started = Instant::now();
    work().map(|result| (started.elapsed().as_secs_f64(), result))
}

/// Calls `measure` five times, and returns the median of each of the `N` figures.
fn medians<const N: usize>(
    mut measure: impl FnMut() -> Result<[f64; N], Error>,
) -> Result<[f64; N], Error> {
    let mut samples = (0..5).map(|_| measure()).collect::<Result<Vec<_>, _>>()?;
    Ok(std::array::from_fn(|at| {
        samples.sort_by(|a, b| a[at].total_cmp(&b[at]));
        samples[2][at]
    }))
}

/// Returns the seconds that each pause adds to a run, with about 2000 events between two pauses. It
/// advances by the same virtual time first without pauses and then with them, and compares the two.
fn pause_seconds(simulation: &Simulation<Phold>, lps: usize) -> Result<f64, Error> {
    let step = 2000.0 / lps as f64;
    let mut run = simulation.start()?;
    run.advance(1.0)?;
    let from = run.now().as_f64();
    let (unbroken, _) = timed(|| run.advance(from + step * f64::from(PAUSES)))?;
    let from = run.now().as_f64();
    let steps =
        || (1..=PAUSES).try_for_each(|pause| run.advance(from + step * f64::from(pause)).map(drop));
    Ok((timed(steps)?.0 - unbroken) / f64::from(PAUSES))
}

fn main() -> Result<(), Error> {
    for lps in [1 << 13, 1 << 20] {
        let model = phold(lps);
        let (one, two) = (
            Simulation::new(&model).engine(Engine::Sequential),
            Simulation::new(&model).threads(2),
        );
        let [alone, paired, wait_free, barrier] = medians(|| {
            let latency = |simulation: Simulation<Phold>| -> Result<f64, Error> {
                let stats = simulation.end(4e6 / lps as f64).run()?.stats;
                Ok(stats.round_latency_seconds.map_or(f64::NAN, |latency| latency.p50))
            };
            let stopping = two.clone().gvt(Gvt::Barrier).gvt_interval(GvtInterval::Events(1000));
            Ok([
                pause_seconds(&one, lps)?,
                pause_seconds(&two, lps)?,
                latency(two.clone())?,
                latency(stopping)?,
            ]
            .map(|it| it * 1e6))
        })?;
        println!("{lps} LPs: a pause takes {alone:.0} µs on one worker, and {paired:.0} µs on two");
        println!(
            "  a round on two takes {wait_free:.0} µs wait-free, and {barrier:.0} µs at a barrier"
        );
    }

    let (model, folder) =
        (phold(1 << 20), tempfile::tempdir().expect("there is a temporary folder"));
    let (simulation, path) = (
        Simulation::new(&model).threads(2).overwrite_checkpoints(true),
        folder.path().join("checkpoint"),
    );
    let [events, write, read] = medians(|| {
        let mut run = simulation.start()?;
        let (events, _) = timed(|| run.advance(10.0))?;
        let (write, ()) = timed(|| run.save(&path, "phold", ""))?;
        drop(run);
        Ok([events, write, timed(|| simulation.resume(Checkpoint::open(&path, "phold")?))?.0])
    })?;
    println!(
        "2^20 LPs on two workers: 10 events each take {events:.2} s, a checkpoint {write:.2} s to write and {read:.2} s to read"
    );
    Ok(())
}
