//! Writes a paused run to a checkpoint.
//!
//! `serde` can write some values that it cannot read. So each block is read back before it goes to the file,
//! one LP or event at a time, and a checkpoint that could not be resumed never replaces a good one.

use std::ops::Deref;
use std::path::Path;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::file::{BlockWriter, FileResult};
use super::records::{Header, Record, Records};
use super::replace::Replacement;
use crate::base::lock;
use crate::encoding::{CodingError, Decoder, mark_unread};
use crate::error::{CheckpointProblem, Error};
use crate::model::Model;
use crate::outcome::Warning;
use crate::platform::memory::growth;
use crate::run::Run;
use crate::simulation::{Fingerprint, Paused, Resumable, Standing};
use crate::worker::{Lp, protected_on_worker_stack, quietly};

/// Reads a block of records back, and marks the fields that are not read.
type ReadBack = fn(&mut Records, &mut [u8]) -> FileResult<()>;

impl<M: Model<State: Serialize, Event: Serialize>> Paused<'_, M> {
    /// Writes a checkpoint. Call it as a method: `run.save(path, model, note)`.
    ///
    /// The checkpoint replaces an earlier one at `path` only once it is whole and on disk. If this run did not
    /// write or resume that earlier one, it is kept as `PATH.old-1` or under the next free number, with a
    /// [warning](Warning::CheckpointKept). A clone or a branch may replace whatever its parent could.
    ///
    /// The model itself is not in the file. `model` is a name for it, which
    /// [`Checkpoint::open`](crate::Checkpoint::open) checks, and `note` is the place for whatever it takes to
    /// build the model again.
    ///
    /// If the states and events are `Deserialize` too, the method reads the checkpoint back, and refuses one that
    /// could not be resumed. The form `Paused::save(&run, ..)` cannot make that check.
    ///
    /// # Errors
    /// [`Error::Checkpoint`]. The run is unharmed.
    pub fn save(this: &Self, path: impl AsRef<Path>, model: &str, note: &str) -> Result<(), Error> {
        Standing::save(this, path, model, note)
    }
}

// Reading back needs `Deserialize`, but version 0.1.1 saved types without it, and such programs must keep compiling.
// Stable Rust can only choose between two bounds while it looks for a method. So the function above has no `self`,
// and a method call goes on through these two steps of `Deref` to the first `save` whose bounds hold.
#[doc(hidden)]
impl<'m, M: Model> Deref for Paused<'m, M> {
    type Target = Resumable<'m, M>;

    fn deref(&self) -> &Self::Target {
        &self.resumable
    }
}

impl<'m, M: Model> Deref for Resumable<'m, M> {
    type Target = Standing<'m, M>;

    fn deref(&self) -> &Self::Target {
        &self.standing
    }
}

impl<M> Resumable<'_, M>
where
    M: Model<State: Serialize + DeserializeOwned, Event: Serialize + DeserializeOwned>,
{
    /// See [`Paused::save`].
    pub fn save(&self, path: impl AsRef<Path>, model: &str, note: &str) -> Result<(), Error> {
        save(self, path.as_ref(), model, note, read_back::<M::State, M::Event>)
    }
}

impl<M: Model<State: Serialize, Event: Serialize>> Standing<'_, M> {
    /// See [`Paused::save`].
    pub fn save(&self, path: impl AsRef<Path>, model: &str, note: &str) -> Result<(), Error> {
        save(self, path.as_ref(), model, note, |_, _| Ok(()))
    }
}

fn save<M: Model<State: Serialize, Event: Serialize>>(
    standing: &Standing<M>,
    path: &Path,
    model: &str,
    note: &str,
    read_back: ReadBack,
) -> Result<(), Error> {
    let (run, simulation) = (standing.run()?, &standing.simulation);
    run.state.join("save", &[])?;
    let (model, note) = (model.to_owned(), note.to_owned());
    let header = Header { model, note, lp_count: run.state.plan.lp_count, cut: run.state.cut };
    let written = protected_on_worker_stack(run.state.plan.memory_plan, || {
        write(path, &header, run, read_back)
    })?;
    let commit = |(file, new): (Replacement, Fingerprint)| {
        let (mut own, target) = (lock(&standing.own_files), file.target.clone());
        let kept = file.commit(|old| {
            simulation.setup.settings.overwrites_checkpoints
                || old.is_some_and(|old| old == new || own.contains(old))
        })?;
        own.written.insert(target, new);
        Ok(kept)
    };
    let kept = written.map_or(Ok(None), commit).map_err(|it: CheckpointProblem| it.at(path));
    if let Some(kept) = run.state.agree(kept)? {
        simulation.setup.listener.tell(&Warning::CheckpointKept { path: path.to_owned(), kept });
    }
    Ok(())
}

/// Across ranks, the first writes the file and the others send it their parts.
fn write<S: Serialize, E: Serialize>(
    path: &Path,
    header: &Header,
    run: &Run<S, E>,
    read_back: ReadBack,
) -> Result<Option<(Replacement, Fingerprint)>, Error> {
    let here = |problem: CheckpointProblem| problem.at(path);
    let mut records = Records::new(header.lp_count);
    let mut check = |block: &mut [u8]| read_back(&mut records, block);
    let begin = || {
        let mut writer = BlockWriter::new(Replacement::begin(path)?)?;
        writer.add(header, &mut |_| Ok(()))?;
        writer.end_block(&mut |_| Ok(())).map(|()| writer)
    };
    let mut writer =
        run.state.agree((run.state.plan.rank == 0).then(begin).transpose().map_err(here))?;
    run.each_lp(&mut |Lp { rng, sends, executed, state, .. }| {
        let record = (&rng, sends, executed, state);
        writer.iter_mut().try_for_each(|it| it.add(&record, &mut check)).map_err(here)
    })?;
    run.each_event(&mut |event| {
        let record = (event.key, event.to, event.tag.is_timer(), &*event.payload);
        writer.iter_mut().try_for_each(|it| it.add(&record, &mut check)).map_err(here)
    })?;
    run.state.agree(
        quietly(|| writer.map(|it| it.finish(&mut check)).transpose().map_err(here)).flatten(),
    )
}

fn read_back<S: DeserializeOwned, E: DeserializeOwned>(
    records: &mut Records,
    block: &mut [u8],
) -> FileResult<()> {
    growth::expect_decoding(block.len());
    let mut decoder = Decoder::noting_unread(block);
    while !decoder.is_done() {
        let _: Record<S, E> = records.next(&mut decoder).map_err(|error| match error {
            CodingError::Damaged => {
                CodingError::Unserialisable("its `Serialize` writes no whole value".to_owned())
            }
            other => CodingError::Unserialisable(format!("it could not be read back: {other}")),
        })?;
    }
    let unread = decoder.into_unread();
    mark_unread(block, &unread);
    Ok(())
}
