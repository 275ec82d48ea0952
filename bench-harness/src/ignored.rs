//! Warns about flags that the user typed but that have no effect.
//!
//! Each command lists the flags that its other settings make useless. The user is warned only about
//! those that were typed, and not about those left at their defaults.

use clap::ArgMatches;
use clap::parser::ValueSource;

use crate::console;

/// A flag's name without its dashes, and the condition under which the flag has no effect, such as
/// "with --mix".
pub(crate) type Ignored = (&'static str, &'static str);

/// Every warning about an ignored flag contains these words, including the library's warnings. A
/// sweep relies on them to recognise such a warning.
pub(crate) const NO_EFFECT: &str = "has no effect";

pub(crate) fn warning((flag, when): Ignored) -> String {
    format!("{flag} {NO_EFFECT} {when}")
}

/// Prints a warning for each of `flags` that was typed, and returns the warnings.
pub(crate) fn warn_if_given(
    matches: &ArgMatches,
    flags: impl IntoIterator<Item = Ignored>,
) -> Vec<String> {
    let given = flags.into_iter().filter(|(flag, _)| is_given(matches, flag));
    given.map(warning).inspect(|warning| console::warn(warning)).collect()
}

/// Whether the user typed `flag`, for this command or for its subcommand.
pub(crate) fn is_given(matches: &ArgMatches, flag: &str) -> bool {
    let id = matches.ids().find(|id| id.as_str().replace('_', "-") == flag);
    id.is_some_and(|id| matches.value_source(id.as_str()) == Some(ValueSource::CommandLine))
        || matches.subcommand().is_some_and(|(_, inner)| is_given(inner, flag))
}
