//! Writes `rounds.csv` while the run goes on, so that a run which is killed still leaves its
//! rounds.
//!
//! Normally each round is appended to the file. With `--rounds-limit`, rounds are merged in memory
//! and earlier rows keep changing, so the whole file is replaced from time to time. A pipe cannot
//! be replaced, so it gets the merged rows only at the end.

use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use warpline::StopHandle;

use super::output_file::OutputFile;
use crate::failure::{Failure, Fallible};
use crate::files;
use crate::results::rounds::{
    EXTREMES_HEADER, HEADER, MergedRounds, RoundGroup, RoundRow, WINDOW_HEADER,
};
use crate::results::window::RateWindow;

/// The shortest time between two flushes.
const FLUSH_PERIOD: Duration = Duration::from_secs(1);
/// The time between flushes is at least this many times as long as the last flush took. That keeps
/// the cost of rewriting merged rounds to about 1% of the run.
const REWRITE_COST_SHARE: u32 = 100;

pub(super) struct RoundWriter {
    path: PathBuf,
    writer: csv::Writer<OutputFile>,
    /// All rounds so far, if `--rounds-limit` was given.
    merged: Option<MergedRounds>,
    window: RateWindow,
    flush_due: Instant,
    /// The first failure to write, after which nothing more is written.
    state: Fallible,
}

fn headerless_writer<W: std::io::Write>(to: W) -> csv::Writer<W> {
    csv::WriterBuilder::new().has_headers(false).buffer_capacity(1 << 16).from_writer(to)
}

fn write_header(writer: &mut csv::Writer<impl std::io::Write>, is_merged: bool) -> csv::Result<()> {
    let extremes = EXTREMES_HEADER.split(',').filter(|_| is_merged);
    writer.write_record(HEADER.split(',').chain(extremes).chain([WINDOW_HEADER]))
}

fn write_groups(
    writer: &mut csv::Writer<impl std::io::Write>,
    merged: &MergedRounds,
) -> csv::Result<()> {
    merged
        .groups
        .iter()
        .try_for_each(|group| writer.serialize((group.row, group.extremes, group.window_rate.last)))
}

impl RoundWriter {
    /// Creates the file in `folder` and writes its header. `stop` ends any wait for a pipe's
    /// reader.
    pub fn create(folder: &Path, stop: StopHandle, limit: Option<NonZeroUsize>) -> Fallible<Self> {
        let path = folder.join(files::ROUNDS);
        let open = || -> csv::Result<_> {
            let mut writer = headerless_writer(OutputFile::create(&path, stop)?);
            write_header(&mut writer, limit.is_some())?;
            writer.flush()?;
            Ok(writer)
        };
        let writer = open().map_err(|error| Failure::cannot_write(&path, error))?;
        let (merged, flush_due) = (limit.map(MergedRounds::new), Instant::now() + FLUSH_PERIOD);
        Ok(Self { path, writer, merged, window: RateWindow::new(), flush_due, state: Ok(()) })
    }

    /// Records a round. Returns false if this write or an earlier one has failed.
    pub fn write(&mut self, row: RoundRow) -> bool {
        if self.state.is_ok() {
            self.state = self.add(row);
        }
        self.state.is_ok()
    }

    fn add(&mut self, row: RoundRow) -> Fallible {
        let window_rate = self.window.add(row.wall_seconds, row.events_committed);
        match &mut self.merged {
            Some(merged) => merged.push(RoundGroup::from(row).with_window_rate(window_rate)),
            None => self
                .writer
                .serialize((row, window_rate))
                .map_err(|error| Failure::cannot_write(&self.path, error))?,
        }
        let now = Instant::now();
        if now >= self.flush_due {
            self.flush()?;
            self.flush_due = now + FLUSH_PERIOD.max(now.elapsed() * REWRITE_COST_SHARE);
        }
        Ok(())
    }

    fn flush(&mut self) -> Fallible {
        let failed = |error: csv::Error| Failure::cannot_write(&self.path, error);
        let Some(merged) = self.merged.as_ref().filter(|_| !files::is_stream(&self.path)) else {
            return self.writer.flush().map_err(|error| failed(error.into()));
        };
        let mut whole = headerless_writer(Vec::new());
        write_header(&mut whole, true)
            .and_then(|()| write_groups(&mut whole, merged))
            .map_err(failed)?;
        let bytes = whole.into_inner().map_err(|error| failed(error.into_error().into()))?;
        files::write_through(&self.path, bytes)
    }

    /// Writes what remains and closes the file. Returns a warning if the file is a pipe whose
    /// reader did not take all the rounds.
    pub fn finish(mut self) -> Fallible<Option<String>> {
        self.state.clone().and_then(|()| self.flush())?;
        let close = || -> csv::Result<bool> {
            if let Some(merged) = self.merged.filter(|_| files::is_stream(&self.path)) {
                write_groups(&mut self.writer, &merged)?;
            }
            Ok(self.writer.into_inner().map_err(csv::IntoInnerError::into_error)?.close()?)
        };
        let is_whole = close().map_err(|error| Failure::cannot_write(&self.path, error))?;
        Ok((!is_whole)
            .then(|| format!("nobody read {}, so its last rounds are lost", self.path.display())))
    }
}
