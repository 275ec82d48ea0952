//! Parses a sweep file, keeping the line of everything so that any mistake can be pointed at.

use std::fmt::Display;
use std::ops::RangeInclusive;
use std::path::Path;

use serde_json::Value;
use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::{encoding, values, word};
use crate::failure::{Failure, Fallible};
use crate::ranks::{DEFAULT_LAUNCHER, PLACEHOLDER};
use crate::run::{EngineFlags, Entry, RANKS};
use crate::{Harness, console, typed};

const TOP_KEYS: [&str; 9] =
    ["name", "model", "repeats", "warmup", "timeout", "baseline", "launcher", "fixed", "vary"];

pub(super) struct SweepFile<'a> {
    pub path: &'a Path,
    pub name: String,
    pub model: &'a Entry,
    pub repeats: u64,
    pub warmup: u64,
    pub timeout_seconds: u64,
    pub baseline: bool,
    /// If the runs are across ranks.
    pub launcher: Option<String>,
    pub settings: Vec<Setting>,
}

/// One `run` flag and its values. A fixed one has one value.
pub(super) struct Setting {
    pub key: String,
    pub line: usize,
    pub varied: bool,
    pub values: Vec<Value>,
}

pub(super) fn mistake(path: &Path, line: usize, key: &str, reason: impl Display) -> Failure {
    Failure::Usage(format!("{}:{line}: `{key}`: {reason}", path.display()))
}

/// A key and its value, where they stand in the file.
struct Item<'a> {
    path: &'a Path,
    line: usize,
    key: String,
    value: &'a DeValue<'a>,
}

impl<'a> Item<'a> {
    fn wrong(&self, reason: impl Display) -> Failure {
        mistake(self.path, self.line, &self.key, reason)
    }

    fn text(&self) -> Fallible<&'a str> {
        self.value.as_str().ok_or_else(|| self.wrong("expected text in quotes"))
    }

    fn whole(&self, range: RangeInclusive<u64>) -> Fallible<u64> {
        let read = if self.key == "timeout" { typed::seconds } else { typed::whole };
        let number = values::scalar(self.value).and_then(|value| read(&word(&value)));
        let reason = format!("expected a whole number from {} to {}", range.start(), range.end());
        number.filter(|number| range.contains(number)).ok_or_else(|| self.wrong(reason))
    }
}

/// The table's items in the file's order, each key checked against `known`.
fn items<'a>(
    path: &'a Path,
    text: &str,
    table: &'a DeTable<'a>,
    known: &[&str],
    hint: impl Fn(&str) -> Option<&'static str>,
) -> Fallible<Vec<Item<'a>>> {
    let mut items: Vec<Item> = Vec::new();
    for (typed, value) in table {
        let (line, typed) = (line_at(text, typed.span().start), typed.get_ref());
        let key = values::normalise(typed).trim_start_matches('-').to_owned();
        let is_alike = |known: &&&str| typed::squash(known) == typed::squash(&key);
        let Some(key) = known
            .iter()
            .find(|known| **known == key)
            .or_else(|| known.iter().find(is_alike))
            .map(|&key| key.to_owned())
        else {
            let advice = hint(&key).map_or_else(
                || format!("the nearest known one is `{}`", nearest(&key, known)),
                str::to_owned,
            );
            return Err(mistake(path, line, typed, format!("unknown key; {advice}")));
        };
        if let Some(earlier) = items.iter().find(|item| item.key == key) {
            return Err(mistake(
                path,
                line,
                typed,
                format!("already set on line {}", earlier.line),
            ));
        }
        items.push(Item { path, line, key, value: value.get_ref() });
    }
    items.sort_by_key(|item| item.line);
    Ok(items)
}

fn line_at(text: &str, offset: usize) -> usize {
    1 + text.bytes().take(offset).filter(|&byte| byte == b'\n').count()
}

fn nearest<'k>(typed: &str, known: &[&'k str]) -> &'k str {
    let typed: String = typed.chars().take(100).collect();
    let likeness = |key: &&str| strsim::jaro_winkler(&typed, key);
    known.iter().copied().max_by(|a, b| likeness(a).total_cmp(&likeness(b))).unwrap_or_default()
}

fn syntax<'t>(path: &Path, text: &'t str) -> Fallible<Spanned<DeTable<'t>>> {
    DeTable::parse(text).map_err(|error| {
        let line = line_at(text, error.span().map_or(0, |span| span.start));
        let source: String =
            text.lines().nth(line - 1).unwrap_or_default().trim().chars().take(80).collect();
        Failure::Usage(format!(
            "{}:{line}: {}, in `{}`",
            path.display(),
            error.message(),
            source.replace(char::is_control, " ")
        ))
    })
}

pub(super) fn parse<'a>(
    path: &'a Path,
    text: &str,
    harness: &'a Harness,
) -> Fallible<SweepFile<'a>> {
    // A file that is valid as it stands keeps every character.
    let unpasted = encoding::unpasted(text);
    let is_pasted = DeTable::parse(text).is_err() && DeTable::parse(&unpasted).is_ok();
    let text = if is_pasted { &unpasted } else { text };
    let document = syntax(path, text)?;
    let is_flag = |key: &str| {
        harness
            .models
            .iter()
            .any(|model| model.settings().get_arguments().any(|arg| arg.get_long() == Some(key)))
    };
    let top = items(path, text, document.get_ref(), &TOP_KEYS, |key| {
        is_flag(key).then_some("flags go under [fixed] or [vary]")
    })?;
    let get = |key: &str| top.iter().find(|item| item.key == key);
    let whole = |key, range, default| get(key).map_or(Ok(default), |item| item.whole(range));

    let models = harness.models.iter().map(|model| model.name).collect::<Vec<_>>().join(", ");
    let named = get("model").ok_or_else(|| {
        mistake(path, 1, "model", format!("missing; put one of {models} above the tables"))
    })?;
    let wanted = values::normalise(named.text()?);
    let model = harness.models.iter().find(|model| values::normalise(model.name) == wanted);
    let model =
        model.ok_or_else(|| named.wrong(format!("expected one of {models}; got {wanted:?}")))?;

    let mut settings = Vec::new();
    for section in top.iter().filter(|item| ["fixed", "vary"].contains(&item.key.as_str())) {
        read_section(text, section, model, &mut settings)?;
    }
    let baseline = get("baseline").map(|item| {
        let switch = values::scalar(item.value).and_then(|value| typed::switch(&word(&value)));
        switch.ok_or_else(|| item.wrong("expected true or false"))
    });
    let is_ours = model.settings().get_arguments().any(|arg| arg.get_id() == RANKS);
    let has_ranks = is_ours && settings.iter().any(|setting| setting.key == "ranks");
    let launcher = match get("launcher") {
        Some(item) if !has_ranks => {
            return Err(item.wrong("it needs `ranks` under [fixed] or [vary]"));
        }
        Some(item) if !item.text()?.contains(PLACEHOLDER) => {
            return Err(item.wrong(format!(
                "expected a command with {PLACEHOLDER} in it, such as {DEFAULT_LAUNCHER:?}"
            )));
        }
        Some(item) => Some(item.text()?),
        None => has_ranks.then_some(DEFAULT_LAUNCHER),
    };
    Ok(SweepFile {
        launcher: launcher.map(str::to_owned),
        path,
        name: get("name").map_or(Ok(model.name), Item::text)?.to_owned(),
        model,
        repeats: whole("repeats", 1..=1000, 3)?,
        warmup: whole("warmup", 0..=100, 1)?,
        timeout_seconds: whole("timeout", 1..=10_000_000, 3600)?,
        baseline: baseline.transpose()?.unwrap_or(true),
        settings,
    })
}

fn read_section(
    text: &str,
    section: &Item,
    model: &Entry,
    settings: &mut Vec<Setting>,
) -> Fallible {
    let table = section
        .value
        .as_table()
        .ok_or_else(|| section.wrong(format!("expected a table, [{}]", section.key)))?;
    let command = model.settings();
    let flags: Vec<&str> = command.get_arguments().filter_map(|arg| arg.get_long()).collect();
    let misplaced = |key: &str| TOP_KEYS.contains(&key).then_some("it belongs above the tables");
    for item in items(section.path, text, table, &flags, misplaced)? {
        if let Some(earlier) = settings.iter().find(|setting| setting.key == item.key) {
            return Err(item.wrong(format!("already set on line {}", earlier.line)));
        }
        let varied = section.key == "vary";
        let arg = command
            .get_arguments()
            .find(|arg| arg.get_long() == Some(&item.key))
            .expect("the key is a flag");
        let values = values::list(arg, item.value).map_err(|reason| item.wrong(reason))?;
        let has_default = !arg.get_default_values().is_empty() || EngineFlags::has(&item.key);
        if has_default && arg.get_action().takes_values() && values.contains(&Value::Bool(false)) {
            console::warn(item.wrong("this cannot be turned off, so `false` gives its default"));
        }
        if !varied && (values.len() > 1 || item.value.is_array()) {
            return Err(item.wrong("several values go under [vary]"));
        }
        settings.push(Setting { key: item.key, line: item.line, varied, values });
    }
    Ok(())
}
