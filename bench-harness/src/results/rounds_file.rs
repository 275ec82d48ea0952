//! Reads `rounds.csv`.
//!
//! A user may have opened the file in a spreadsheet and saved it again. So the reader accepts other
//! separators, decimal commas, UTF-16, lines above the header, and rows in another order.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Cursor, Read};
use std::path::Path;

use csv::ByteRecord;

use super::rounds::{RoundGroup, RoundRow};
use super::window::RateWindow;
use crate::failure::{Failure, Fallible};
use crate::table::count;
use crate::{console, files, text};

const SEPARATORS: [u8; 4] = *b",;\t|";
/// The header is the first line that contains this column's name. A title or a `sep=` line may come
/// before it.
const HEADER_MARKER: &str = "wall_seconds";

/// Passes each row of the file in `folder` to `visit`, in the order of the rounds.
///
/// If rounds are missing, this prints a warning and returns it. `expected` is the number of rounds
/// that the run had, if that is known.
pub(crate) fn read(
    folder: &Path,
    expected: Option<u64>,
    mut visit: impl FnMut(RoundGroup),
) -> Fallible<Option<String>> {
    let path = folder.join(files::ROUNDS);
    if files::is_stream(&path) {
        return Err(Failure::bad_path(&path, "is a pipe or a device, so the rounds are not here"));
    }
    let (mut window, mut present, mut last) = (RateWindow::new(), 0u64, 0);
    let mut take = |group: RoundGroup| {
        let RoundRow { round, wall_seconds, events_committed, .. } = group.row;
        (present, last) = (present.saturating_add(group.extremes.rounds), round);
        visit(group.with_window_rate(window.add(wall_seconds, events_committed)));
    };
    // The file may be far too long for memory. So a first pass checks the order, and the rows are
    // held in memory only if they have to be sorted.
    let (mut is_sorted, mut before) = (true, None);
    each_row(&path, &mut |it| is_sorted &= before.replace(it.row.round) < Some(it.row.round))?;
    if is_sorted {
        each_row(&path, &mut take)?;
    } else {
        let mut all = Vec::new();
        each_row(&path, &mut |group| all.push(group))?;
        all.sort_by_key(|group| group.row.round);
        all.dedup_by_key(|group| group.row.round);
        all.into_iter().for_each(take);
    }
    let all = last.max(expected.unwrap_or(0));
    let warning = (present < all).then(|| {
        let [missing, all] = [all - present, all].map(count);
        format!("{missing} of {all} rounds are missing from {}, so what is made from it shows only part of the run", files::ROUNDS)
    });
    Ok(warning.inspect(|warning| console::warn(warning)))
}

/// Passes each row to `visit`, in the order of the file. An unreadable line is an error unless it
/// is the last one, which a kill or a full disk may have cut short.
fn each_row(path: &Path, visit: &mut dyn FnMut(RoundGroup)) -> Fallible {
    let Opened { header, lines_read, mut reader } =
        open(path).map_err(|error| Failure::bad_path(path, error))?;
    let is_merged = header.iter().any(|column| column == b"rounds");
    let (mut record, mut unreadable) = (ByteRecord::new(), None);
    while reader.read_byte_record(&mut record).map_err(|error| Failure::bad_path(path, error))? {
        if record.iter().all(<[u8]>::is_empty) {
            continue;
        } else if let Some(reason) = unreadable {
            return Err(Failure::bad_path(path, reason));
        }
        let line = record.position().map_or(0, csv::Position::line) + lines_read;
        let parsed = parse(&record, &header, is_merged)
            .or_else(|_| parse(&record.iter().map(plain_number).collect(), &header, is_merged));
        match parsed {
            Ok(group) => visit(group),
            Err(reason) => unreadable = Some(format!("line {line} is not a round: {reason}")),
        }
    }
    Ok(())
}

/// Undoes a spreadsheet's formatting of a number. A decimal comma becomes a point, and decimals
/// that are all zero are dropped. Exactly three zeros are kept, since `1,000` may mean a thousand.
fn plain_number(cell: &[u8]) -> String {
    let text = String::from_utf8_lossy(cell).replace(',', ".");
    match text.split_once('.') {
        Some((whole, zeros)) if zeros.len() != 3 && zeros.bytes().all(|it| it == b'0') => {
            whole.to_owned()
        }
        _ => text,
    }
}

/// Parses one row. `is_merged` says whether the file has the columns of the extremes.
fn parse(record: &ByteRecord, header: &ByteRecord, is_merged: bool) -> Result<RoundGroup, String> {
    let explain = |error: csv::Error| match error.kind() {
        csv::ErrorKind::Deserialize { err, .. } => {
            match err.field().and_then(|it| header.get(it as usize)) {
                Some(column) => {
                    format!("its `{}` is not a number of the right kind", column.escape_ascii())
                }
                None => err.kind().to_string(),
            }
        }
        _ => error.to_string(),
    };
    let row: RoundRow = record.deserialize(Some(header)).map_err(explain)?;
    let extremes =
        is_merged.then(|| record.deserialize(Some(header))).transpose().map_err(explain)?;
    let single = RoundGroup::from(row);
    Ok(RoundGroup { extremes: extremes.unwrap_or(single.extremes), ..single })
}

/// A file that has been read up to the end of its header.
struct Opened {
    header: ByteRecord,
    /// The number of lines up to and including the header, for the line numbers in errors.
    lines_read: u64,
    /// Reads the lines after the header.
    reader: csv::Reader<Box<dyn BufRead>>,
}

/// Opens the file, finds its header, and takes the header's most frequent separator as the file's.
fn open(path: &Path) -> io::Result<Opened> {
    let mut file: Box<dyn BufRead> = Box::new(BufReader::new(File::open(path)?));
    if text::utf16_unit(file.fill_buf()?).is_some() {
        let mut bytes = Vec::new();
        file.read_to_end(&mut bytes)?;
        let broken =
            |line| io::Error::other(format!("line {line} is not UTF-16 text, as the rest is"));
        file = Box::new(Cursor::new(text::decode(&bytes).map_err(broken)?));
    }
    let (mut first, mut lines_read) = (String::new(), 0);
    while !first.contains(HEADER_MARKER) && !file.fill_buf()?.is_empty() {
        let line = file.by_ref().bytes().take_while(|byte| !matches!(byte, Ok(b'\n' | b'\r')));
        let text = String::from_utf8_lossy(&line.collect::<io::Result<Vec<u8>>>()?).to_lowercase();
        // Someone may have retyped `wall_seconds` as "Wall seconds". So a space between two letters
        // becomes an underscore, and any other space is dropped.
        first = text.split(' ').fold(String::new(), |line, word| {
            let joins =
                line.ends_with(char::is_alphabetic) && word.starts_with(char::is_alphabetic);
            line + if joins { "_" } else { "" } + word
        });
        lines_read += 1;
        if file.fill_buf()?.starts_with(b"\n") {
            file.consume(1);
        }
    }
    // A file of one line is accepted without a header, because a kill may have cut the header
    // short.
    if !first.contains(HEADER_MARKER) && lines_read > 1 {
        return Err(io::Error::other(format!(
            "it has no header with the column `{HEADER_MARKER}`"
        )));
    }
    let separator = SEPARATORS.into_iter().max_by_key(|&it| first.matches(char::from(it)).count());
    let mut format = csv::ReaderBuilder::new();
    format
        .delimiter(separator.unwrap_or(b','))
        .has_headers(false)
        .flexible(true)
        .trim(csv::Trim::All);
    let mut header = ByteRecord::new();
    format.from_reader(first.as_bytes()).read_byte_record(&mut header)?;
    Ok(Opened { header, lines_read, reader: format.from_reader(file) })
}
