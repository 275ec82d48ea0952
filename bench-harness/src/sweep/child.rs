//! One run, in a process of its own: its peak memory is its own, and its failure costs one row.

use std::io::{self, Read};
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::{Duration, Instant};

use serde_json::{Value, json};

use super::grid::{Grid, Task};
use crate::failure::{Failure, Fallible};
use crate::signals::{STARTED_BY_SWEEP, Signals};

/// Long enough that watching the run does not disturb it.
const WATCH_PERIOD: Duration = Duration::from_millis(200);

/// The run's summary, or one that says why there is none.
pub(super) fn run(grid: &Grid, task: &Task, signals: &Signals) -> Fallible<Value> {
    signals.check()?;
    let cannot_run = |error: io::Error| Failure::Run(format!("cannot start a run: {error}"));
    let mut child = Command::new(std::env::current_exe().map_err(cannot_run)?)
        .args(["run", &grid.model, "--json"])
        .args(grid.flags(task.point, task.baseline))
        .env(STARTED_BY_SWEEP, "1")
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .map_err(cannot_run)?;
    let (stdout, stderr, timed_out) =
        watch(&mut child, Duration::from_secs(grid.timeout_seconds), signals);
    let exit = child.wait().map_err(cannot_run)?;
    signals.check()?;

    let failed = |error: String| json!({ "status": "failed", "error": error });
    // A model may print what it likes before the summary, whose braces alone start a line.
    let summary = serde_json::from_str::<Value>(&stdout[stdout.rfind("\n{\n").unwrap_or(0)..]);
    Ok(match summary {
        _ if timed_out => failed(format!("timed out after {} s", grid.timeout_seconds)),
        Ok(summary) if summary["status"] == "interrupted" => {
            failed("the run was interrupted".to_owned())
        }
        Ok(summary) if summary.is_object() => summary,
        _ => failed(
            stderr
                .lines()
                .find_map(|line| line.strip_prefix("error: "))
                .map_or(exit.to_string(), str::to_owned),
        ),
    })
}

/// Collects the child's output until it ends, and kills it at a signal or the time-out.
fn watch(child: &mut Child, timeout: Duration, signals: &Signals) -> (String, String, bool) {
    let (stdout, stderr, started) = (child.stdout.take(), child.stderr.take(), Instant::now());
    let (reading, done) = mpsc::channel::<()>();
    thread::scope(|scope| {
        let stderr = scope.spawn(|| read_all(stderr));
        let stdout = scope.spawn(move || {
            let _until_the_end = reading;
            read_all(stdout)
        });
        let mut timed_out = false;
        while done.recv_timeout(WATCH_PERIOD) == Err(RecvTimeoutError::Timeout) {
            timed_out = started.elapsed() > timeout;
            if timed_out || signals.check().is_err() {
                // This fails only if the child has just ended by itself.
                let _ = child.kill();
            }
        }
        (stdout.join().unwrap_or_default(), stderr.join().unwrap_or_default(), timed_out)
    })
}

/// What cannot be read is missing from the text, and the run then counts as failed.
fn read_all(pipe: Option<impl Read>) -> String {
    let mut bytes = Vec::new();
    let _ = pipe.map(|mut pipe| pipe.read_to_end(&mut bytes));
    String::from_utf8_lossy(&bytes).into_owned()
}
