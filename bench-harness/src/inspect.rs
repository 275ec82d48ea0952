//! `warpline inspect` checks a checkpoint file and shows what it holds. It decodes no states or
//! events, so it works on a checkpoint of any model.

use std::path::PathBuf;

use serde_json::json;
use warpline::Checkpoint;

use crate::SCHEMA_VERSION;
use crate::console::OutputFlags;
use crate::failure::Fallible;
use crate::results::grid::word;
use crate::run::Recipe;
use crate::table::{Table, count};

/// Check that a checkpoint is whole, and show its model, time, seed and flags
#[derive(clap::Args)]
pub(crate) struct InspectCommand {
    /// A file written with --checkpoint
    file: PathBuf,
    #[command(flatten)]
    output: OutputFlags,
}

impl InspectCommand {
    pub fn execute(self) -> Fallible {
        let checkpoint = Checkpoint::open_any(&self.file)?;
        // There may be no recipe: a program that saves through the library writes its own note.
        let recipe = Recipe::stored_in(&checkpoint);
        let json = json!({
            "schema_version": SCHEMA_VERSION,
            "format_version": checkpoint.format_version(),
            "model": checkpoint.model(),
            "time": checkpoint.time().as_f64(),
            "within_instant": checkpoint.is_within_instant(),
            "end": recipe.as_ref().and_then(|recipe| recipe.end),
            "built_for_end": recipe.as_ref().and_then(|recipe| recipe.first_end),
            "seed": checkpoint.seed(),
            "lps": checkpoint.lp_count(),
            "events_committed": checkpoint.events_committed(),
            "flags": recipe.as_ref().map(|recipe| &recipe.model),
            "note": recipe.is_none().then(|| checkpoint.note()),
        });
        let mut table = Table::default();
        let within =
            if checkpoint.is_within_instant() { ", where some events have run" } else { "" };
        // The time is shown with all its digits, because the user needs the exact value to cut a
        // model's output back to the checkpoint.
        table.row(["model", checkpoint.model()]);
        table.row(["time", &format!("{}{within}", checkpoint.time().as_f64())]);
        json["end"].as_f64().into_iter().for_each(|end| table.row(["end", &end.to_string()]));
        if json["built_for_end"] != json["end"] {
            table.row(["model built for the end", &json["built_for_end"].to_string()]);
        }
        table.row(["seed", &checkpoint.seed().to_string()]);
        table.row(["LPs", &count(checkpoint.lp_count() as u64)]);
        table.row(["events committed", &count(checkpoint.events_committed())]);
        table.row(["format version", &checkpoint.format_version().to_string()]);
        json["note"]
            .as_str()
            .filter(|it| !it.is_empty())
            .into_iter()
            .for_each(|note| table.row(["note", note]));
        for (key, value) in recipe.iter().flat_map(|it| &it.model).filter(|(_, it)| !it.is_null()) {
            table.row([format!("--{}", key.replace('_', "-")), word(value)]);
        }
        checkpoint.check_whole()?;
        self.output.show(&json, || table.to_string())
    }
}
