//! Protects the user's edits to a sweep's CSV tables, which the sweep rewrites as it goes.
//!
//! A hidden file holds the checksum of each table as the sweep wrote it. If a table no longer has
//! that checksum, it is renamed before the new table is written. Folders from earlier releases have
//! no checksums, so in those an edit is noticed only if it changed the columns.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

use serde_json::json;

use crate::console;
use crate::failure::{Failure, Fallible};
use crate::files::{self, CHECKSUMS};

/// Writes `tables` into `folder`. Each table is a file's name and its contents.
pub(super) fn write_tables(folder: &Path, tables: &[(&str, Vec<u8>)]) -> Fallible {
    let stored = fs::read(folder.join(CHECKSUMS)).unwrap_or_default();
    let mut sums: BTreeMap<String, Vec<u32>> = serde_json::from_slice(&stored).unwrap_or_default();
    for (name, new) in tables {
        let (old, mut own) =
            (fs::read(folder.join(name)).unwrap_or_default(), vec![crc32fast::hash(new)]);
        let old_sum = crc32fast::hash(&old);
        let is_unedited = sums
            .get(*name)
            .map_or_else(|| has_only_columns_of(&old, new), |it| it.contains(&old_sum));
        if is_unedited {
            // The checksums are saved before the tables. If the process is killed in between, the
            // old table is still there, so its checksum must stay valid.
            own.push(old_sum);
        } else if !old.is_empty() && old != *new {
            keep(&folder.join(name))?;
        }
        sums.insert((*name).to_owned(), own);
    }
    files::write_json(&folder.join(CHECKSUMS), &json!(sums))?;
    tables.iter().try_for_each(|(name, new)| files::write_atomically(&folder.join(name), new))
}

/// Whether `old` is well-formed CSV, and each of its columns is also a column of `new`.
fn has_only_columns_of(old: &[u8], new: &[u8]) -> bool {
    let [mut old, mut new] = [old, new].map(csv::Reader::from_reader);
    let has_known_columns = match (old.byte_headers(), new.byte_headers()) {
        (Ok(old), Ok(new)) => old.iter().all(|column| new.iter().any(|known| known == column)),
        _ => false,
    };
    has_known_columns && old.byte_records().all(|row| row.is_ok())
}

/// Renames an edited table to a free name such as `runs.edited-1.csv`, and tells the user.
fn keep(path: &Path) -> Fallible {
    let mut names = (1..).map(|number: u64| path.with_extension(format!("edited-{number}.csv")));
    let kept = names.find(|name| name.symlink_metadata().is_err()).expect("some name is free");
    files::rename(path, &kept).map_err(|error| Failure::cannot_write(&kept, error))?;
    console::warn(format_args!(
        "{} has been edited, and is now written anew; the edited file has been kept as {}",
        path.display(),
        kept.display()
    ));
    Ok(())
}
