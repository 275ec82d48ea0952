//! Warnings about flags that have no effect.

use clap::ArgMatches;
use clap::parser::ValueSource;

use crate::console;

/// A flag without its dashes, and when it has no effect, such as "with --mix".
pub(crate) type Ignored = (&'static str, &'static str);

/// Every such warning has these words, the library's too.
pub(crate) const NO_EFFECT: &str = "has no effect";

pub(crate) fn warning((flag, when): Ignored) -> String {
    format!("{flag} {NO_EFFECT} {when}")
}

/// Warns of those of `flags` that were typed, and returns the warnings.
pub(crate) fn warn_if_given(
    matches: &ArgMatches,
    flags: impl IntoIterator<Item = Ignored>,
) -> Vec<String> {
    let given = flags.into_iter().filter(|(flag, _)| is_given(matches, flag));
    given.map(warning).inspect(|warning| console::warn(warning)).collect()
}

/// The flag may belong to a subcommand.
pub(crate) fn is_given(matches: &ArgMatches, flag: &str) -> bool {
    let id = matches.ids().find(|id| id.as_str().replace('_', "-") == flag);
    id.is_some_and(|id| matches.value_source(id.as_str()) == Some(ValueSource::CommandLine))
        || matches.subcommand().is_some_and(|(_, inner)| is_given(inner, flag))
}
