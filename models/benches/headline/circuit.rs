//! This model is a logic circuit: square arrays of full adders, as in a hardware multiplier. Each
//! adder, or *cell*, is one logical process (LP).
//!
//! The model tests how an engine copes with ties and zero delays. All delays are whole numbers, so
//! nearly every event has the same time as others. When an input changes, the cell sends itself an
//! event with zero delay, so that it computes its outputs once for all the changes at that time.

use crate::heap::{Host, Rules};

/// The number of cells along each side of an array.
const SIDE: usize = 24;
const CELLS: usize = SIDE * SIDE;
/// The time between new operands, which is long enough for an array's outputs to stop changing.
const CLOCK_PERIOD: f64 = 200.0;

/// The event that makes a cell compute its outputs. An event with a lower value is the bit in
/// [`Cell::inputs`] of an input that toggles.
const SETTLE: u64 = 8;
/// The event that gives a cell a new random operand bit, once in each clock period.
const NEW_OPERAND: u64 = 9;

/// The circuit. Each cell adds its operand bit, the sum from the cell in the previous row, and the
/// carry from the previous cell in its own row.
pub struct Adders {
    /// The number of independent arrays.
    pub copies: usize,
}

#[derive(Clone, Default)]
pub struct Cell {
    /// The three input bits: the operand has the value 1, the sum 2 and the carry 4.
    inputs: u64,
    /// The two output bits: the sum has the value 1 and the carry 2.
    outputs: u32,
    /// Whether a [`SETTLE`] event is pending for this cell.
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
