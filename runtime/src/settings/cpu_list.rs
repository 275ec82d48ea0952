//! Parses lists of CPUs. The same parser reads a user's list for pinning and the kernel's lists in
//! sysfs.

/// The most CPUs in a list. It is more than any real machine has, and few enough that a mistyped
/// range cannot exhaust memory.
pub(crate) const MOST_CPUS: usize = 1 << 16;

/// Parses a list in the kernel's form, such as `0,2-5`. A range may have a stride, as in
/// `taskset`'s `0-6:2`.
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
