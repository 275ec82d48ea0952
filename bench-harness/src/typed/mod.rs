//! Accepts values as people type them, such as `64k`, `50%` or `Off`. This applies to command lines
//! and sweep files, and to a model's own flags too.
//!
//! A flag's own parser is always tried first, so a value that it accepts keeps its meaning. A value
//! that it refuses is *respelt*: the parser is offered other spellings of what the user may have
//! meant, and the first that it accepts is used. So this module need not know any flag's type.

mod line;
mod number;
pub(crate) mod threads;

use std::time::Duration;

use clap::error::ContextKind;
use clap::{Arg, Command};

use crate::failure::Failure;
pub(crate) use line::respell_line;
use number::NumberKind;

const OFF: [&str; 4] = ["none", "off", "false", "no"];
const ON: [&str; 3] = ["true", "on", "yes"];
/// The policy that "on" stands for, for each flag that takes a policy.
const TURNED_ON: [(&str, &str); 3] =
    [("pin", "cores"), ("throttle", "adaptive"), ("balance", "steal")];

/// Converts a word to lower case and removes its hyphens, underscores and spaces, so that different
/// spellings of it compare equal.
pub(crate) fn fold_spelling(word: &str) -> String {
    word.trim().to_ascii_lowercase().replace(['-', '_', ' '], "")
}

/// Reads a word such as "yes" or "off" as a boolean.
pub(crate) fn switch(word: &str) -> Option<bool> {
    let word = fold_spelling(word);
    let is_in = |words: &[&str]| words.contains(&word.as_str());
    (is_in(&ON) || is_in(&OFF)).then(|| is_in(&ON))
}

/// Whether the parser of the flag `arg` accepts `text` as it is.
pub(crate) fn accepts(arg: &Arg, text: &str) -> bool {
    let alone = Arg::new("value")
        .long("value")
        .value_parser(arg.get_value_parser().clone())
        .ignore_case(arg.is_ignore_case_set());
    Command::new("").arg(alone).try_get_matches_from(["", &format!("--value={text}")]).is_ok()
}

/// If the flag has a list of possible values, returns the one that `text` is a spelling of.
pub(crate) fn choice(arg: &Arg, text: &str) -> Option<String> {
    let choices = arg.get_possible_values();
    let names = || choices.iter().map(clap::builder::PossibleValue::get_name);
    // A leading hyphen is a minus sign and not a separator, so it has to match.
    let is_alike = |name: &&str| {
        fold_spelling(name) == fold_spelling(text) && name.starts_with('-') == text.starts_with('-')
    };
    names().find(|&name| name == text).or_else(|| names().find(is_alike)).map(str::to_owned)
}

/// Parses a whole number in any of the spellings that [`number`] accepts.
pub(crate) fn whole(text: &str) -> Option<u64> {
    number::plain(text, NumberKind::Whole)?.parse().ok()
}

/// Parses a time with a unit, such as `500ms`, `90s` or `1.5h`, and returns it in seconds.
fn seconds_with_unit(text: &str) -> Option<f64> {
    let text = text.trim().to_ascii_lowercase();
    let short = [("ns", 1e-9), ("us", 1e-6), ("µs", 1e-6), ("ms", 1e-3), ("s", 1.0), ("sec", 1.0)];
    let long = [("m", 60.0), ("min", 60.0), ("h", 3600.0), ("d", 86_400.0)];
    let in_unit = |(unit, seconds): (&str, f64)| {
        Some(text.strip_suffix(unit)?.trim().parse::<f64>().ok()? * seconds)
    };
    short.into_iter().chain(long).find_map(in_unit)
}

/// Parses a whole number of seconds, or a time with a unit, which is rounded to whole seconds.
pub(crate) fn seconds(text: &str) -> Option<u64> {
    seconds_with_unit(text)
        .filter(|seconds| seconds.round() != 0.0)
        .map_or_else(|| whole(text.trim()), |seconds| whole(&seconds.round().to_string()))
}

/// Parses a flag's duration, which must have a unit and be above 0.
pub(crate) fn duration(text: &str) -> Result<Duration, &'static str> {
    let duration =
        seconds_with_unit(text).and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    duration
        .filter(|it| !it.is_zero())
        .ok_or("expected a time above 0 with its unit, such as 500ms, 90s, 15m or 2h")
}

/// Returns `text` in a spelling that `arg` accepts. If there is none, `text` is returned unchanged,
/// so that the error quotes what the user typed.
pub(crate) fn respell(arg: &Arg, text: &str) -> String {
    if accepts(arg, text) {
        return text.to_owned();
    }
    candidate_spellings(arg, text.trim())
        .into_iter()
        .find(|meaning| accepts(arg, meaning))
        .unwrap_or_else(|| text.to_owned())
}

/// Returns a clearer failure than `error`, if a flag of `command` refused a value only because of
/// its decimal comma. The value is not respelt, because a comma may also group thousands.
pub(crate) fn decimal_comma(command: &Command, error: &clap::Error) -> Option<Failure> {
    let (usage, text) = (
        error.get(ContextKind::InvalidArg)?.to_string(),
        error.get(ContextKind::InvalidValue)?.to_string(),
    );
    let flag = usage.trim_start_matches('-').split([' ', '=', '[']).next()?;
    let (whole, fraction) = text.split_once(',')?;
    let meant = format!("{whole}.{fraction}");
    let is_number = whole.ends_with(|it: char| it.is_ascii_digit())
        && fraction.starts_with(|it: char| it.is_ascii_digit());
    let reason = match fraction.len() == 3 && fraction.parse::<u16>().is_ok() && whole != "0" {
        true => format!(
            "{text} may have a decimal comma or group thousands; write {meant} or {whole}{fraction}"
        ),
        false => format!("{text} has a decimal comma; write it with a point, as {meant}"),
    };
    (is_number && any_accepts(command, flag, &meant)).then(|| Failure::flag(flag, reason))
}

/// Whether `command` or any subcommand has a flag called `flag` that accepts `text`, which is a
/// number with a decimal point. A respelling counts only if the flag takes fractions.
fn any_accepts(command: &Command, flag: &str, text: &str) -> bool {
    let reads = |arg: &Arg| {
        accepts(arg, text) || (accepts(arg, "0.5") && accepts(arg, &respell(arg, text)))
    };
    command.get_arguments().any(|arg| arg.get_long() == Some(flag) && reads(arg))
        || command.get_subcommands().any(|inner| any_accepts(inner, flag, text))
}

/// Returns the spellings of what `text` may mean for the flag `arg`, in the order in which to try
/// them.
fn candidate_spellings(arg: &Arg, text: &str) -> Vec<String> {
    let flag = arg.get_long().unwrap_or_default();
    let is_time = arg
        .get_value_names()
        .is_some_and(|names| names.iter().any(|name| ["TIME", "T"].contains(&name.as_str())));
    let kind = match (accepts(arg, "0.5"), is_time) {
        (false, _) => NumberKind::Whole,
        (true, false) => NumberKind::Real,
        (true, true) => NumberKind::Time,
    };
    let mut candidates = vec![text.to_owned()];
    candidates.extend(choice(arg, text));
    candidates.extend(number::plain(text, kind));
    if let Some((name, number)) = text.split_once([':', '=']) {
        let kind =
            if fold_spelling(name) == "window" { NumberKind::Time } else { NumberKind::Real };
        candidates.extend(number::plain(number, kind).map(|number| format!("{name}:{number}")));
    }
    if ["threads", "workers"].contains(&flag) {
        candidates.extend(threads::relative(text, threads::most()).map(|count| count.to_string()));
    }
    let turned_on = TURNED_ON.iter().filter(|(name, _)| *name == flag).map(|(_, policy)| *policy);
    match switch(text) {
        Some(false) => candidates.extend(OFF.map(str::to_owned)),
        Some(true) => candidates.extend(turned_on.chain(ON).map(str::to_owned)),
        None => {}
    }
    candidates
}

#[cfg(test)]
mod tests;
