//! Disturbances and private parts that only tests ask for.

use std::thread;

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::base::LpId;
use crate::cluster::{Cluster, loopback};
use crate::encoding::{Decoder, Encoder};
use crate::error::{CheckpointProblem, Error};
use crate::event::Key;
use crate::model::Model;
use crate::outcome::{Stats, Status};
use crate::simulation::{Paused, Simulation};

/// Gives an emulated machine jitter and stalls, which the `seed` replays exactly.
pub fn jitter<M: Model>(mut simulation: Simulation<M>, seed: u64) -> Simulation<M> {
    simulation.setup.settings.jitter = Some(seed);
    simulation
}

/// Makes a run that tunes itself change its number of workers every so many `rounds`.
pub fn restless<M: Model>(mut simulation: Simulation<M>, rounds: usize) -> Simulation<M> {
    simulation.setup.settings.forced_resize_period = Some(rounds);
    simulation.self_tuning(true)
}

/// Makes a lone worker change every few rounds between running in order and running ticks, however small
/// those are, and makes every worker commit between rounds at each chance.
pub fn eager<M: Model>(mut simulation: Simulation<M>) -> Simulation<M> {
    simulation.setup.settings.forces_rare_paths = true;
    simulation
}

/// The name of each path that a tick can take, and how often the run has taken it.
pub fn tick_paths(stats: &Stats) -> [(&'static str, u64); 9] {
    let total = &stats.total;
    [
        ("whole", total.ticks_whole),
        ("split", total.ticks_split),
        ("sorted", total.ticks_sorted),
        ("grouped", total.ticks_grouped),
        ("resumed", total.passes_resumed),
        ("evicted", total.evicted),
        ("deferred", total.deferred),
        ("timer skipped", total.timers_skipped),
        ("committed early", total.early_collections),
    ]
}

/// Pauses within the instant `time`, before the events of this depth and sender, as a stop may have to.
///
/// # Errors
/// As for [`Paused::advance`].
pub fn advance_within<M: Model>(
    run: &mut Paused<M>,
    time: f64,
    depth: u32,
    sender: LpId,
) -> Result<Status, Error> {
    run.advance_until(Key::new(time, depth, 0, sender, 0), None, None)
}

/// Runs `work` on a thread for each of so many `ranks`, which are joined without MPI, under delays that follow
/// from the `seed`.
pub fn on_ranks<T: Send>(ranks: usize, seed: u64, work: impl Fn(&Cluster) -> T + Sync) -> Vec<T> {
    thread::scope(|scope| {
        let (work, transports) = (&work, loopback::connect(ranks, seed).enumerate());
        let start = |(rank, transport)| {
            scope.spawn(move || {
                work(&Cluster::new(Box::new(transport), rank, ranks).expect("the ranks are alike"))
            })
        };
        let threads: Vec<_> = transports.map(start).collect();
        threads
            .into_iter()
            .map(|thread| thread.join().unwrap_or_else(|it| std::panic::resume_unwind(it)))
            .collect()
    })
}

/// Encodes `value` as a checkpoint would, and decodes it as a `T`.
///
/// # Errors
/// What a checkpoint would be refused with.
pub fn recode<T: DeserializeOwned>(value: &impl Serialize) -> Result<T, CheckpointProblem> {
    let mut encoder = Encoder::default();
    encoder.value(value)?;
    Ok(Decoder::new(&encoder.block).value()?)
}
