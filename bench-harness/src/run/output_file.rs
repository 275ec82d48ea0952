//! Writes to a path that may be an ordinary file or a named pipe.
//!
//! Opening or writing to a pipe normally blocks until there is a reader, which would keep a run
//! from stopping. So the file is opened in non-blocking mode and polled. The writer waits for a
//! slow reader as long as the run goes on, but gives up on it soon after a stop request.

use std::fs::{File, OpenOptions};
use std::io::{self, ErrorKind, Write};
use std::path::Path;
use std::time::{Duration, Instant};

use warpline::StopHandle;

use crate::{console, files};

const RETRY_INTERVAL: Duration = Duration::from_millis(1);
/// After a stop request, the writer gives up on a reader that takes nothing for this long. It is
/// also how long the writer waits for a reader to appear before it tells the user.
const READER_TIMEOUT: Duration = Duration::from_millis(500);

pub(super) struct OutputFile {
    /// This is `None` once the writer has given up on the reader. Later writes are discarded.
    file: Option<File>,
    stop: StopHandle,
}

impl OutputFile {
    /// Opens `path`. If it is a pipe, this waits until there is a reader or a stop request.
    pub fn create(path: &Path, stop: StopHandle) -> io::Result<Self> {
        let mut options = OpenOptions::new();
        options.write(true).create(true).truncate(true);
        #[cfg(unix)]
        std::os::unix::fs::OpenOptionsExt::custom_flags(&mut options, nix::libc::O_NONBLOCK);
        let (started, mut has_told) = (Instant::now(), false);
        let file = loop {
            match options.open(path) {
                Err(error) if lacks_reader(path, &error) && stop.is_stopped() => break None,
                Err(error) if lacks_reader(path, &error) => std::thread::sleep(RETRY_INTERVAL),
                opened => break Some(opened?),
            }
            if started.elapsed() > READER_TIMEOUT && !std::mem::replace(&mut has_told, true) {
                console::note(format_args!("waiting for a reader of {}", path.display()));
            }
        };
        Ok(Self { file, stop })
    }

    /// Closes the file, and returns whether everything was written to it.
    pub fn close(self) -> io::Result<bool> {
        self.file.map_or(Ok(false), |file| files::close(file).map(|()| true))
    }
}

/// Whether opening `path` failed only because it is a pipe that has no reader yet.
#[cfg(unix)]
fn lacks_reader(path: &Path, error: &io::Error) -> bool {
    use std::os::unix::fs::FileTypeExt;
    error.raw_os_error() == Some(nix::libc::ENXIO)
        && path.metadata().is_ok_and(|it| it.file_type().is_fifo())
}

#[cfg(not(unix))]
fn lacks_reader(_: &Path, _: &io::Error) -> bool {
    false
}

impl Write for OutputFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let started = Instant::now();
        while let Some(file) = &mut self.file {
            match file.write(bytes) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => {
                    std::thread::sleep(RETRY_INTERVAL)
                }
                written => return written,
            }
            if self.stop.is_stopped() && started.elapsed() > READER_TIMEOUT {
                self.file = None;
            }
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
