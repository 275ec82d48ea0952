//! Small helps with clap, for every command.

use clap::{Arg, ArgMatches, Command, FromArgMatches};

use crate::failure::{Failure, Fallible};

/// Lets a negative number reach the check that names its range, and a repeated flag override.
pub(crate) fn lenient(command: Command) -> Command {
    command
        .args_override_self(true)
        .mut_args(|arg| {
            let takes_value = arg.get_action().takes_values();
            arg.allow_negative_numbers(takes_value)
        })
        .mut_subcommands(lenient)
}

pub(crate) fn parse<T: FromArgMatches>(matches: &ArgMatches) -> Fallible<T> {
    T::from_arg_matches(matches).map_err(|error| Failure::Usage(error.to_string()))
}

/// Those of the `newer` flags whose names `model` has not taken.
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

/// The value of a newer flag, which is not there if a model has taken its name.
pub(crate) fn newer_value<T: Clone + Send + Sync + 'static>(
    matches: &ArgMatches,
    id: &str,
) -> Option<T> {
    matches.try_get_one(id).ok().flatten().cloned()
}
