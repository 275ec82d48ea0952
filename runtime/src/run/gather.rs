//! Collects the final states from the workers' tables into one vector, in the order of the LPs'
//! ids.
//!
//! Two things make this harder than it sounds. The states may fill most of the machine's memory, so
//! the tables have to shrink while the vector grows. And a single state may be too large for the
//! calling thread's stack.

use std::thread;

use crate::error::Error;
use crate::mapping::Directory;
use crate::plan::Plan;
use crate::platform::AllocationGuard;
use crate::platform::memory::growth;
use crate::worker::Lp;

/// The vector of states grows by about this much at a time, and the tables shrink before each step.
const STEP_BYTES: usize = 8 << 20;

/// Empties the workers' `tables` into one vector of states.
pub(super) fn gather<S: Send, J: Send>(
    mut tables: Vec<Vec<Lp<S, J>>>,
    directory: &Directory,
    plan: &Plan,
) -> Result<Vec<S>, Error> {
    let mut states = Vec::new();
    with_enough_stack(plan, &mut || merge(&mut tables, directory, &mut states))?;
    Ok(states)
}

/// If states are large, this runs `work` on a new thread whose stack is as large as a worker's.
/// Otherwise it runs `work` on the calling thread.
fn with_enough_stack(
    plan: &Plan,
    work: &mut (dyn FnMut() -> Result<(), Error> + Send),
) -> Result<(), Error> {
    let mut guarded_work = || {
        let _guard = AllocationGuard::new(&plan.memory_plan);
        work()
    };
    if !plan.memory_plan.has_large_states {
        return guarded_work();
    }
    thread::scope(|scope| {
        let builder = thread::Builder::new().stack_size(plan.memory_plan.stack_bytes as usize);
        let refused = |error| Error::Worker(format!("cannot start a thread: {error}"));
        let thread = builder.spawn_scoped(scope, guarded_work).map_err(refused)?;
        thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    })
}

/// Moves all states from the `tables` into `states`. Each table is in the order of its LPs' ids. So
/// the loop goes from the highest id down and takes each state from the end of a table, which lets
/// the tables shrink.
#[inline(never)]
fn merge<S, J>(
    tables: &mut [Vec<Lp<S, J>>],
    directory: &Directory,
    states: &mut Vec<S>,
) -> Result<(), Error> {
    let step = (STEP_BYTES / size_of::<S>().max(1)).max(1);
    for lp in directory.lps().rev() {
        if states.len() == states.capacity() {
            tables.iter_mut().for_each(Vec::shrink_to_fit);
            growth::try_reserve_exact(states, step.min(lp.index() + 1))?;
        }
        let last = tables[directory.owner(lp)].pop();
        states.push(last.expect("each LP has a slot of its own").state);
    }
    states.reverse();
    Ok(())
}
