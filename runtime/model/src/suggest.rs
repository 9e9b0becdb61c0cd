//! Suggestions for a mistyped name.

/// The candidate that `wrong` is most likely a slip for, if any is near enough.
pub fn nearest<'a>(wrong: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let wrong: String = wrong
        .chars()
        .take(128)
        .flat_map(char::to_lowercase)
        .collect();
    // Only a candidate at a smaller distance will do.
    let (mut best, mut bound) = (None, wrong.chars().count().div_ceil(3) + 1);
    let used = letters(&wrong);
    for candidate in candidates {
        let lower = candidate.to_lowercase();
        // Each letter that only one of them has takes an edit, which rules most out at little cost.
        let own = letters(&lower);
        if (used & !own).count_ones().max((own & !used).count_ones()) as usize >= bound {
            continue;
        }
        let distance = strsim::osa_distance(&wrong, &lower);
        if distance < bound {
            (best, bound) = (Some(candidate), distance);
        }
    }
    best
}

/// A bit for each character of the text. Beyond ASCII, several share one.
fn letters(text: &str) -> u128 {
    (text.chars()).fold(0, |bits, letter| bits | 1 << (u32::from(letter) % 128))
}

/// The end of a message about a wrong name: `; did you mean 'Name'?`, or nothing.
pub fn did_you_mean<'a>(wrong: &str, candidates: impl IntoIterator<Item = &'a str>) -> String {
    nearest(wrong, candidates).map_or_else(String::new, |name| format!("; did you mean '{name}'?"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_slip_gets_a_suggestion_and_a_stranger_gets_none() {
        let fields = ["ArtistId", "Name"];
        assert_eq!(did_you_mean("Nmae", fields), "; did you mean 'Name'?");
        assert_eq!(nearest("artist_id", fields), Some("ArtistId"));
        assert_eq!(did_you_mean("salary", fields), "");
    }
}
