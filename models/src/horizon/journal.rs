//! Finished runs, kept in a file so that a long study outlasts its process.

use std::collections::HashMap;
use std::fs::{File, OpenOptions};
use std::io::{self, Read, Write};
use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::Value;

const SCHEMA_VERSION: u64 = 1;

#[derive(Serialize, Deserialize)]
struct Header {
    schema_version: u64,
}

/// A file of results, each under a key that says all that it depends on. Clones share the file.
///
/// The first line has the format's version, and each other a JSON pair of key and result. One that is
/// torn, or that does not fit the type asked for, counts as missing. It needs the feature `journal`.
#[derive(Clone, Debug)]
pub struct Journal(Arc<JournalFile>);

#[derive(Debug)]
struct JournalFile {
    saved_results: HashMap<String, Value>,
    /// The file, until a write fails.
    file: Mutex<io::Result<File>>,
}

impl PartialEq for Journal {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

impl Journal {
    /// Reads the file at `path`, or starts it.
    ///
    /// # Errors
    /// If it is not a regular file that can be read and written, or if its format is a later release's.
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
            Some(_) => file.write_all(b"\n")?,
        }
        let saved_results = lines.filter_map(|line| serde_json::from_slice(line).ok()).collect();
        Ok(Self(Arc::new(JournalFile { saved_results, file: Mutex::new(Ok(file)) })))
    }

    /// The result that the file had for `key` when it was opened. Failing that, the one from `run`,
    /// which is added to the file.
    ///
    /// # Errors
    /// That of `run`. A failed write does not cost the result: see [`write_error`](Self::write_error).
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

    /// Why results are no longer added to the file, if they are not.
    pub fn write_error(&self) -> Option<String> {
        self.file().as_ref().err().map(io::Error::to_string)
    }

    fn file(&self) -> MutexGuard<'_, io::Result<File>> {
        self.0.file.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn append(file: &mut File, line: impl Serialize) -> io::Result<()> {
    file.write_all((serde_json::to_string(&line)? + "\n").as_bytes())
}
