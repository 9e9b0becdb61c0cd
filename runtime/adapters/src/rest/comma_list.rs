//! Comma-separated lists with CSV quoting: `a,"b,c","say ""d"""`.

use std::borrow::Cow;

use caprail_model::{Error, Result, Value, limits};

pub struct Item<'a> {
    pub text: Cow<'a, str>,
    pub quoted: bool,
}

/// Every item as it is written. `what` names the list in an error.
pub fn items<'a>(what: &str, mut rest: &'a str) -> Result<Vec<Item<'a>>> {
    let error = |cause: &str| Error::bad_request(format!("{what} {cause}"));
    let mut items = Vec::new();
    while items.len() < limits::LIST_ITEMS {
        let (item, after) = match rest.strip_prefix('"') {
            Some(inside) => quoted(inside).ok_or_else(|| error("has a quote that never closes"))?,
            None => {
                let (text, after) = rest.split_at(rest.find(',').unwrap_or(rest.len()));
                let text = text.into();
                (
                    Item {
                        text,
                        quoted: false,
                    },
                    after,
                )
            }
        };
        items.push(item);
        if after.is_empty() {
            return Ok(items);
        }
        rest = after.strip_prefix(',').ok_or_else(|| {
            error("has text after a closing quote; write a quote inside quotes as \"\"")
        })?;
    }
    Err(error(&format!(
        "has more items than the limit of {}",
        limits::LIST_ITEMS
    )))
}

/// The items as text, in which spaces count.
pub fn values(what: &str, text: &str) -> Result<Vec<Value>> {
    let items = items(what, text)?;
    Ok(items.iter().map(|item| item.text.as_ref().into()).collect())
}

/// The items as names: without spaces around them, unless they are quoted. Empty text holds none.
pub fn names<'a>(what: &str, text: &'a str) -> Result<Vec<Cow<'a, str>>> {
    if text.is_empty() {
        return Ok(Vec::new());
    }
    let name = |item: Item<'a>| match item.text {
        Cow::Borrowed(name) if !item.quoted => name.trim().into(),
        name => name,
    };
    Ok(items(what, text)?.into_iter().map(name).collect())
}

/// The item that `inside` starts with, and what follows its closing quote.
fn quoted(inside: &str) -> Option<(Item<'_>, &str)> {
    let (text, after) = crate::quoted_string::parse(inside)?;
    let text = text.into();
    Some((Item { text, quoted: true }, after))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quotes_keep_commas_and_quotes_inside_an_item() {
        let expected = ["a,b", "it's", "", " c", "say \"d\"", "5\" disk"].map(Value::from);
        let list = r#""a,b",it's,, c,"say ""d""",5" disk"#;
        assert_eq!(values("in", list).unwrap(), expected);
    }

    #[test]
    fn a_malformed_or_endless_list_is_refused() {
        for (list, cause) in [
            ("\"a", "never closes"),
            ("\"a\"b", "after a closing quote"),
            (&",".repeat(1000), "limit of 1000"),
        ] {
            let message = values("in", list).unwrap_err().message;
            assert!(message.contains(cause), "{message}");
        }
        assert_eq!(values("in", &",".repeat(999)).unwrap().len(), 1000);
    }
}
