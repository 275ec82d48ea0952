//! Runs the code in the README and the manual as doctests.

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct Readme;

#[cfg(doctest)]
#[doc = include_str!("../docs/writing-a-model.md")]
struct WritingAModel;

#[cfg(doctest)]
#[doc = include_str!("../docs/studies.md")]
struct Studies;
