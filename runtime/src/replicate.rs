//! One simulation under many seeds, a run to each core.

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

use crossbeam::channel;

use crate::engine::{Run, RunOf};
use crate::error::Error;
use crate::event::Key;
use crate::lock::lock;
use crate::model::Model;
use crate::outcome::{Outcome, Status};
use crate::paused::Paused;
use crate::plan::Settings;
use crate::settings::{ByteSize, Engine, Pin};
use crate::simulation::Simulation;

impl<M: Model> Simulation<'_, M> {
    /// Runs once with each of the `seeds`, and returns what `measure` makes of each outcome, in their order.
    /// Give those to [`Estimate::new`](crate::stats::Estimate::new) for a confidence interval.
    ///
    /// Independent runs use cores better than any engine can, so each is sequential, and as many go at once
    /// as the simulation has [`threads`](Self::threads). They divide its memory limit. A run that is
    /// interrupted is left out, with all after it.
    ///
    /// # Errors
    /// [`Error::Replication`], with the first seed whose run failed.
    pub fn replicate<T: Send>(
        &self,
        seeds: impl IntoIterator<Item = u64>,
        measure: impl Fn(Outcome<M::State>) -> T + Sync,
    ) -> Result<Vec<T>, Error> {
        replicate(self, None, &mut seeds.into_iter(), &measure)
    }
}

impl<M: Model> Paused<'_, M> {
    /// [`Simulation::replicate`], where each run is a [`branch`](Self::branch) from here. They all share this
    /// past, so an interval from them says nothing of how that might have differed.
    ///
    /// # Errors
    /// As for that.
    pub fn replicate<T: Send>(
        &self,
        seeds: impl IntoIterator<Item = u64>,
        measure: impl Fn(Outcome<M::State>) -> T + Sync,
    ) -> Result<Vec<T>, Error> {
        replicate(&self.simulation, Some(self.run()?), &mut seeds.into_iter(), &measure)
    }
}

fn replicate<M: Model, T: Send>(
    simulation: &Simulation<M>,
    source: Option<&Run<M::State, M::Event>>,
    seeds: &mut dyn Iterator<Item = u64>,
    measure: &(dyn Fn(Outcome<M::State>) -> T + Sync),
) -> Result<Vec<T>, Error> {
    let simulation = &simulation.alone();
    let whole = simulation.clone().engine(Engine::Optimistic).plan()?;
    let threads = whole.threads.min(seeds.size_hint().1.unwrap_or(usize::MAX)).max(1);
    let mut each = simulation.clone();
    let Settings { end, wall_limit, .. } = simulation.settings;
    each.settings = Settings { end, wall_limit, ..Settings::default() };
    let share = ByteSize::new(whole.usable_memory().bytes() / threads as u64);
    let each = each.engine(Engine::Sequential).pin(Pin::None).memory_limit(share);
    let (plan, goal) = (each.plan()?, each.goal(Key::NEVER, false));

    // States need not be `Sync`, so copies are made on this thread, each when another is free to run it.
    let prepare = |seed| {
        let (seeded, mut plan) = (each.clone().seed(seed), plan.clone());
        plan.seed = seed;
        match source {
            Some(source) => seeded.copy_of(source, plan),
            None => seeded.new_run(plan, None),
        }
    };
    let finish = |mut run: RunOf<M>| {
        let is_whole = run.advance(goal, each.caller(None))? != Status::Interrupted;
        is_whole.then(|| run.into_outcome().map(measure)).transpose()
    };
    let (results, is_cut_short) = (Mutex::new(Vec::new()), AtomicBool::new(false));
    thread::scope(|scope| {
        let (jobs, queue) = channel::bounded::<(usize, u64, Result<_, Error>)>(0);
        for queue in std::iter::repeat_n(queue, threads) {
            let serve = || {
                for (place, seed, run) in queue {
                    let result = run.and_then(finish);
                    is_cut_short.fetch_or(!matches!(result, Ok(Some(_))), Ordering::Relaxed);
                    lock(&results).push((place, seed, result));
                }
            };
            let builder = thread::Builder::new().stack_size(plan.provision.stack_bytes as usize);
            let refused = |error| Error::Worker(format!("cannot start a thread: {error}"));
            builder.spawn_scoped(scope, serve).map_err(refused)?;
        }
        let mut seeds = seeds.enumerate().take_while(|_| !is_cut_short.load(Ordering::Relaxed));
        // This fails only if `measure` has panicked on every thread, which the scope passes on.
        _ = seeds
            .try_for_each(|(place, seed)| jobs.send((place, seed, prepare(seed))).map_err(drop));
        Ok::<_, Error>(())
    })?;

    let mut results = std::mem::take(&mut *lock(&results));
    results.sort_unstable_by_key(|&(place, ..)| place);
    let failed = |seed, error| Error::Replication { seed, error: Box::new(error) };
    let named = results.into_iter().map(|(_, seed, result)| result.map_err(|it| failed(seed, it)));
    named.map_while(Result::transpose).collect()
}
