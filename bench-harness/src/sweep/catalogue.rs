//! What a program has for its sweeps to name.

use crate::run::RegisteredModel;

pub(crate) struct Catalogue<'a> {
    pub program: &'a str,
    pub models: &'a [RegisteredModel],
    pub studies: &'a [Study],
}

/// A sweep file that is built in.
pub(crate) struct Study {
    pub name: &'static str,
    pub text: &'static str,
}

impl Study {
    /// The file's opening comment.
    pub fn purpose(&self) -> &'static str {
        self.text.lines().next().unwrap_or_default().trim_start_matches("# ")
    }
}
