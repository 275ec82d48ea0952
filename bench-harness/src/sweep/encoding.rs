//! Reads a sweep file however an editor has saved it: in UTF-8 or UTF-16, with or without a byte
//! order mark, and with any line ending. It can also repair text that was pasted from a web page.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use crate::failure::{Failure, Fallible};
use crate::text;

const MOST_BYTES: u64 = 1 << 20;

/// Returns the file's text with `\n` line endings and no byte order mark.
pub(super) fn read(path: &Path) -> Fallible<String> {
    let mut bytes = Vec::new();
    File::open(path).and_then(|file| file.take(MOST_BYTES + 1).read_to_end(&mut bytes)).map_err(
        |error| Failure::bad_path(path, format!("{error}; `sweep --list` shows the ready studies")),
    )?;
    if bytes.len() as u64 > MOST_BYTES {
        return Err(Failure::bad_path(path, "a sweep file may be at most 1 MiB"));
    }
    let text = text::decode(&bytes).map_err(|line| {
        Failure::Usage(format!(
            "{}:{line}: this is not UTF-8 or UTF-16 text; save the file as UTF-8",
            path.display()
        ))
    })?;
    Ok(text.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n"))
}

/// Undoes what a web page or a word processor does to text. Non-breaking spaces and curly quotes
/// become plain ones, and the fences of a Markdown code block become empty lines.
pub(super) fn undo_pasting(text: &str) -> String {
    let lines = text.lines().map(|line| if line.starts_with("```") { "" } else { line });
    let text = lines.collect::<Vec<_>>().join("\n");
    text.replace(['\u{a0}', '\u{202f}'], " ")
        .replace(['“', '”', '„'], "\"")
        .replace(['‘', '’'], "'")
}
