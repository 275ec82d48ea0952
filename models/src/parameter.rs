//! Range checks on a model's parameters.

use std::fmt::Debug;
use std::ops::RangeInclusive;

/// A parameter outside its range.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("invalid {name}: expected {expected}, got {got}")]
#[non_exhaustive]
pub struct ParameterError {
    /// The parameter, spelt as its command-line flag without the dashes in front.
    pub name: &'static str,
    /// Its range.
    pub expected: String,
    /// The value given.
    pub got: String,
}

pub(crate) type ParameterResult<T = ()> = Result<T, ParameterError>;

pub(crate) fn require(
    holds: bool,
    name: &'static str,
    expected: &str,
    got: impl Debug,
) -> ParameterResult {
    let error = || ParameterError { name, expected: expected.to_owned(), got: format!("{got:?}") };
    if holds { Ok(()) } else { Err(error()) }
}

pub(crate) fn within<T: PartialOrd + Debug>(
    name: &'static str,
    value: T,
    range: RangeInclusive<T>,
) -> ParameterResult {
    let expected = format!("{:?} to the limit of {:?}", range.start(), range.end());
    require(range.contains(&value), name, &expected, value)
}

pub(crate) fn share(name: &'static str, value: f64) -> ParameterResult {
    require((0.0..=1.0).contains(&value), name, "a number from 0 to 1", value)
}

/// The bounds leave room to add and multiply times without overflow or underflow.
pub(crate) fn positive(name: &'static str, value: f64) -> ParameterResult {
    require((1e-100..=1e100).contains(&value), name, "a number above 0 (1e-100 to 1e100)", value)
}

pub(crate) fn lookahead(value: f64, mean_name: &str, mean: f64) -> ParameterResult {
    let expected = format!("a number from 0 to the {mean_name}, which is {mean}");
    require((0.0..=mean).contains(&value), "lookahead", &expected, value)
}
