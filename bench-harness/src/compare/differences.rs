//! Finds what differs between two results besides their rates: the machine, the build, and the
//! flags that are not varied. Any of these may explain a difference in rate.

use serde_json::{Map, Value};

use super::side::{SettingRuns, canonical_text};
use crate::host;
use crate::results::comparison::{Difference, DifferenceKind};

/// The default memory limit follows the machine's free memory, and so varies from run to run. Two
/// default limits count as different only if one is more than this many times the other.
const MEMORY_FACTOR: f64 = 1.5;

/// Returns each key whose values differ, with the two values. A missing key counts as null.
fn differing<'a>(
    first: &'a Map<String, Value>,
    other: &'a Map<String, Value>,
) -> impl Iterator<Item = (&'a str, &'a Value, &'a Value)> {
    let keys = first.keys().chain(other.keys().filter(|key| !first.contains_key(*key)));
    let pairs = keys.map(|key| {
        (key.as_str(), first.get(key).unwrap_or_default(), other.get(key).unwrap_or_default())
    });
    pairs.filter(|(_, first, other)| canonical_text(first) != canonical_text(other))
}

fn difference(
    result: &str,
    kind: DifferenceKind,
    (key, first, other): (&str, &Value, &Value),
) -> Difference {
    Difference {
        result: result.to_owned(),
        kind,
        key: key.to_owned(),
        first: first.clone(),
        other: other.clone(),
    }
}

/// Lists the differences between the machines and builds of two results. `result` is the name of
/// the result that `other` belongs to.
pub(super) fn of_hosts(result: &str, first: &Value, other: &Value) -> Vec<Difference> {
    let kind = |key| {
        if host::BUILD_KEYS.contains(&key) { DifferenceKind::Build } else { DifferenceKind::Host }
    };
    let [first, other] = [first, other].map(host::flattened);
    differing(&first, &other).map(|it| difference(result, kind(it.0), it)).collect()
}

/// Lists the flags that differ between two results' runs of one setting. A setting that has not run
/// knows only the flags that it was given, and not the defaults. So if either side has no rates, a
/// flag that only one side has is not a difference.
pub(super) fn of_flags(result: &str, first: &SettingRuns, other: &SettingRuns) -> Vec<Difference> {
    let is_named = first.names_memory_limit || other.names_memory_limit;
    let matters = |&(key, a, b): &(&str, &Value, &Value)| match a.as_f64().zip(b.as_f64()) {
        Some((a, b)) if key == "memory-limit" && !is_named => a.max(b) > MEMORY_FACTOR * a.min(b),
        _ => !(a.is_null() || b.is_null()) || !(first.rates.is_empty() || other.rates.is_empty()),
    };
    differing(&first.flags, &other.flags)
        .filter(matters)
        .map(|it| difference(result, DifferenceKind::Flag, it))
        .collect()
}
