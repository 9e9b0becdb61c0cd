//! How long the database has lately worked on one statement, for one tenant.

use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

/// A statement that takes less may share a connection, behind less than this of other work.
pub(super) const BRIEF: Duration = Duration::from_millis(2);
/// A round trip on a busy machine can take nearly this long, however brief its statement.
const SLOW: Duration = Duration::from_millis(10);
/// No run counts for more, so one that stalled is soon forgotten.
const LONGEST: Duration = Duration::from_millis(100);
/// The newest run counts for one part in so many.
const MEMORY: u32 = 16;

/// A moving average, in nanoseconds. Runs that end at once may overwrite each other's share, which does no harm.
#[derive(Debug)]
pub(super) struct Pace(AtomicU32);

impl Default for Pace {
    /// A new statement has to prove brief.
    fn default() -> Self {
        Self(AtomicU32::new((2 * BRIEF).subsec_nanos()))
    }
}

impl Pace {
    /// What the next run is expected to take, if that is little.
    pub fn if_brief(&self) -> Option<Duration> {
        Some(self.average()).filter(|average| *average < BRIEF)
    }

    /// For a run that was queued behind another, and timed from that one's answer.
    pub fn took(&self, time: Duration) {
        let average = (self.average() * (MEMORY - 1) + time.min(LONGEST)) / MEMORY;
        self.0.store(average.subsec_nanos(), Relaxed);
    }

    /// For a time that includes the round trip.
    pub fn took_at_most(&self, time: Duration) {
        if time < self.average() || time >= SLOW {
            self.took(time);
        }
    }

    fn average(&self) -> Duration {
        Duration::from_nanos(self.0.load(Relaxed).into())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn after(pace: &Pace, runs: usize, microseconds: u64) -> bool {
        (0..runs).for_each(|_| pace.took_at_most(Duration::from_micros(microseconds)));
        pace.if_brief().is_some()
    }

    #[test]
    fn a_statement_is_brief_after_many_quick_runs_and_until_one_slow_one() {
        let pace = Pace::default();
        assert!(!after(&pace, 1_000, 2_500));
        assert!(!after(&pace, 3, 100));
        assert!(after(&pace, 30, 100));
        assert!(after(&pace, 1_000, 5_000), "round trips are not its work");
        assert!(!after(&pace, 1, 30_000_000));
        assert!(after(&pace, 50, 100));
        (0..10).for_each(|_| pace.took(Duration::from_millis(5)));
        assert_eq!(pace.if_brief(), None);
    }
}
