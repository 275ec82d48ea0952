//! Follows the growth of the whole process, which catches memory that the model does not declare.
//!
//! A *reading* takes the process's size from one file. Measuring the room takes a dozen files, so
//! the gauge does that rarely, and in between subtracts the process's growth from the last
//! measurement. The faster the process grows, the sooner the next reading is due.

use std::time::{Duration, Instant};

use super::BEARABLE_SHARE;
use super::MemoryPlan;
use super::usage::{FreeMemory, Usage};

/// The bounds on the time between two readings.
const SHORTEST_PERIOD: Duration = Duration::from_millis(1);
const LONGEST_PERIOD: Duration = Duration::from_millis(25);
/// The room is measured again after this long, because other programs change it too.
const ROOM_PERIOD: Duration = Duration::from_secs(1);
/// A *step* is the room divided by this number. The room is measured again once the process has
/// grown by a step, and readings are timed to be at most about one step apart.
const STEPS: u64 = 8;

/// How close the process is to running out of memory.
#[derive(Clone, Copy)]
pub(crate) struct Pressure {
    /// The bytes by which the process has grown since the run began.
    pub growth: u64,
    /// The greatest `growth` that the run may reach. It is `u64::MAX` if no limit is known.
    pub bearable: u64,
}

/// Measures the [`Pressure`] during a run.
pub(crate) struct Gauge {
    /// The usage from which growth is counted. It includes the address space that the workers'
    /// stacks and arenas are expected to take.
    start: Usage,
    /// The room when it was last measured.
    room: FreeMemory,
    /// The time and the process's usage when `room` was measured.
    at_room_measurement: (Instant, Usage),
    /// The time and the process's usage at the last call of [`read`](Self::read).
    at_last_reading: (Instant, Usage),
    due: Instant,
}

impl Gauge {
    pub fn new(memory_plan: &MemoryPlan) -> Self {
        let (usage, now) = (Usage::measure(), Instant::now());
        Self {
            start: Usage { mapped: usage.mapped + memory_plan.overhead().mapped, ..usage },
            room: memory_plan.before,
            at_room_measurement: (now, usage),
            at_last_reading: (now, usage),
            due: now,
        }
    }

    /// When the next reading is due.
    pub fn due(&self) -> Instant {
        self.due
    }

    /// Returns the pressure, if a reading is due at the time `now`.
    pub fn read_if_due(&mut self, now: Instant) -> Option<Pressure> {
        if now < self.due {
            return None;
        }
        let (pressure, period) = self.read();
        self.due = now + period;
        Some(pressure)
    }

    /// Returns the pressure, and how soon to read it again. The pressure is that of resident or of
    /// mapped memory, whichever has fewer bytes to spare.
    fn read(&mut self) -> (Pressure, Duration) {
        let (usage, now) = (Usage::measure(), Instant::now());
        let taken = usage.above(self.at_room_measurement.1);
        if now - self.at_room_measurement.0 > ROOM_PERIOD
            || share(taken, self.room) * STEPS as f64 > 1.0
        {
            (self.room, self.at_room_measurement) = (FreeMemory::measure(), (now, usage));
        }
        let left = self.room.less(usage.above(self.at_room_measurement.1));

        let (then, before) = std::mem::replace(&mut self.at_last_reading, (now, usage));
        let steps = share(usage.above(before), left) * STEPS as f64;
        let period = ((now - then).as_secs_f64() / steps).min(LONGEST_PERIOD.as_secs_f64());

        let growth = usage.above(self.start);
        let pressure = |growth: u64, left: Option<u64>| Pressure {
            growth,
            bearable: left
                .map_or(u64::MAX, |left| ((growth + left) as f64 * BEARABLE_SHARE) as u64),
        };
        let tighter = std::cmp::min_by_key(
            pressure(growth.resident, left.resident),
            pressure(growth.mapped, left.mapped),
            |pressure| i128::from(pressure.bearable) - i128::from(pressure.growth),
        );
        (tighter, Duration::from_secs_f64(period).max(SHORTEST_PERIOD))
    }
}

/// Returns the share of `room` that `usage` takes, in resident or in mapped memory, whichever share
/// is greater.
fn share(usage: Usage, room: FreeMemory) -> f64 {
    let of =
        |used: u64, room: Option<u64>| room.map_or(0.0, |room| used as f64 / (room + 1) as f64);
    of(usage.resident, room.resident).max(of(usage.mapped, room.mapped))
}
