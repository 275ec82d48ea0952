//! All printing goes through this module. Results go to standard output, and everything else goes
//! to standard error. Unlike `println!`, nothing here panics if a stream is closed.

use std::fmt::Display;
use std::io::{self, Write};
use std::sync::atomic::{AtomicBool, Ordering};

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use serde_json::Value;

use crate::failure::{Failure, Fallible};

static IS_MUTED: AtomicBool = AtomicBool::new(false);

/// Silences this process. In a run across ranks, every rank but rank 0 is muted, so that each
/// message appears once.
pub(crate) fn mute() {
    IS_MUTED.store(true, Ordering::Relaxed);
}

pub(crate) fn is_muted() -> bool {
    IS_MUTED.load(Ordering::Relaxed)
}

/// How a command shows its result.
#[derive(clap::Args, Clone, Copy)]
#[command(next_help_heading = "Output")]
pub(crate) struct OutputFlags {
    /// Print one JSON object instead of text
    #[arg(long)]
    pub json: bool,
    /// Print no text result and no progress; warnings and errors remain
    #[arg(long, short)]
    pub quiet: bool,
}

impl OutputFlags {
    /// Prints a command's result as `json` or as `text`, or not at all, as the flags ask.
    pub fn show(self, json: &Value, text: impl FnOnce() -> String) -> Fallible {
        match self {
            Self { json: true, .. } => print(format_args!("{json:#}")),
            Self { quiet: true, .. } => Ok(()),
            _ => print(text().trim_end()),
        }
    }

    /// Creates a progress bar of `length` steps from an indicatif `template`. The bar is drawn only
    /// if standard error is a terminal, and is erased when it finishes.
    pub fn progress(self, length: u64, template: &str) -> ProgressBar {
        let style = ProgressStyle::with_template(template);
        let bar =
            if self.quiet || is_muted() { ProgressBar::hidden() } else { ProgressBar::new(length) };
        bar.with_style(style.expect("the template is valid")).with_finish(ProgressFinish::AndClear)
    }

    /// Creates a spinner, for work whose length is not known. It is shown whenever a bar would be.
    pub fn spinner(self, message: &str) -> ProgressBar {
        let spinner =
            self.progress(0, "{spinner} {elapsed}  {msg}").with_message(message.to_owned());
        spinner.enable_steady_tick(std::time::Duration::from_millis(250));
        spinner
    }
}

/// Prints a line to standard output. A broken pipe is not an error, because it only means that a
/// reader such as `head` has seen enough.
pub(crate) fn print(text: impl Display) -> Fallible {
    if is_muted() {
        return Ok(());
    }
    let mut stdout = io::stdout().lock();
    match writeln!(stdout, "{text}").and_then(|()| stdout.flush()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            Err(Failure::cannot_write("standard output".as_ref(), error))
        }
        _ => Ok(()),
    }
}

/// Prints a line to standard error.
pub(crate) fn note(text: impl Display) {
    if !is_muted() {
        // There is nowhere left to report a failure to write here.
        let _ = writeln!(io::stderr(), "{text}");
    }
}

pub(crate) fn warn(text: impl Display) {
    note(format_args!("warning: {text}"));
}
