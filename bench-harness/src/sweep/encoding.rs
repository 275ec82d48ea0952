//! Reads a sweep file as editors save it: UTF-8 or UTF-16, with or without a BOM, any line ending.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use crate::failure::{Failure, Fallible};
use crate::text;

const MOST_BYTES: u64 = 1 << 20;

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

/// Text as it was before a web page or a word processor set it: with plain spaces and quotes, and
/// without the fence of a block of code.
pub(super) fn undo_pasting(text: &str) -> String {
    let lines = text.lines().map(|line| if line.starts_with("```") { "" } else { line });
    let text = lines.collect::<Vec<_>>().join("\n");
    text.replace(['\u{a0}', '\u{202f}'], " ")
        .replace(['“', '”', '„'], "\"")
        .replace(['‘', '’'], "'")
}
