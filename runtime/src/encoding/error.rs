//! This module defines the errors of encoding and decoding.
//!
//! If a stored value does not fit its type, the error has the *path* to the part that differs, such
//! as `state.queue[3]`. The path is built one *step* at a time while the error returns through the
//! enclosing values, so no path is built when decoding succeeds.

use std::fmt::{self, Display};

/// A path with more steps than this is printed with its middle left out.
const MOST_SHOWN_STEPS: usize = 16;

/// The result of encoding or decoding.
pub(crate) type Coded<T> = Result<T, CodingError>;

/// Why a value could not be encoded or decoded.
#[derive(Debug, thiserror::Error)]
pub(crate) enum CodingError {
    /// The bytes are not a valid encoding of any value.
    #[error("its bytes make no sense")]
    Damaged,
    /// The stored value does not fit the type that it is read as.
    #[error("{0}")]
    OtherLayout(Box<Mismatch>),
    /// The value cannot be encoded, for the given reason.
    #[error("{0}")]
    Unserialisable(String),
}

/// How a stored value differs from the type that it is read as.
#[derive(Debug)]
pub(crate) struct Mismatch {
    /// A description of the difference.
    what: String,
    /// The steps from the whole value to the part that differs, such as `.queue` and `[3]`. The
    /// innermost step comes first.
    path: Vec<String>,
}

impl CodingError {
    /// Turns an error about a part into an error about the enclosing value, by adding the `step`
    /// that leads to the part.
    #[cold]
    pub(super) fn within(mut self, step: fmt::Arguments) -> Self {
        if let Self::OtherLayout(mismatch) = &mut self {
            mismatch.path.push(step.to_string());
        }
        self
    }

    /// Replaces the outermost step of the path with a `name` that the user knows. For example, the
    /// `[3]` of a checkpoint's record becomes `state`.
    #[cold]
    pub fn rooted_at(mut self, name: &str) -> Self {
        if let Self::OtherLayout(mismatch) = &mut self
            && let Some(first) = mismatch.path.last_mut()
        {
            name.clone_into(first);
        }
        self
    }
}

impl Display for Mismatch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut steps: Vec<&str> = self.path.iter().rev().map(String::as_str).collect();
        if steps.len() > MOST_SHOWN_STEPS {
            steps.splice(MOST_SHOWN_STEPS / 2..steps.len() - MOST_SHOWN_STEPS / 2, ["…"]);
        }
        match steps.concat().trim_start_matches('.') {
            "" => f.write_str(&self.what),
            path => write!(f, "{}, at `{path}`", self.what),
        }
    }
}

impl serde::de::Error for CodingError {
    fn custom<T: Display>(message: T) -> Self {
        Self::OtherLayout(Box::new(Mismatch { what: message.to_string(), path: Vec::new() }))
    }
}

impl serde::ser::Error for CodingError {
    fn custom<T: Display>(message: T) -> Self {
        Self::Unserialisable(message.to_string())
    }
}
