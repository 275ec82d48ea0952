//! Opens a checkpoint, and resumes its run.

use std::fs::File;
use std::io::BufReader;
use std::path::{Path, PathBuf};

use serde::de::DeserializeOwned;

use super::file::BlockReader;
use super::records::{Header, Record, Records};
use super::replace::Replacement;
use crate::base::{LpId, Time, lock};
use crate::encoding::Decoder;
use crate::error::{CheckpointProblem, Error};
use crate::event::Key;
use crate::model::Model;
use crate::platform::memory::growth;
use crate::run::Loader;
use crate::simulation::{Paused, Simulation};
use crate::worker::protected_on_worker_stack;

/// An open checkpoint, whose LPs and events are still to be read by [`Simulation::resume`].
pub struct Checkpoint {
    path: PathBuf,
    header: Header,
    reader: BlockReader<BufReader<File>>,
}

impl Checkpoint {
    /// Opens what was [saved](Paused::save) at `path`, under the name of this `model`.
    ///
    /// # Errors
    /// [`Error::Checkpoint`].
    pub fn open(path: impl AsRef<Path>, model: &str) -> Result<Self, Error> {
        let checkpoint = Self::open_any(path)?;
        if checkpoint.model() == model {
            return Ok(checkpoint);
        }
        Err(CheckpointProblem::OtherModel(checkpoint.header.model).at(&checkpoint.path))
    }

    /// Opens what was saved at `path`, whichever [`model`](Self::model) that is from.
    ///
    /// # Errors
    /// [`Error::Checkpoint`].
    pub fn open_any(path: impl AsRef<Path>) -> Result<Self, Error> {
        let path = path.as_ref();
        let open = || {
            let mut reader = BlockReader::new(BufReader::new(File::open(path)?))?;
            let header = Decoder::new(reader.block()?).value::<Header>();
            let header = header.map_err(|_| CheckpointProblem::Damaged)?;
            if !(0.0..f64::INFINITY).contains(&header.cut.position.time()) {
                return Err(CheckpointProblem::Damaged);
            }
            Ok(Self { path: path.to_owned(), header, reader })
        };
        open().map_err(|problem| problem.at(path))
    }

    /// Checks that one could be saved at `path`, so that a long run need not find out at its end.
    ///
    /// # Errors
    /// [`Error::Checkpoint`].
    pub fn check_writable(path: impl AsRef<Path>) -> Result<(), Error> {
        Replacement::begin(path.as_ref()).map(drop).map_err(|problem| problem.at(path.as_ref()))
    }

    /// Reads the rest of the file, and checks that it is whole and undamaged. That needs no model.
    ///
    /// # Errors
    /// [`Error::Checkpoint`].
    pub fn check_whole(mut self) -> Result<(), Error> {
        let mut read = || {
            while !self.reader.block()?.is_empty() {}
            self.reader.is_at_end()?.then_some(()).ok_or(CheckpointProblem::Damaged)
        };
        read().map_err(|problem| problem.at(&self.path))
    }

    /// The name of the model that it was saved under.
    pub fn model(&self) -> &str {
        &self.header.model
    }

    /// The number of its LPs.
    pub fn lp_count(&self) -> usize {
        self.header.lp_count as usize
    }

    /// The version of its file's format.
    pub fn format_version(&self) -> u32 {
        self.reader.version
    }

    /// Whether some events at its [`time`](Self::time) had run, because a stop could not wait for the rest.
    pub fn is_within_instant(&self) -> bool {
        !self.header.cut.position.begins_instant()
    }

    /// The note that it was saved with.
    pub fn note(&self) -> &str {
        &self.header.note
    }

    /// The time that its run had reached.
    pub fn time(&self) -> Time {
        Time::new(self.header.cut.position.time())
    }

    /// Its run's seed.
    pub fn seed(&self) -> u64 {
        self.header.cut.seed
    }

    /// The events that its run had committed since time 0.
    pub fn events_committed(&self) -> u64 {
        self.header.cut.committed
    }

    fn load<S: DeserializeOwned, E: DeserializeOwned>(
        &mut self,
        loader: &mut Loader<S, E>,
    ) -> Result<(), Error> {
        let Header { lp_count, cut, .. } = self.header;
        let (mut records, here) =
            (Records::new(lp_count), |it: CheckpointProblem| it.at(&self.path));
        while let block @ [_, ..] = self.reader.block().map_err(here)? {
            growth::expect_decoding(block.len());
            let mut decoder = Decoder::new(block);
            while !decoder.is_done() {
                match records.next(&mut decoder).map_err(|error| here(error.into()))? {
                    Record::Lp(id, lp) => loader.lp(id, lp)?,
                    Record::Event { key, to, is_timer, payload } => {
                        let has_sender = key.sender().0 < lp_count || key.sender() == LpId::OUTSIDE;
                        let is_to_come = (cut.position..Key::NEVER).contains(&key);
                        if !(has_sender && to.0 < lp_count && is_to_come) {
                            return Err(here(CheckpointProblem::Damaged));
                        }
                        loader.event(key, to, payload, is_timer)?;
                    }
                }
            }
        }
        let is_whole = records.has_all_lps() && self.reader.is_at_end().map_err(here)?;
        if is_whole { Ok(()) } else { Err(here(CheckpointProblem::Damaged)) }
    }
}

impl std::fmt::Debug for Checkpoint {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Checkpoint").field("path", &self.path).field("time", &self.time()).finish()
    }
}

impl<'m, M: Model<State: DeserializeOwned, Event: DeserializeOwned>> Simulation<'m, M> {
    /// Reads `checkpoint`, to go on from it as a [`branch`](Paused::branch) of its run would. The engine,
    /// threads and mapping need not be those that wrote it.
    ///
    /// # Errors
    /// [`Error::Checkpoint`], and otherwise as for `branch`.
    pub fn resume(&self, mut checkpoint: Checkpoint) -> Result<Paused<'m, M>, Error> {
        let Header { cut, lp_count, .. } = checkpoint.header;
        let run = self.together("resume", || {
            let mut run = self.continuation(self.full_plan()?, cut, lp_count)?;
            protected_on_worker_stack(run.state.plan.memory_plan, || {
                run.load(cut, |loader| checkpoint.load(loader))
            })
            .map(|()| run)
        })?;
        let paused = Paused::new(self, Ok(run));
        lock(&paused.own_files).resumed = Some(checkpoint.reader.fingerprint);
        Ok(paused)
    }
}
