//! The error type and the helpers that the parsers of all settings share.

/// The error for text that is not a valid value of a setting. Its message says what is expected.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("expected {0}")]
pub struct ParseSettingError(pub(super) String);

/// Trims `text` and puts it in lower case.
pub(super) fn normalise(text: &str) -> String {
    text.trim().to_ascii_lowercase()
}

/// Returns whether `typed` spells `word`, ignoring case, hyphens, underscores and spaces.
pub(super) fn is_word(typed: &str, word: &str) -> bool {
    normalise(typed).replace(['-', '_', ' '], "") == word.replace('-', "")
}
