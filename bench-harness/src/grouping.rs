//! Groups items by a key, in the order in which the keys first appear.
//!
//! Tables and plots list settings in the order in which the user wrote them, so neither a sorted
//! map nor a plain hash map will do.

use std::collections::HashSet;
use std::hash::Hash;

use indexmap::IndexMap;

/// Collects the items that have the same key. The groups are in the order of their first items.
pub(crate) fn group_by<T, K: Hash + Eq>(
    items: impl IntoIterator<Item = T>,
    key: impl Fn(&T) -> K,
) -> IndexMap<K, Vec<T>> {
    let mut groups = IndexMap::<K, Vec<T>>::new();
    for item in items {
        groups.entry(key(&item)).or_default().push(item);
    }
    groups
}

/// Keeps only the first item with each key.
pub(crate) fn distinct_by<T, K: Hash + Eq>(
    items: impl IntoIterator<Item = T>,
    key: impl Fn(&T) -> K,
) -> impl Iterator<Item = T> {
    let mut seen = HashSet::new();
    items.into_iter().filter(move |item| seen.insert(key(item)))
}
