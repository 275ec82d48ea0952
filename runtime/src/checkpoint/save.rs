//! This module writes a paused run to a checkpoint.
//!
//! `serde` can write some values that it cannot read. So each block is *read back* before it goes
//! to the file: its LPs and events are decoded one at a time, and dropped. A checkpoint that could
//! not be resumed thus never replaces a good one. Reading back also finds the fields that a type
//! writes but does not read, which have to be [marked](mark_unread).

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

/// A function that reads a block of records back, and marks the fields that are not read. It does
/// nothing for a model whose types do not implement `Deserialize`.
type ReadBack = fn(&mut Records, &mut [u8]) -> FileResult<()>;

impl<M: Model<State: Serialize, Event: Serialize>> Paused<'_, M> {
    /// Writes the run to a checkpoint file at `path`. Call it as a method:
    /// `run.save(path, model, note)`.
    ///
    /// The new checkpoint replaces an earlier one at `path` only once it is complete and on disk.
    /// If this run neither wrote the earlier checkpoint nor was resumed from it, the earlier
    /// checkpoint is kept as `PATH.old-1`, or under the next free number, with a
    /// [warning](Warning::CheckpointKept). A clone or a branch may replace any checkpoint that its
    /// parent could. [`overwrite_checkpoints`](crate::Simulation::overwrite_checkpoints) allows any
    /// checkpoint to be replaced.
    ///
    /// The file does not contain the model itself. `model` is a name for the model, which
    /// [`Checkpoint::open`](crate::Checkpoint::open) checks. `note` is free text, in which you can
    /// store whatever you need to build the model again.
    ///
    /// If the states and events also implement `Deserialize`, the method decodes what it writes,
    /// and fails if the checkpoint could not be resumed. A call in the form
    /// `Paused::save(&run, ..)` cannot make this check.
    ///
    /// # Errors
    /// [`Error::Checkpoint`] if the checkpoint cannot be written. The run is unharmed, and can go
    /// on.
    pub fn save(this: &Self, path: impl AsRef<Path>, model: &str, note: &str) -> Result<(), Error> {
        Standing::save(this, path, model, note)
    }
}

// Reading back needs `Deserialize`, but version 0.1.1 could save types without it, and programs
// that do so must keep compiling. Stable Rust can only choose between two sets of bounds during
// method lookup. So `Paused::save` takes no `self`, which makes method lookup pass over it. The
// call `run.save(..)` then follows `Deref` to `Resumable::save`, which reads back. If the bounds of
// that method do not hold, the call follows `Deref` again to `Standing::save`, which does not read
// back.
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

/// Writes the checkpoint to a partial file, and then gives that file the name `path`. Across ranks,
/// every rank must make this call.
fn save<M: Model<State: Serialize, Event: Serialize>>(
    standing: &Standing<M>,
    path: &Path,
    model: &str,
    note: &str,
    read_back: ReadBack,
) -> Result<(), Error> {
    let (run, simulation) = (standing.run()?, &standing.simulation);
    run.state.begin_collective_call("save", &[])?;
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

/// Writes the header, the LPs and the pending events to a partial file beside `path`. Across ranks,
/// only rank 0 writes. The other ranks send it their LPs and events, and return `None`.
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

/// The [`ReadBack`] for states of type `S` and events of type `E`.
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
