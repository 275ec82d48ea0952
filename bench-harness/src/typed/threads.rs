//! Thread counts that follow the machine.

use warpline::limits::MAX_THREADS;
use warpline::{Pin, Topology};

/// The most that `--threads` gives by default.
pub(crate) fn most() -> usize {
    Topology::detect().default_threads(&Pin::Cores)
}

/// `max`, `max/N` or `max*N`.
pub(crate) fn relative(text: &str, max: usize) -> Option<usize> {
    let text = text.to_ascii_lowercase().replace(' ', "");
    let operand =
        |prefix: &str| text.strip_prefix(prefix)?.parse::<usize>().ok().filter(|&n| n > 0);
    (["max", "all"].contains(&text.as_str()).then_some(max))
        .or(operand("max/").map(|n| max / n))
        .or(operand("max*").map(|n| max.saturating_mul(n)))
        .map(|threads| threads.clamp(1, MAX_THREADS))
}

/// The one spelling of a count that follows the machine, or `None` for any other `text`.
pub(crate) fn relative_name(text: &str) -> Option<String> {
    relative(text, 1).map(|_| text.to_ascii_lowercase().replace(' ', "").replace("all", "max"))
}

/// 1, 2, 4 and so on, and `max`.
pub(crate) fn doubling(max: usize) -> impl Iterator<Item = usize> {
    (0..).map(|power| 1 << power).take_while(move |&threads| threads < max).chain([max])
}
