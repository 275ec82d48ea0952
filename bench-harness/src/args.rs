//! Helpers for clap that every command uses.
//!
//! A model's flags share a command line with the harness's flags. A *newer flag* is one that the
//! harness has gained since its first release. An existing model may already use the same name, and
//! must keep working, so a newer flag is added only if the model has left its name free.

use clap::{Arg, ArgMatches, Command, FromArgMatches};

use crate::failure::{Failure, Fallible};

/// Relaxes the parsing of `command` and its subcommands. A negative number is taken as a value, so
/// that it reaches the check whose message gives the valid range. If a flag is repeated, the last
/// value wins.
pub(crate) fn lenient(command: Command) -> Command {
    command
        .args_override_self(true)
        .mut_args(|arg| {
            let takes_value = arg.get_action().takes_values();
            arg.allow_negative_numbers(takes_value)
        })
        .mut_subcommands(lenient)
}

/// Reads a group of flags from a parsed command line.
pub(crate) fn parse<T: FromArgMatches>(matches: &ArgMatches) -> Fallible<T> {
    T::from_arg_matches(matches).map_err(|error| Failure::Usage(error.to_string()))
}

/// Returns the `newer` flags whose long names `model` uses neither for a flag nor for an alias.
pub(crate) fn without_name_clashes(
    model: &Command,
    newer: impl IntoIterator<Item = Arg>,
) -> Vec<Arg> {
    let is_free = |newer: &Arg| {
        let aliases = |own: &Arg| {
            own.get_all_aliases().into_iter().flatten().any(|it| Some(it) == newer.get_long())
        };
        !model.get_arguments().any(|own| own.get_long() == newer.get_long() || aliases(own))
    };
    newer.into_iter().filter(is_free).collect()
}

/// Returns the value of a newer flag. It is `None` if the flag was not given, or if the flag does
/// not exist because the model has taken its name.
pub(crate) fn newer_value<T: Clone + Send + Sync + 'static>(
    matches: &ArgMatches,
    id: &str,
) -> Option<T> {
    matches.try_get_one(id).ok().flatten().cloned()
}
