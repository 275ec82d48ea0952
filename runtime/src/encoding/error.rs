//! Why a value could not be encoded or decoded, and where in it that was.

use std::fmt::{self, Display};

/// A path is shown with no more steps than this.
const MOST_SHOWN_STEPS: usize = 16;

pub(crate) type Coded<T> = Result<T, CodingError>;

#[derive(Debug, thiserror::Error)]
pub(crate) enum CodingError {
    #[error("its bytes make no sense")]
    Damaged,
    #[error("{0}")]
    OtherLayout(Box<Mismatch>),
    #[error("{0}")]
    Unserialisable(String),
}

/// How a stored value differs from the type that it is read as.
#[derive(Debug)]
pub(crate) struct Mismatch {
    what: String,
    /// The steps from the whole value to the part that differs, such as `.queue` and `[3]`, the last step first.
    path: Vec<String>,
}

impl CodingError {
    /// The flaw of a part, as that of the value which has this part at `step`.
    #[cold]
    pub(super) fn within(mut self, step: fmt::Arguments) -> Self {
        if let Self::OtherLayout(mismatch) = &mut self {
            mismatch.path.push(step.to_string());
        }
        self
    }

    /// Gives the first step of the path a `name` that the user knows.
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
