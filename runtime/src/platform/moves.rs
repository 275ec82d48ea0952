//! Empties vectors of events, without the copies through the stack that safe code leads to.
//!
//! `Vec::drain` passes each item through an `Option`, so the compiler takes the item apart to look at the
//! field that holds `None`, and parks the pieces on the stack. Reading those back stalls the processor.
#![allow(unsafe_code)]

use super::cache::prefetch;
use super::memory::growth;

/// Empties `items`, and passes each to `take`, in order.
#[inline(always)]
pub(crate) fn drain_each<T>(items: &mut Vec<T>, mut take: impl FnMut(T)) {
    let (first, len) = (items.as_ptr(), items.len());
    // SAFETY: `items` forgets its items first, so this loop owns each and reads it once. The vector stays
    // borrowed meanwhile. A panic leaks the rest.
    unsafe {
        items.set_len(0);
        (0..len).for_each(|index| take(first.add(index).read()));
    }
}

/// The same, and also shows `take` the item that is `distance` places further on. That must be at least 1.
#[inline(always)]
pub(crate) fn drain_with_foresight<T>(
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

/// Empties `items` into the `places`, in order, and shows each to `inspect` with its index first. The places
/// come in two pieces, which must have as many as there are items.
#[inline(always)]
pub(crate) fn drain_into<T>(
    items: &mut Vec<T>,
    places: [&mut [Option<T>]; 2],
    mut inspect: impl FnMut(u32, &T),
) {
    assert_eq!(places[0].len() + places[1].len(), items.len());
    let (mut item, mut index) = (items.as_ptr(), 0);
    // SAFETY: as in `drain_each`. There is one place for each item, so no more are read.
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

/// Moves the items in `places` to the end of `items`.
#[inline(always)]
pub(crate) fn take_all<T>(places: &mut [Option<T>], items: &mut Vec<T>) {
    growth::reserve(items, places.len());
    for place in places {
        if let Some(item) = place {
            // SAFETY: there is room for one item from each place. The place is emptied without a drop
            // right after the copy, so the item keeps one owner.
            unsafe {
                std::ptr::copy_nonoverlapping(item, items.as_mut_ptr().add(items.len()), 1);
                std::ptr::write(place, None);
                items.set_len(items.len() + 1);
            }
        }
    }
}

/// Empties `items`, each onto the end of one of the vectors in `hands`. `locate` gives each item a number,
/// and `hand_at` the vector for that number. If that vector is full, `make_room` picks one instead.
///
/// The numbers of many items are worked out before any item is moved. Many processors start no load until
/// the addresses of all earlier stores are known, so in one loop each item would wait for the one before.
#[inline(always)]
pub(crate) fn deal<T, H>(
    items: &mut Vec<T>,
    targets: &mut H,
    locate: impl Fn(&T) -> u16,
    target_at: impl for<'h> Fn(&'h mut H, usize) -> &'h mut Vec<T>,
    make_room: impl for<'h> Fn(&'h mut H, usize, &T) -> &'h mut Vec<T>,
) {
    const AT_A_TIME: usize = 64;
    let (first, len, mut numbers) = (items.as_ptr(), items.len(), [0; AT_A_TIME]);
    // SAFETY: `items` forgets its items first, so each is owned by this loop until it is copied, once,
    // into a vector that has just been seen to have room. A panic leaks the rest.
    unsafe {
        let append = |target: &mut Vec<T>, item: &T| {
            let (filled, place) = (target.len(), target.as_mut_ptr().add(target.len()));
            // Stores that miss the cache wait for each other, and fetches do not.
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
