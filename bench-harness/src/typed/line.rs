//! Respells a whole command line, after clap has refused it as typed. The line is walked word by
//! word, following its subcommands, to find the flag that each value belongs to.

use std::ffi::OsString;

use clap::{Arg, Command};

use super::{fold_spelling, respell};

/// Respells the subcommands, flags and values in `words`, whose first word is the program's name. A
/// word that is not recognised is left for clap to report. `Command::build` must have been called
/// on `command`.
pub(crate) fn respell_line(mut command: &Command, mut words: Vec<OsString>) -> Vec<OsString> {
    // This is the previous word's flag, if that flag is still waiting for its value.
    let mut awaiting: Option<&Arg> = None;
    for word in words.iter_mut().skip(1) {
        let (text, expected) = (word.to_str().map(str::to_owned), awaiting.take());
        let Some(text) = text else { continue };
        if text == "--" {
            break;
        } else if let Some(flag) = text.strip_prefix("--") {
            let (name, value) =
                flag.split_once('=').map_or((flag, None), |(name, value)| (name, Some(value)));
            let Some((long, arg)) = find_flag(command, name) else { continue };
            let value = value.map(|value| format!("={}", respell_list(arg, value)));
            awaiting = Some(arg).filter(|arg| value.is_none() && arg.get_action().takes_values());
            *word = format!("--{long}{}", value.unwrap_or_default()).into();
        } else if let Some(arg) = command
            .get_arguments()
            .find(|arg| arg.get_short().is_some_and(|short| text == format!("-{short}")))
        {
            awaiting = Some(arg).filter(|arg| arg.get_action().takes_values());
        } else if let Some(arg) = expected {
            *word = respell_list(arg, &text).into();
        } else if let Some(inner) = command.find_subcommand(&text).or_else(|| {
            command
                .get_subcommands()
                .find(|inner| fold_spelling(inner.get_name()) == fold_spelling(&text))
        }) {
            (*word, command) = (inner.get_name().into(), inner);
        } else if let Some(arg) = command.get_positionals().next() {
            *word = respell(arg, &text).into();
        }
    }
    words
}

/// Finds the flag that `name` spells, and returns it with its proper long name. An exact name or
/// alias is preferred.
fn find_flag<'c>(command: &'c Command, name: &str) -> Option<(&'c str, &'c Arg)> {
    let flags = || command.get_arguments().filter_map(|arg| Some((arg.get_long()?, arg)));
    let is_alias = |arg: &Arg| arg.get_all_aliases().is_some_and(|aliases| aliases.contains(&name));
    flags()
        .find(|&(long, arg)| long == name || is_alias(arg))
        .or_else(|| flags().find(|(long, _)| fold_spelling(long) == fold_spelling(name)))
}

/// Respells a value, item by item if the flag takes a list.
fn respell_list(arg: &Arg, text: &str) -> String {
    match arg.get_value_delimiter() {
        Some(delimiter) => {
            let items: Vec<_> = text.split(delimiter).map(|item| respell(arg, item)).collect();
            items.join(&delimiter.to_string())
        }
        None => respell(arg, text),
    }
}
