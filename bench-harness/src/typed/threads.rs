//! Reads thread counts that are relative to the machine, such as `max` and `max/2`. They let one
//! command line or sweep file suit machines of any size.

use warpline::limits::MAX_THREADS;
use warpline::{Pin, Topology};

/// Returns the count that `max` stands for, which is the number of physical cores that the process
/// may use.
pub(crate) fn most() -> usize {
    Topology::detect().default_threads(&Pin::Cores)
}

/// Evaluates `max`, `max/N` or `max*N`, and clamps the result to a valid thread count. `all` means
/// the same as `max`. Any other text gives `None`.
pub(crate) fn relative(text: &str, max: usize) -> Option<usize> {
    let text = text.to_ascii_lowercase().replace(' ', "");
    let operand =
        |prefix: &str| text.strip_prefix(prefix)?.parse::<usize>().ok().filter(|&n| n > 0);
    (["max", "all"].contains(&text.as_str()).then_some(max))
        .or(operand("max/").map(|n| max / n))
        .or(operand("max*").map(|n| max.saturating_mul(n)))
        .map(|threads| threads.clamp(1, MAX_THREADS))
}

/// Returns the canonical spelling of a relative count, or `None` for any other `text`.
pub(crate) fn relative_name(text: &str) -> Option<String> {
    relative(text, 1).map(|_| text.to_ascii_lowercase().replace(' ', "").replace("all", "max"))
}

/// Returns the powers of two below `max`, and then `max` itself.
pub(crate) fn doubling(max: usize) -> impl Iterator<Item = usize> {
    (0..).map(|power| 1 << power).take_while(move |&threads| threads < max).chain([max])
}
