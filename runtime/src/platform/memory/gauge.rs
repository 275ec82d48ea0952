//! Follows the growth of the whole process, which catches memory that the model does not declare.

use std::time::{Duration, Instant};

use super::BEARABLE_SHARE;
use super::MemoryPlan;
use super::usage::{FreeMemory, Usage};

const SHORTEST_PERIOD: Duration = Duration::from_millis(1);
const LONGEST_PERIOD: Duration = Duration::from_millis(25);
/// Other programs change the room too. It takes a dozen files to measure, so that is done this
/// rarely, and whenever the process has taken one part in [`STEPS`] of it.
const ROOM_PERIOD: Duration = Duration::from_secs(1);
const STEPS: u64 = 8;

/// How much the process has grown since the run began, and how much it can.
#[derive(Clone, Copy)]
pub(crate) struct Pressure {
    pub growth: u64,
    pub bearable: u64,
}

pub(crate) struct Gauge {
    /// With the workers' stacks and arenas.
    start: Usage,
    room: FreeMemory,
    at_room_measurement: (Instant, Usage),
    at_last_reading: (Instant, Usage),
}

impl Gauge {
    pub fn new(memory_plan: &MemoryPlan) -> Self {
        let (usage, now) = (Usage::measure(), Instant::now());
        Self {
            start: Usage { mapped: usage.mapped + memory_plan.overhead().mapped, ..usage },
            room: memory_plan.before,
            at_room_measurement: (now, usage),
            at_last_reading: (now, usage),
        }
    }

    /// Returns the pressure under the tighter limit, and how soon to read it again.
    pub fn read(&mut self) -> (Pressure, Duration) {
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

/// The greater of the two shares of `room` that `usage` is.
fn share(usage: Usage, room: FreeMemory) -> f64 {
    let of =
        |used: u64, room: Option<u64>| room.map_or(0.0, |room| used as f64 / (room + 1) as f64);
    of(usage.resident, room.resident).max(of(usage.mapped, room.mapped))
}
