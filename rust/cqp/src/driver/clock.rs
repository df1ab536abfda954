//! The wall and CPU clocks of one solve.

use std::time::Instant;

use cpu_time::ThreadTime;

use crate::model::monitor::Stamp;

/// Reading the CPU clock is a system call. Within this many seconds of a reading, wall time stands
/// in.
const CPU_CLOCK_PERIOD: f64 = 2e-4;

pub(super) struct Clock {
    began: Instant,
    /// The first reading of this thread's CPU clock, and the wall time that stands in for what came
    /// before it.
    first_reading: Option<(ThreadTime, f64)>,
    reading: Stamp,
    /// The CPU seconds of the solve's other threads.
    pub helper_seconds: f64,
}

impl Clock {
    pub fn start() -> Self {
        Self {
            began: Instant::now(),
            first_reading: None,
            reading: Stamp::default(),
            helper_seconds: 0.0,
        }
    }

    pub fn now(&mut self) -> Stamp {
        let wall = self.began.elapsed().as_secs_f64();
        if wall - self.reading.wall > CPU_CLOCK_PERIOD {
            let cpu = ThreadTime::try_now().map_or(wall, |now| {
                let (first, before) = *self.first_reading.get_or_insert((now, wall));
                before + now.duration_since(first).as_secs_f64()
            });
            self.reading = Stamp { cpu, wall };
        }
        Stamp { cpu: self.reading.cpu + (wall - self.reading.wall) + self.helper_seconds, wall }
    }
}
