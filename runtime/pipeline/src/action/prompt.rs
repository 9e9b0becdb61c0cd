//! The template of a prompt Action. An argument is only ever text: braces inside one are not expanded.

use caprail_model::{Parameter, Value};

pub struct Template {
    /// Each run of text, and the position of the parameter that follows it.
    parts: Vec<(String, usize)>,
    end: String,
}

impl Template {
    pub fn new(text: &str, parameters: &[Parameter]) -> Self {
        let mut parts = Vec::new();
        let mut segments = text.split("{{");
        let mut run = segments.next().unwrap_or_default().to_owned();
        for segment in segments {
            let placeholder = segment.split_once("}}").and_then(|(name, rest)| {
                let at = parameters
                    .iter()
                    .position(|parameter| parameter.name == name.trim())?;
                Some((at, rest))
            });
            match placeholder {
                Some((at, rest)) => parts.push((std::mem::replace(&mut run, rest.into()), at)),
                None => run.extend(["{{", segment]),
            }
        }
        Self { parts, end: run }
    }

    /// `arguments` are in the order of the parameters. A null leaves a gap.
    pub fn render(&self, arguments: &[Value]) -> String {
        let mut text = String::new();
        for (run, at) in &self.parts {
            text.push_str(run);
            text.extend(arguments.get(*at).map(Value::to_text));
        }
        text + &self.end
    }
}

#[cfg(test)]
mod tests {
    use caprail_model::Type;

    use super::*;

    #[test]
    fn arguments_fill_placeholders_and_are_not_expanded_again() {
        let parameter = |name: &str| Parameter {
            name: name.into(),
            ty: Type::Text,
            required: false,
            default: None,
            description: None,
        };
        let template = Template::new("{{b}}, {{ a }} and {{ b }} {{", &["a", "b"].map(parameter));
        let text = template.render(&["{{ b }}".into(), 7.into()]);
        assert_eq!(text, "7, {{ b }} and 7 {{");
    }
}
