//! Moves items from one vector to many.
//!
//! A safe loop takes each item out before it knows that there is room for it, so the compiler parks
//! a large one on the stack in pieces. Reading those back stalls, which costs a run about 5%.
#![allow(unsafe_code)]

use crate::placement::cache::prefetch;

/// Empties `items`, each onto the end of the vector in `hands` that `choose` picks for it.
#[inline(always)]
pub(super) fn deal<T, H>(
    items: &mut Vec<T>,
    hands: &mut H,
    choose: impl for<'h> Fn(&'h mut H, &T) -> &'h mut Vec<T>,
) {
    let len = items.len();
    // SAFETY: `items` forgets its items first, so each is owned by this loop until it is copied, once,
    // into room that has just been reserved. A panic leaks the rest.
    unsafe {
        items.set_len(0);
        for item in (0..len).map(|index| items.as_ptr().add(index)) {
            let hand = choose(hands, &*item);
            hand.reserve(1);
            // Stores that miss the cache wait for each other, and fetches do not.
            prefetch(hand.as_ptr().wrapping_add(hand.len() + 1));
            item.copy_to_nonoverlapping(hand.as_mut_ptr().add(hand.len()), 1);
            hand.set_len(hand.len() + 1);
        }
    }
}
