//! Finished runs, kept in a file so that a long study outlasts its process.

use std::collections::HashMap;
use std::fs::{File, OpenOptions};
use std::io::{self, Read, Write};
use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

/// A file of results, each under a key that says all that it depends on. Clones share the file.
///
/// A line is one JSON pair of key and result. One that is torn, or that does not fit the type asked
/// for, counts as missing. It needs the feature `journal`.
#[derive(Clone, Debug)]
pub struct Journal(Arc<Shared>);

#[derive(Debug)]
struct Shared {
    found: HashMap<String, Value>,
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
    /// If it is not a regular file that can be read and written.
    pub fn open(path: impl AsRef<Path>) -> io::Result<Self> {
        let mut file = OpenOptions::new().create(true).read(true).append(true).open(path)?;
        if !file.metadata()?.is_file() {
            return Err(io::Error::other("not a regular file"));
        }
        let mut bytes = Vec::new();
        file.read_to_end(&mut bytes)?;
        if bytes.last().is_some_and(|&last| last != b'\n') {
            file.write_all(b"\n")?;
        }
        let lines = bytes.split(|&byte| byte == b'\n');
        let found = lines.filter_map(|line| serde_json::from_slice(line).ok()).collect();
        Ok(Self(Arc::new(Shared { found, file: Mutex::new(Ok(file)) })))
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
        if let Some(Ok(result)) = self.0.found.get(key).map(T::deserialize) {
            return Ok(result);
        }
        let result = run()?;
        let mut state = self.file();
        if let Ok(file) = &mut *state {
            let line = serde_json::to_string(&(key, &result)).map_err(io::Error::from);
            if let Err(error) = line.and_then(|line| file.write_all((line + "\n").as_bytes())) {
                *state = Err(error);
            }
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
