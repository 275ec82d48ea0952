//! Results to standard output, everything else to standard error, and never a panic on either.

use std::fmt::Display;
use std::io::{self, Write};
use std::sync::atomic::{AtomicBool, Ordering};

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use serde_json::Value;

use crate::failure::{Failure, Fallible};

static IS_MUTED: AtomicBool = AtomicBool::new(false);

/// Leaves all printing to another process.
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
    pub fn show(self, json: &Value, text: impl FnOnce() -> String) -> Fallible {
        match self {
            Self { json: true, .. } => print(format_args!("{json:#}")),
            Self { quiet: true, .. } => Ok(()),
            _ => print(text().trim_end()),
        }
    }

    /// A bar that draws only if standard error is a terminal.
    pub fn progress(self, length: u64, template: &str) -> ProgressBar {
        let style = ProgressStyle::with_template(template);
        let bar =
            if self.quiet || is_muted() { ProgressBar::hidden() } else { ProgressBar::new(length) };
        bar.with_style(style.expect("the template is valid")).with_finish(ProgressFinish::AndClear)
    }

    /// The same, for work whose length is not known.
    pub fn spinner(self, message: &str) -> ProgressBar {
        let spinner =
            self.progress(0, "{spinner} {elapsed}  {msg}").with_message(message.to_owned());
        spinner.enable_steady_tick(std::time::Duration::from_millis(250));
        spinner
    }
}

/// A reader that has gone away, as `head` does, has simply seen enough.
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

pub(crate) fn note(text: impl Display) {
    if !is_muted() {
        // There is nowhere left to report a failure to write here.
        let _ = writeln!(io::stderr(), "{text}");
    }
}

pub(crate) fn warn(text: impl Display) {
    note(format_args!("warning: {text}"));
}
