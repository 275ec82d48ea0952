//! The builder that sets a run up.

use std::fmt::Display;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use super::setup::Setup;
use crate::base::{StopHandle, Time};
use crate::cluster::Codings;
use crate::control::Emission;
use crate::error::Error;
use crate::model::{Audience, Model, Output, OutputOrder, Reversible};
use crate::outcome::{Listener, Warning};
use crate::run::{MakeWorkers, Sink, copying, workers};
use crate::settings::{
    Balance, ByteSize, Emulation, Engine, Gvt, GvtInterval, LvtProfile, Mapping, Pin, Throttle,
};
use crate::worker::{RoundTrip, UndoLog, round_trip};

/// A model and the settings to run it with. Only the end time and the seed affect the result.
#[must_use]
pub struct Simulation<'m, M: Model> {
    pub(crate) model: &'m M,
    pub(crate) setup: Setup,
    /// How its states and events are encoded, if it has a cluster.
    pub(super) codings: Option<Codings<M::State, M::Event>>,
    /// Its engines, which save states by copying them.
    pub(super) copying: MakeWorkers<M>,
    pub(super) undo: Option<UndoSupport<M>>,
}

/// The entry points that need `M: Reversible`, captured where that is known.
pub(super) struct UndoSupport<M: Model> {
    pub workers: MakeWorkers<M>,
    pub round_trip: RoundTrip<M>,
}

impl<M: Model> Clone for Simulation<'_, M> {
    fn clone(&self) -> Self {
        Self {
            model: self.model,
            setup: self.setup.clone(),
            codings: self.codings,
            copying: self.copying,
            undo: self.undo.as_ref().map(|undo| UndoSupport { ..*undo }),
        }
    }
}

impl<'m, M: Model> Simulation<'m, M> {
    /// A run that [tunes itself](Self::self_tuning), with seed 1, until no event remains.
    ///
    /// The engines are compiled for a model in the crate that calls this, which takes some seconds. A crate of models
    /// can spare its users that, with a function that returns the simulation.
    pub fn new(model: &'m M) -> Self {
        Self { model, setup: Setup::default(), codings: None, copying: copying::<M>(), undo: None }
    }

    /// Executes only the events before `time`.
    pub fn end(mut self, time: f64) -> Self {
        self.setup.settings.end = Some(time);
        self
    }

    /// Seeds every LP's random stream.
    pub fn seed(mut self, seed: u64) -> Self {
        self.setup.settings.seed = Some(seed);
        self
    }

    /// Chooses the engine.
    pub fn engine(mut self, engine: Engine) -> Self {
        self.setup.settings.engine = Some(engine);
        self
    }

    /// Sets the number of workers, from 1 to [`MAX_THREADS`](crate::limits::MAX_THREADS).
    pub fn threads(mut self, threads: usize) -> Self {
        self.setup.settings.threads = Some(threads);
        self
    }

    /// Says whether the run may change how many workers are active, down to one with no history,
    /// and which LPs they have. [`threads`](Self::threads) is then the most that it may use.
    ///
    /// Unless this is called, a run tunes itself if it names no engine, thread count, GVT setting,
    /// throttle, pinning, mapping, balance, LVT profile or emulated machine. Any of those is obeyed in either case.
    pub fn self_tuning(mut self, tunes: bool) -> Self {
        self.setup.settings.self_tuning = Some(tunes);
        self
    }

    /// Chooses the optimistic engine's GVT algorithm.
    pub fn gvt(mut self, gvt: Gvt) -> Self {
        self.setup.settings.gvt = Some(gvt);
        self
    }

    /// Sets how often the optimistic engine computes GVT.
    pub fn gvt_interval(mut self, interval: GvtInterval) -> Self {
        self.setup.settings.gvt_interval = Some(interval);
        self
    }

    /// Sets the efficiency so far (0.8 by default) below which [`Gvt::Controlled`] adds barriers.
    pub fn efficiency_threshold(mut self, threshold: f64) -> Self {
        self.setup.settings.efficiency_threshold = Some(threshold);
        self
    }

    /// Chooses what bounds optimism.
    pub fn throttle(mut self, throttle: Throttle) -> Self {
        self.setup.settings.throttle = Some(throttle);
        self
    }

    /// Chooses the workers' CPUs. The calling thread's affinity never changes.
    pub fn pin(mut self, pin: Pin) -> Self {
        self.setup.settings.pin = Some(pin);
        self
    }

    /// Chooses the workers of the LPs that [`Model::worker_of`] does not place.
    pub fn mapping(mut self, mapping: Mapping) -> Self {
        self.setup.settings.mapping = Some(mapping);
        self
    }

    /// Chooses whether LPs move between workers.
    pub fn balance(mut self, balance: Balance) -> Self {
        self.setup.settings.balance = Some(balance);
        self
    }

    /// Bounds the memory of LPs, events and history. The default is 60% of what the machine, the
    /// cgroup and the process's limits leave available.
    pub fn memory_limit(mut self, limit: ByteSize) -> Self {
        self.setup.settings.memory_limit = Some(limit);
        self
    }

    /// Chooses whose local virtual times each round summarises.
    pub fn lvt_profile(mut self, profile: LvtProfile) -> Self {
        self.setup.settings.lvt_profile = Some(profile);
        self
    }

    /// Runs on an emulated machine, where each of the [`threads`](Self::threads) has a core and a
    /// virtual clock. The result is the same as on the real one. Every time and rate is then that
    /// clock's: an estimate, and the same on every run with the same costs, seed and memory limit.
    ///
    /// All workers share one real thread, so a handler must never wait for another LP's.
    pub fn emulate(mut self, machine: Emulation) -> Self {
        self.setup.settings.emulation = Some(machine);
        self
    }

    /// Says whether to record what each worker does when, as its [`trace`](crate::WorkerStats::trace). That takes at
    /// most 600 KiB for each worker, however long the run.
    pub fn trace(mut self, is_traced: bool) -> Self {
        self.setup.settings.is_traced = is_traced;
        self
    }

    /// Lets `handle` stop the run.
    pub fn stop_handle(mut self, handle: StopHandle) -> Self {
        self.setup.stop = handle;
        self
    }

    /// Stops the run as a [`StopHandle`] would, once a call that runs it has taken this long.
    pub fn wall_limit(mut self, limit: Duration) -> Self {
        self.setup.settings.wall_limit = Some(limit);
        self
    }

    /// Says whether [`save`](crate::Paused::save) replaces another run's checkpoint. By default it keeps that
    /// under another name.
    pub fn overwrite_checkpoints(mut self, overwrites: bool) -> Self {
        self.setup.settings.overwrites_checkpoints = overwrites;
        self
    }

    /// Passes `listener` each value that a committed event has [emitted](crate::Context::emit), exactly
    /// once, on the thread that runs the simulation. Workers wait for a listener that cannot keep up. If
    /// it fails, so does the run, with [`Error::Output`]. Clones and branches share it.
    pub fn on_output<T: 'static, E: Display>(
        mut self,
        order: OutputOrder,
        mut listener: impl FnMut(Output<T>) -> Result<(), E> + Send + 'static,
    ) -> Self {
        let take = move |seed, outputs: &mut dyn Iterator<Item = Emission>| {
            for Emission { key, lp, value } in outputs {
                let value = value.downcast().expect("`emit` has checked the type");
                listener(Output { lp, time: Time::new(key.time()), value, seed })
                    .map_err(|error| Error::Output(error.to_string()))?;
            }
            Ok(())
        };
        let (audience, take) = (Audience::of::<T>(), Arc::new(Mutex::new(take)));
        self.setup.sink = Some(Sink { audience, order, take });
        self
    }

    /// Passes each warning to `listener` as soon as it arises, on the calling thread. They are also
    /// in the run's [statistics](crate::Stats::warnings). With no listener, only
    /// [`Warning::TimeStandsStill`] and [`Warning::CheckpointKept`] are printed, to standard error.
    pub fn on_warning(mut self, listener: impl Fn(&Warning) + Send + Sync + 'static) -> Self {
        self.setup.listener = Listener::new(listener);
        self
    }

    /// Rolls back with the model's undo records, instead of with copies of its states.
    pub fn undo_records(mut self) -> Self
    where
        M: Reversible,
    {
        let workers = workers::<M, UndoLog>;
        self.undo = Some(UndoSupport { workers, round_trip: round_trip::<M, UndoLog> });
        self
    }
}
