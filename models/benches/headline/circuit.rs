//! Arrays of full adders, as in a multiplier: whole-number delays, so nearly every event ties, and a
//! zero-delay step that gathers the input changes of an instant.

use crate::heap::{Host, Rules};

const SIDE: usize = 24;
const CELLS: usize = SIDE * SIDE;
/// Long enough for an array to settle.
const CLOCK_PERIOD: f64 = 200.0;

/// Below these, an event is the bit of an input pin that toggles.
const SETTLE: u64 = 8;
const NEW_OPERAND: u64 = 9;

/// A cell adds its operand bit, the sum from above and the carry from its right.
pub struct Adders {
    pub copies: usize,
}

#[derive(Clone, Default)]
pub struct Cell {
    inputs: u64,
    outputs: u32,
    is_settling: bool,
}

impl Rules for Adders {
    type State = Cell;

    fn lp_count(&self) -> usize {
        self.copies * CELLS
    }

    fn lookahead(&self) -> f64 {
        1.0
    }

    fn init(&self, host: &mut impl Host) -> Cell {
        host.schedule(host.lp_index(), 1.0, NEW_OPERAND);
        Cell::default()
    }

    fn handle(&self, cell: &mut Cell, event: u64, host: &mut impl Host) {
        let me = host.lp_index();
        if event == SETTLE {
            let total = cell.inputs.count_ones();
            let changed = total ^ std::mem::replace(&mut cell.outputs, total);
            cell.is_settling = false;
            if changed & 1 != 0 && me % CELLS + SIDE < CELLS {
                host.schedule(me + SIDE, 2.0 + (me % 2) as f64, 2);
            }
            if changed & 2 != 0 && me % SIDE + 1 < SIDE {
                host.schedule(me + 1, 1.0, 4);
            }
            return;
        }
        if event == NEW_OPERAND {
            cell.inputs ^= host.draw_index(2) as u64;
            host.schedule(me, CLOCK_PERIOD, NEW_OPERAND);
        } else {
            cell.inputs ^= event;
        }
        if !std::mem::replace(&mut cell.is_settling, true) {
            host.schedule(me, 0.0, SETTLE);
        }
    }
}
