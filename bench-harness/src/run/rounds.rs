//! `rounds.csv`: one row for each GVT round, streamed out and streamed back in.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};
use warpline::{Round, StopHandle};

use super::stream::Stream;
use crate::failure::{Failure, Fallible};
use crate::files;

const FLUSH_PERIOD: Duration = Duration::from_secs(1);

#[derive(Serialize, Deserialize)]
pub(crate) struct Row {
    pub round: u64,
    pub wall_seconds: f64,
    pub gvt: f64,
    pub events_committed: u64,
    pub events_processed: u64,
    pub events_rolled_back: u64,
    pub event_rate: Option<f64>,
    pub efficiency: Option<f64>,
    pub lvt_min: Option<f64>,
    pub lvt_mean: Option<f64>,
    pub lvt_max: Option<f64>,
    pub lvt_stddev: Option<f64>,
    pub synchronous: u8,
    /// Files of the first release lack this and the next.
    #[serde(default)]
    pub workers_active: Option<usize>,
    #[serde(default)]
    pub emulated: u8,
}

impl From<&Round> for Row {
    fn from(round: &Round) -> Self {
        Self {
            round: round.round,
            wall_seconds: round.wall_seconds,
            gvt: round.gvt,
            events_committed: round.events_committed,
            events_processed: round.events_processed,
            events_rolled_back: round.events_rolled_back,
            event_rate: round.event_rate,
            efficiency: round.efficiency,
            lvt_min: round.lvt.map(|lvt| lvt.min),
            lvt_mean: round.lvt.map(|lvt| lvt.mean),
            lvt_max: round.lvt.map(|lvt| lvt.max),
            lvt_stddev: round.lvt.map(|lvt| lvt.stddev),
            synchronous: round.synchronous.into(),
            workers_active: Some(round.workers_active),
            emulated: 0,
        }
    }
}

pub(crate) const HEADER: &str = "round,wall_seconds,gvt,events_committed,events_processed,events_rolled_back,\
                      event_rate,efficiency,lvt_min,lvt_mean,lvt_max,lvt_stddev,synchronous,\
                      workers_active,emulated";

pub(super) struct RoundWriter {
    path: PathBuf,
    writer: csv::Writer<Stream>,
    is_emulated: bool,
    flushed_at: Instant,
    state: csv::Result<()>,
}

impl RoundWriter {
    pub fn create(folder: &Path, stop: StopHandle, is_emulated: bool) -> Fallible<Self> {
        let path = folder.join(files::ROUNDS);
        let open = || -> csv::Result<_> {
            let mut writer = csv::WriterBuilder::new()
                .has_headers(false)
                .buffer_capacity(1 << 16)
                .from_writer(Stream::create(&path, stop)?);
            writer.write_record(HEADER.split(','))?;
            writer.flush()?;
            Ok(writer)
        };
        let writer = open().map_err(|error| Failure::cannot_write(&path, error))?;
        Ok(Self { path, writer, is_emulated, flushed_at: Instant::now(), state: Ok(()) })
    }

    /// Returns false once a write has failed.
    pub fn write(&mut self, round: &Round) -> bool {
        if self.state.is_ok() {
            self.state =
                self.writer.serialize(Row { emulated: self.is_emulated.into(), ..round.into() });
        }
        if self.state.is_ok() && self.flushed_at.elapsed() > FLUSH_PERIOD {
            self.flushed_at = Instant::now();
            self.state = self.writer.flush().map_err(Into::into);
        }
        self.state.is_ok()
    }

    /// Returns a warning if some rounds were never read.
    pub fn finish(self) -> Fallible<Option<String>> {
        let close = || -> csv::Result<bool> {
            self.state?;
            Ok(self.writer.into_inner().map_err(csv::IntoInnerError::into_error)?.close()?)
        };
        let is_whole = close().map_err(|error| Failure::cannot_write(&self.path, error))?;
        Ok((!is_whole)
            .then(|| format!("nobody read {}, so its last rounds are lost", self.path.display())))
    }
}

/// Passes each row to `visit`. A last line that a kill or a full disk cut short is skipped.
pub(crate) fn read(folder: &Path, mut visit: impl FnMut(Row)) -> Fallible {
    let path = folder.join(files::ROUNDS);
    if files::is_stream(&path) {
        return Err(Failure::bad_path(&path, "is a pipe or a device, so the rounds are not here"));
    }
    let file = File::open(&path).map_err(|error| Failure::bad_path(&path, error))?;
    let mut reader = csv::Reader::from_reader(file);
    let mut rows = reader.deserialize().peekable();
    while let Some(row) = rows.next() {
        match row {
            Ok(row) => visit(row),
            Err(_) if rows.peek().is_none() => {}
            Err(error) => return Err(Failure::bad_path(&path, error)),
        }
    }
    Ok(())
}
