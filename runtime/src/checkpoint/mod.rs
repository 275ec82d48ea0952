//! A paused run on disk.
//!
//! The [`file`] is a series of checksummed blocks: the header, the LPs by id, and the pending events in any
//! order. Each block is [encoded](crate::encoding) by itself, so one at a time is in memory.

mod file;

use std::fs::File;
use std::io::{self, BufReader};
use std::path::{Path, PathBuf};

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::encoding::{Decoder, Flaw};
use crate::engine::{Cut, Loader, Lp, Run, sheltered};
use crate::error::{CheckpointProblem, Error};
use crate::event::Key;
use crate::model::{LpId, Model, Stream, Time};
use crate::paused::Paused;
use crate::simulation::Simulation;
use file::{Reader, Replacement, Writer};

type Checked<T> = Result<T, CheckpointProblem>;

impl From<io::Error> for CheckpointProblem {
    fn from(error: io::Error) -> Self {
        Self::Io(error.to_string())
    }
}

impl From<Flaw> for CheckpointProblem {
    fn from(flaw: Flaw) -> Self {
        match flaw {
            Flaw::Damaged => Self::Damaged,
            Flaw::OtherLayout(how) => Self::OtherLayout(how),
            Flaw::Unserialisable(why) => Self::Unserialisable(why),
        }
    }
}

impl CheckpointProblem {
    fn at(self, path: &Path) -> Error {
        Error::Checkpoint { path: path.to_owned(), problem: self }
    }
}

#[derive(serde::Serialize, serde::Deserialize)]
struct Header {
    model: String,
    note: String,
    lp_count: u32,
    cut: Cut,
}

/// An open checkpoint, whose LPs and events are still to be read by [`Simulation::resume`].
pub struct Checkpoint {
    path: PathBuf,
    header: Header,
    reader: Reader<BufReader<File>>,
}

impl Checkpoint {
    /// Opens what was [saved](Paused::save) at `path`, under the name of this `model`.
    ///
    /// # Errors
    /// [`Error::Checkpoint`].
    pub fn open(path: impl AsRef<Path>, model: &str) -> Result<Self, Error> {
        let path = path.as_ref();
        let open = || {
            let mut reader = Reader::new(BufReader::new(File::open(path)?))?;
            let header = Decoder::new(reader.block()?).value::<Header>();
            let header = header.map_err(|_| CheckpointProblem::Damaged)?;
            if header.model != model {
                return Err(CheckpointProblem::OtherModel(header.model));
            } else if !(0.0..f64::INFINITY).contains(&header.cut.position.time()) {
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
        let (Header { lp_count, cut, .. }, mut lps) = (&self.header, 0);
        let here = |problem: CheckpointProblem| problem.at(&self.path);
        while let block @ [_, ..] = self.reader.block().map_err(here)? {
            let mut decoder = Decoder::new(block);
            while !decoder.is_done() {
                if lps < *lp_count {
                    let (rng, sends, executed, state): (Stream, _, _, _) =
                        decoder.value().map_err(|flaw| here(flaw.into()))?;
                    loader.lp(
                        LpId(lps),
                        Lp { rng, sends, executed, latest: 0, state, journal: () },
                    )?;
                    lps += 1;
                    continue;
                }
                let (key, to, is_timer, payload): (Key, LpId, _, _) =
                    decoder.value().map_err(|flaw| here(flaw.into()))?;
                let has_sender = key.sender().0 < *lp_count || key.sender() == LpId::OUTSIDE;
                if !(has_sender && to.0 < *lp_count && (cut.position..Key::NEVER).contains(&key)) {
                    return Err(here(CheckpointProblem::Damaged));
                }
                loader.event(key, to, payload, is_timer)?;
            }
        }
        let is_whole = lps == *lp_count && self.reader.is_at_end().map_err(here)?;
        if is_whole { Ok(()) } else { Err(here(CheckpointProblem::Damaged)) }
    }
}

impl std::fmt::Debug for Checkpoint {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Checkpoint").field("path", &self.path).field("time", &self.time()).finish()
    }
}

impl<M: Model<State: Serialize, Event: Serialize>> Paused<'_, M> {
    /// Writes a checkpoint, which replaces an earlier one at `path` only once it is whole and on disk.
    ///
    /// The model itself is not in it. `model` is a name for that, which [`Checkpoint::open`] checks, and `note`
    /// is the place for whatever it takes to build it again.
    ///
    /// # Errors
    /// [`Error::Checkpoint`]. The run is unharmed.
    pub fn save(&self, path: impl AsRef<Path>, model: &str, note: &str) -> Result<(), Error> {
        let (path, run) = (path.as_ref(), self.run()?);
        let (model, note) = (model.to_owned(), note.to_owned());
        let header = Header { model, note, lp_count: run.plan().lp_count, cut: run.cut() };
        sheltered::<M::State, _>(run.plan(), || write(path, &header, run))
    }
}

/// Across ranks, the first writes the file and the others send it their parts.
fn write<S: Serialize, E: Serialize>(
    path: &Path,
    header: &Header,
    run: &Run<S, E>,
) -> Result<(), Error> {
    let here = |problem: CheckpointProblem| problem.at(path);
    let begin = || {
        let mut writer = Writer::new(Replacement::begin(path)?)?;
        writer.add(header)?;
        writer.end_block().map(|()| writer)
    };
    let mut writer = run.agree((run.plan().rank == 0).then(begin).transpose().map_err(here))?;
    run.each_lp(&mut |Lp { rng, sends, executed, state, .. }| {
        writer.iter_mut().try_for_each(|it| it.add(&(&rng, sends, executed, state))).map_err(here)
    })?;
    run.each_event(&mut |event, is_timer| {
        let record = (event.key, event.to, is_timer, &*event.payload);
        writer.iter_mut().try_for_each(|it| it.add(&record)).map_err(here)
    })?;
    run.agree(writer.into_iter().try_for_each(|it| it.finish()?.commit()).map_err(here))
}

impl<'m, M: Model<State: DeserializeOwned, Event: DeserializeOwned>> Simulation<'m, M> {
    /// Reads `checkpoint`, to go on from it as a [`branch`](Paused::branch) of its run would. The engine,
    /// threads and mapping need not be those that wrote it.
    ///
    /// # Errors
    /// [`Error::Checkpoint`], and otherwise as for `branch`.
    pub fn resume(&self, mut checkpoint: Checkpoint) -> Result<Paused<'m, M>, Error> {
        let Header { cut, lp_count, .. } = checkpoint.header;
        let run = self.together(|| {
            let mut run = self.continuation(self.full_plan()?, cut, lp_count)?;
            run.load(cut, |loader| checkpoint.load(loader)).map(|()| run)
        })?;
        Ok(Paused::new(self, Ok(run)))
    }
}
