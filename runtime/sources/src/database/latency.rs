//! An estimate of how long the database works on one statement, for one tenant.

use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

/// A statement that takes less may share a connection, behind less than this of other work.
pub(super) const FAST: Duration = Duration::from_millis(2);
/// A round trip on a busy machine can take nearly this long, however fast its statement.
const SLOW: Duration = Duration::from_millis(10);
/// No run counts for more, so one that stalled is soon forgotten.
const MAX_SAMPLE: Duration = Duration::from_millis(100);
/// The newest run counts for one part in so many.
const SMOOTHING: u32 = 16;

/// A moving average, in nanoseconds. Runs that end at once may overwrite each other's sample, which does no harm.
#[derive(Debug)]
pub(super) struct LatencyEstimate(AtomicU32);

impl Default for LatencyEstimate {
    /// A new statement has to prove fast.
    fn default() -> Self {
        Self(AtomicU32::new((2 * FAST).subsec_nanos()))
    }
}

impl LatencyEstimate {
    /// What the next run is expected to take, if that is little.
    pub fn if_fast(&self) -> Option<Duration> {
        Some(self.average()).filter(|average| *average < FAST)
    }

    /// For a run that was queued behind another, and timed from that one's result.
    pub fn record(&self, time: Duration) {
        let average = (self.average() * (SMOOTHING - 1) + time.min(MAX_SAMPLE)) / SMOOTHING;
        self.0.store(average.subsec_nanos(), Relaxed);
    }

    /// For a time that includes the round trip.
    pub fn record_round_trip(&self, time: Duration) {
        if time < self.average() || time >= SLOW {
            self.record(time);
        }
    }

    fn average(&self) -> Duration {
        Duration::from_nanos(self.0.load(Relaxed).into())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn after(latency: &LatencyEstimate, runs: usize, microseconds: u64) -> bool {
        (0..runs).for_each(|_| latency.record_round_trip(Duration::from_micros(microseconds)));
        latency.if_fast().is_some()
    }

    #[test]
    fn a_statement_is_fast_after_many_quick_runs_and_until_one_slow_one() {
        let latency = LatencyEstimate::default();
        assert!(!after(&latency, 1_000, 2_500));
        assert!(!after(&latency, 3, 100));
        assert!(after(&latency, 30, 100));
        assert!(
            after(&latency, 1_000, 5_000),
            "round trips are not its work"
        );
        assert!(!after(&latency, 1, 30_000_000));
        assert!(after(&latency, 50, 100));
        (0..10).for_each(|_| latency.record(Duration::from_millis(5)));
        assert_eq!(latency.if_fast(), None);
    }
}
