//! Keeps a table that the user has edited, when a sweep writes it anew.
//!
//! A hidden file holds a checksum of each table as it was written. A table with another checksum is renamed
//! first. Folders of earlier releases have no checksums, so there only a change to the columns is noticed.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

use serde_json::json;

use crate::console;
use crate::failure::{Failure, Fallible};
use crate::files::{self, CHECKSUMS};

/// Writes these tables, each a file's name and its contents, into `folder`.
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
            // A kill may come before the new table is written.
            own.push(old_sum);
        } else if !old.is_empty() && old != *new {
            keep(&folder.join(name))?;
        }
        sums.insert((*name).to_owned(), own);
    }
    files::write_json(&folder.join(CHECKSUMS), &json!(sums))?;
    tables.iter().try_for_each(|(name, new)| files::write_atomically(&folder.join(name), new))
}

fn has_only_columns_of(old: &[u8], new: &[u8]) -> bool {
    let [mut old, mut new] = [old, new].map(csv::Reader::from_reader);
    let has_known_columns = match (old.byte_headers(), new.byte_headers()) {
        (Ok(old), Ok(new)) => old.iter().all(|column| new.iter().any(|known| known == column)),
        _ => false,
    };
    has_known_columns && old.byte_records().all(|row| row.is_ok())
}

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
