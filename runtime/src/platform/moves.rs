//! Empties vectors of events without copying each event through the stack.
//!
//! `Vec::drain` passes each item through an `Option`. The compiler then takes the item apart to
//! look at the field that encodes `None`, and stores the pieces on the stack. Reading the pieces
//! back stalls the processor. The functions here move each item through a raw pointer instead.
#![allow(unsafe_code)]

use super::cache::prefetch;
use super::memory::growth;

/// Empties `items`, and passes each to `take`, in order.
#[inline(always)]
pub(crate) fn drain_each<T>(items: &mut Vec<T>, mut take: impl FnMut(T)) {
    let (first, len) = (items.as_ptr(), items.len());
    // SAFETY: the length is set to 0 first, so this loop owns the items, and it reads each one
    // once. The vector stays borrowed meanwhile. A panic leaks the remaining items.
    unsafe {
        items.set_len(0);
        (0..len).for_each(|index| take(first.add(index).read()));
    }
}

/// Like [`drain_each`], but also shows `take` the item that is `distance` places further on, if
/// there is one. `distance` must be at least 1.
#[inline(always)]
pub(crate) fn drain_with_peek<T>(
    items: &mut Vec<T>,
    distance: usize,
    mut take: impl FnMut(T, Option<&T>),
) {
    assert!(distance > 0);
    let (first, len) = (items.as_ptr(), items.len());
    // SAFETY: as in `drain_each`. A later item is in bounds, and has not been moved yet.
    unsafe {
        items.set_len(0);
        for index in 0..len {
            let coming = (distance < len - index).then(|| &*first.add(index + distance));
            take(first.add(index).read(), coming);
        }
    }
}

/// Empties `items` into `places`, in order. `inspect` sees each item and its index before the item
/// is moved. The two slices of `places` together must have exactly one place for each item.
#[inline(always)]
pub(crate) fn drain_into<T>(
    items: &mut Vec<T>,
    places: [&mut [Option<T>]; 2],
    mut inspect: impl FnMut(u32, &T),
) {
    assert_eq!(places[0].len() + places[1].len(), items.len());
    let (mut item, mut index) = (items.as_ptr(), 0);
    // SAFETY: as in `drain_each`. There is one place for each item, so the loop reads nothing
    // beyond the last item.
    unsafe {
        items.set_len(0);
        for piece in places {
            for place in piece {
                inspect(index, &*item);
                *place = Some(item.read());
                (item, index) = (item.add(1), index + 1);
            }
        }
    }
}

/// Moves the items in `places` to the end of `items`, and leaves every place `None`.
#[inline(always)]
pub(crate) fn take_all<T>(places: &mut [Option<T>], items: &mut Vec<T>) {
    growth::reserve(items, places.len());
    for place in places {
        if let Some(item) = place {
            // SAFETY: `items` has room for one item from each place. The place is emptied without a
            // drop right after the copy, so the item keeps one owner.
            unsafe {
                std::ptr::copy_nonoverlapping(item, items.as_mut_ptr().add(items.len()), 1);
                std::ptr::write(place, None);
                items.set_len(items.len() + 1);
            }
        }
    }
}

/// Empties `items`, and appends each item to one of the vectors in `targets`.
///
/// `locate` gives an item's number, and `target_at` returns the vector for a number. If that vector
/// is full, `make_room` returns the vector to use instead.
///
/// The numbers of many items are worked out before any item is moved. Many processors start no load
/// until the addresses of all earlier stores are known, so in a single loop each item would wait
/// for the previous item.
#[inline(always)]
pub(crate) fn distribute<T, H>(
    items: &mut Vec<T>,
    targets: &mut H,
    locate: impl Fn(&T) -> u16,
    target_at: impl for<'h> Fn(&'h mut H, usize) -> &'h mut Vec<T>,
    make_room: impl for<'h> Fn(&'h mut H, usize, &T) -> &'h mut Vec<T>,
) {
    const AT_A_TIME: usize = 64;
    let (first, len, mut numbers) = (items.as_ptr(), items.len(), [0; AT_A_TIME]);
    // SAFETY: the length is set to 0 first, so this loop owns the items. It copies each one once,
    // into a vector whose capacity has just been checked. A panic leaks the remaining items.
    unsafe {
        let append = |target: &mut Vec<T>, item: &T| {
            let (filled, place) = (target.len(), target.as_mut_ptr().add(target.len()));
            // Stores that miss the cache wait for each other, but prefetches do not. So fetch the
            // place that a later item will be stored in.
            prefetch(place.wrapping_add(2));
            place.copy_from_nonoverlapping(item, 1);
            target.set_len(filled + 1);
        };
        items.set_len(0);
        for some in std::slice::from_raw_parts(first, len).chunks(AT_A_TIME) {
            numbers.iter_mut().zip(some).for_each(|(number, item)| *number = locate(item));
            for (&number, item) in numbers.iter().zip(some) {
                let target = target_at(targets, number.into());
                if target.len() != target.capacity() {
                    append(target, item);
                } else {
                    std::hint::cold_path();
                    let target = make_room(targets, number.into(), item);
                    target.reserve(1);
                    append(target, item);
                }
            }
        }
    }
}
