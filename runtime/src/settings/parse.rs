//! What the parsers of all settings share.

/// Text that is not a value of the setting. It says what would be.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("expected {0}")]
pub struct ParseSettingError(pub(super) String);

/// Forgives the case of a typed word, and the space around it.
pub(super) fn normalise(text: &str) -> String {
    text.trim().to_ascii_lowercase()
}

/// Whether `typed` is `word`, whatever its case and whatever stands between its parts.
pub(super) fn is_word(typed: &str, word: &str) -> bool {
    normalise(typed).replace(['-', '_', ' '], "") == word.replace('-', "")
}
