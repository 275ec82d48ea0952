//! `warpline report`: one HTML file that needs nothing else, and its plots as SVG.

mod axis;
pub(crate) mod chart;
mod draw;
pub(crate) mod horizon;
pub(crate) mod page;
mod run;
pub(crate) mod sweep;

use std::path::PathBuf;

use serde_json::json;

use crate::console::OutputFlags;
use crate::failure::{Failure, Fallible};
use crate::files;
use crate::sweep::results::Results;

/// Write DIR/report.html for a run, a sweep or a horizon result
#[derive(clap::Args)]
pub(crate) struct ReportCommand {
    /// A folder written with --out
    dir: PathBuf,
    #[command(flatten)]
    output: OutputFlags,
}

impl ReportCommand {
    pub fn execute(self) -> Fallible {
        let has = |name: &str| self.dir.join(name).exists();
        let page = if has(files::SWEEP) {
            sweep::page(&Results::load(&self.dir)?)
        } else if has(files::HORIZON) {
            horizon::page(&files::read_json(&self.dir.join(files::HORIZON))?)
        } else if has(files::SUMMARY) || has(files::ROUNDS) {
            run::page(&self.dir)?
        } else {
            let reason =
                format!("found no {}, {} or {} here", files::SUMMARY, files::SWEEP, files::HORIZON);
            return Err(Failure::bad_path(&self.dir, reason));
        };
        let path = page.save(&self.dir)?.display().to_string();
        self.output.show(&json!({ "report": path }), || path.clone())
    }
}
