//! Reads numbers from the files in which Linux describes memory.
//!
//! A missing file or number is not an error. It gives `None`, which stands for no known limit.

use std::fs;
use std::path::Path;

/// Returns the text of `file`, or an empty string if it cannot be read. The conversion is lossy,
/// because a file may hold a name that is not UTF-8.
pub(super) fn read(file: impl AsRef<Path>) -> String {
    String::from_utf8_lossy(&fs::read(file).unwrap_or_default()).into_owned()
}

/// The number that follows `label` at the start of a line. Words such as `max` give `None`.
pub(super) fn number_after(text: &str, label: &str) -> Option<u64> {
    text.lines().find_map(|line| line.strip_prefix(label))?.split_whitespace().next()?.parse().ok()
}

/// Reads the number of KiB that follows `label`, and returns it in bytes.
pub(super) fn kibibytes(text: &str, label: &str) -> Option<u64> {
    number_after(text, label).map(|kib| kib * 1024)
}

/// Returns the least of the `limits` that are known.
pub(super) fn least(limits: impl IntoIterator<Item = Option<u64>>) -> Option<u64> {
    limits.into_iter().flatten().min()
}
