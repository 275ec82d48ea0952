//! Puts the final states in the order of their ids. They may be most of the memory that there is, and
//! one may be more than the calling thread's stack.

use std::thread;

use crate::error::Error;
use crate::mapping::Directory;
use crate::platform::memory::growth;
use crate::platform::{AllocationGuard, MemoryPlan};
use crate::worker::Lp;

const STEP_BYTES: usize = 8 << 20;
/// Any thread has the stack to move a state of this size.
pub(crate) const SMALL_STATE: usize = 4096;

pub(crate) fn gather<S: Send, J: Send>(
    tables: Vec<Vec<Lp<S, J>>>,
    directory: Directory,
    memory_plan: &MemoryPlan,
) -> Result<Vec<S>, Error> {
    if size_of::<S>() <= SMALL_STATE {
        return merge(tables, directory, memory_plan);
    }
    thread::scope(|scope| {
        let builder = thread::Builder::new().stack_size(memory_plan.stack_bytes as usize);
        let merging = builder.spawn_scoped(scope, || merge(tables, directory, memory_plan));
        let merging =
            merging.map_err(|error| Error::Worker(format!("cannot start a thread: {error}")))?;
        merging.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    })
}

/// Each table is in the order of its ids, so states are taken from the ends, and the tables shrink as
/// the result grows.
#[inline(never)]
fn merge<S, J>(
    mut tables: Vec<Vec<Lp<S, J>>>,
    directory: Directory,
    memory_plan: &MemoryPlan,
) -> Result<Vec<S>, Error> {
    let _guard = AllocationGuard::new(memory_plan);
    let mut states = Vec::new();
    let step = (STEP_BYTES / size_of::<S>().max(1)).max(1);
    for lp in directory.lps().rev() {
        if states.len() == states.capacity() {
            tables.iter_mut().for_each(Vec::shrink_to_fit);
            growth::try_reserve_exact(&mut states, step.min(lp.index() + 1))?;
        }
        let last = tables[directory.owner(lp)].pop();
        states.push(last.expect("each LP has a seat of its own").state);
    }
    states.reverse();
    Ok(states)
}
