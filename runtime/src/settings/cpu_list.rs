//! Lists of CPUs, as people and the kernel write them.

/// Above any real machine, and low enough that a mistyped range cannot exhaust memory.
pub(crate) const MOST_CPUS: usize = 1 << 16;

/// Parses a list in the kernel's form, such as `0,2-5`, or in `taskset`'s with a stride: `0-6:2`.
pub(crate) fn parse_cpu_list(text: &str) -> Option<Vec<usize>> {
    let mut cpus = Vec::new();
    let number = |text: &str| text.trim().parse::<usize>().ok();
    for item in text.split(',') {
        let (range, stride) = item.split_once(':').unwrap_or((item, "1"));
        let (first, last) = match range.split_once('-') {
            None if range == item => (range, range),
            ends => ends?,
        };
        let (first, last, stride) = (number(first)?, number(last)?, number(stride)?);
        if first > last || stride == 0 || last - first >= MOST_CPUS - cpus.len() {
            return None;
        }
        cpus.extend((first..=last).step_by(stride));
    }
    Some(cpus)
}
