//! Text in double quotes, in which a quote is written twice.

/// Reads from just after the opening quote. Returns the text and what follows the closing quote, if there is one.
pub fn parse(mut rest: &str) -> Option<(String, &str)> {
    let mut text = String::new();
    loop {
        let (part, after) = rest.split_once('"')?;
        text.push_str(part);
        match after.strip_prefix('"') {
            Some(further) => rest = further,
            None => return Some((text, after)),
        }
        text.push('"');
    }
}
