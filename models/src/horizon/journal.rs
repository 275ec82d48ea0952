//! This module saves finished runs in a file, the *journal*, so that a long study can be resumed
//! after its process has been interrupted.
//!
//! The file is only ever appended to, one line for each run. An interruption can therefore damage
//! only the last line, and the run on a damaged line is simply made again.

use std::collections::HashMap;
use std::fs::{File, OpenOptions};
use std::io::{self, Read, Write};
use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::Value;

/// The version of the file format that this release writes. Later versions are refused.
const SCHEMA_VERSION: u64 = 1;

/// The first line of the file.
#[derive(Serialize, Deserialize)]
struct Header {
    schema_version: u64,
}

/// A file of results, each stored under a key that names everything the result depends on. Clones
/// of a journal share the file. This type needs the `journal` feature.
///
/// The first line gives the version of the format. Every other line is a JSON pair of a key and a
/// result. A result counts as missing if its line is incomplete, or if it does not deserialise as
/// the requested type.
#[derive(Clone, Debug)]
pub struct Journal(Arc<JournalFile>);

/// The state that all clones of a [`Journal`] share.
#[derive(Debug)]
struct JournalFile {
    /// The results that the file held when it was opened, by key.
    saved_results: HashMap<String, Value>,
    /// The open file. The first failed write replaces the file with the error.
    file: Mutex<io::Result<File>>,
}

impl PartialEq for Journal {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

impl Journal {
    /// Reads the journal at `path`, or creates an empty journal if there is no file.
    ///
    /// # Errors
    /// Fails if `path` is not a regular file that can be read and written, or if the file has the
    /// format of a later release.
    pub fn open(path: impl AsRef<Path>) -> io::Result<Self> {
        let mut file = OpenOptions::new().create(true).read(true).append(true).open(path)?;
        if !file.metadata()?.is_file() {
            return Err(io::Error::other("not a regular file"));
        }
        let mut bytes = Vec::new();
        file.read_to_end(&mut bytes)?;
        let lines = bytes.split(|&byte| byte == b'\n');
        if let Some(Ok(Header { schema_version })) =
            lines.clone().next().map(serde_json::from_slice)
            && schema_version > SCHEMA_VERSION
        {
            let why =
                format!("its schema_version is {schema_version}, which needs a later release");
            return Err(io::Error::new(io::ErrorKind::InvalidData, why));
        }
        match bytes.last() {
            None => append(&mut file, Header { schema_version: SCHEMA_VERSION })?,
            Some(b'\n') => {}
            // End an incomplete last line, so that the next result starts on a new line.
            Some(_) => file.write_all(b"\n")?,
        }
        let saved_results = lines.filter_map(|line| serde_json::from_slice(line).ok()).collect();
        Ok(Self(Arc::new(JournalFile { saved_results, file: Mutex::new(Ok(file)) })))
    }

    /// Returns the result that the file had for `key` when it was opened. If there was none, this
    /// calls `run`, appends the result to the file, and returns the result.
    ///
    /// # Errors
    /// Fails only if `run` fails. If the write fails, the result is still returned, and
    /// [`write_error`](Self::write_error) reports the failure.
    pub fn recall_or_run<T: Serialize + DeserializeOwned, E>(
        &self,
        key: &str,
        run: impl FnOnce() -> Result<T, E>,
    ) -> Result<T, E> {
        if let Some(Ok(result)) = self.0.saved_results.get(key).map(T::deserialize) {
            return Ok(result);
        }
        let result = run()?;
        let mut state = self.file();
        if let Ok(file) = &mut *state
            && let Err(error) = append(file, (key, &result))
        {
            *state = Err(error);
        }
        Ok(result)
    }

    /// Returns the error message if a write has failed. After a failed write, no more results are
    /// added to the file.
    pub fn write_error(&self) -> Option<String> {
        self.file().as_ref().err().map(io::Error::to_string)
    }

    fn file(&self) -> MutexGuard<'_, io::Result<File>> {
        self.0.file.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Appends `line` to the file as one line of JSON.
fn append(file: &mut File, line: impl Serialize) -> io::Result<()> {
    file.write_all((serde_json::to_string(&line)? + "\n").as_bytes())
}
