//! Randomness that a failed run can repeat.

use rand::SeedableRng;
use rand::rngs::StdRng;

/// A test's generator. `$CAPRAIL_SEED` shifts its seed, as `tests/run --extended` does; a failure shows the value.
pub fn seeded(seed: u64) -> StdRng {
    StdRng::seed_from_u64(seed.wrapping_add(shift()))
}

/// The value of `$CAPRAIL_SEED`, or 0.
pub fn shift() -> u64 {
    let shift = std::env::var("CAPRAIL_SEED")
        .map_or(0, |text| text.parse().expect("CAPRAIL_SEED is a number"));
    println!("CAPRAIL_SEED={shift}");
    shift
}
