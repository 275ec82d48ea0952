//! Describes what a program offers to its sweeps: its models and its ready studies. The harness
//! passes these in, so that `sweep` does not depend on the harness.

use crate::run::RegisteredModel;

pub(crate) struct Catalogue<'a> {
    /// The program's name, for the command lines that `--dry-run` prints.
    pub program: &'a str,
    pub models: &'a [RegisteredModel],
    pub studies: &'a [Study],
}

/// A *ready study*, which is a sweep file that is built into the program.
pub(crate) struct Study {
    pub name: &'static str,
    pub text: &'static str,
}

impl Study {
    /// Returns the comment on the file's first line, which says what the study is for.
    pub fn purpose(&self) -> &'static str {
        self.text.lines().next().unwrap_or_default().trim_start_matches("# ")
    }
}
