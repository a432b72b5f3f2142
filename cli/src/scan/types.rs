//! Reads Python's and TypeScript's type annotations, as text, into JSON Schema. What it does not
//! know allows any value.

use serde_json::{Map, Value, json};

const MAX_DEPTH: usize = 6;
/// What a framework passes by itself.
const INJECTED: [&str; 4] = ["self", "ctx", "context", "/"];

pub struct Types<'a> {
    /// The file, in which named types are looked up.
    pub source: &'a str,
    pub is_python: bool,
}

impl Types<'_> {
    pub fn schema(&self, written: &str) -> Value {
        self.schema_at(written, 0)
    }

    /// Of members written as `name: type = default`. `documented` gives one's type and description.
    pub fn object<'a>(
        &self,
        members: &[&str],
        documented: impl Fn(&str) -> Option<(&'a str, &'a str)>,
    ) -> Value {
        self.object_at(members, &documented, 0)
    }

    fn object_at<'a>(
        &self,
        members: &[&str],
        documented: &dyn Fn(&str) -> Option<(&'a str, &'a str)>,
        depth: usize,
    ) -> Value {
        let (mut properties, mut required) = (Map::new(), Vec::new());
        for member in members {
            let sides = split(member, "=", self.is_python);
            let declared = split(sides.first().unwrap_or(&""), ":", self.is_python);
            let written = declared.first().unwrap_or(&"").trim_start_matches("readonly ");
            let name = written.trim_end_matches('?');
            let is_name = name.chars().all(|c| c.is_alphanumeric() || c == '_') && !name.is_empty();
            if !is_name || depth == 0 && INJECTED.contains(&name) {
                continue;
            }
            let (kind, text) = documented(name).unwrap_or_default();
            let mut schema = self.schema_at(declared.get(1).unwrap_or(&kind), depth + 1);
            if let Some(default) = sides.get(1).and_then(|it| literal(it)) {
                schema["default"] = default;
            } else if schema == json!({}) {
                schema["type"] = "string".into();
            }
            if !text.is_empty() {
                schema["description"] = text.into();
            }
            required.extend((sides.len() == 1 && name == written).then_some(name));
            properties.insert(name.into(), schema);
        }
        json!({ "type": "object", "properties": properties, "required": required })
    }

    fn schema_at(&self, written: &str, depth: usize) -> Value {
        let parts = |text, at| split(text, at, self.is_python);
        let inner = |written: &str| self.schema_at(written, depth + 1);
        let mut choices = parts(written, "|");
        choices.retain(|it| !matches!(*it, "None" | "null" | "undefined"));
        let Some(&written) = choices.first().filter(|_| depth < MAX_DEPTH) else {
            return json!({});
        };
        if let Some(values) = choices.iter().map(|it| literal(it)).collect::<Option<Vec<_>>>() {
            return match &values[..] {
                [Value::String(quoted)] if self.is_python => inner(quoted),
                _ => json!({ "enum": values }),
            };
        }
        if let Some(item) = written.strip_suffix("[]") {
            return json!({ "type": "array", "items": inner(item) });
        }
        let (name, rest) = written.split_at(written.find(['[', '<', '{']).unwrap_or(written.len()));
        let inside = rest.get(1..rest.len().saturating_sub(1)).unwrap_or_default();
        let first = parts(inside, ",").first().copied().unwrap_or_default();
        match name.rsplit('.').next().unwrap_or_default().trim_start_matches("readonly ") {
            "" => self.object_at(&parts(inside, ",;\n"), &|_| None, depth),
            "str" | "string" => json!({ "type": "string" }),
            "int" => json!({ "type": "integer" }),
            "float" | "number" | "Decimal" => json!({ "type": "number" }),
            "bool" | "boolean" => json!({ "type": "boolean" }),
            "date" => json!({ "type": "string", "format": "date" }),
            "datetime" | "Date" => json!({ "type": "string", "format": "date-time" }),
            "list" | "List" | "Sequence" | "set" | "tuple" | "Array" => {
                json!({ "type": "array", "items": inner(first) })
            }
            "dict" | "Dict" | "Mapping" | "Record" | "object" => json!({ "type": "object" }),
            "Optional" | "Union" | "Annotated" | "NotRequired" | "Promise" => inner(first),
            "Literal" => {
                json!({ "enum": Vec::from_iter(parts(inside, ",").into_iter().filter_map(literal)) })
            }
            name => self.named(name, depth).unwrap_or(json!({})),
        }
    }

    /// A class, an interface or an alias of the same file.
    fn named(&self, name: &str, depth: usize) -> Option<Value> {
        let source =
            format!(r"(?m)^(?:export )?(?:class|interface|type) {}\b", regex::escape(name));
        let rest = &self.source[regex::Regex::new(&source).ok()?.find(self.source)?.end()..];
        let (head, body) = rest.split_once('\n').unwrap_or((rest, ""));
        if let Some((_, alias)) = head.split_once('=').filter(|_| !head.contains(['{', '('])) {
            return Some(self.schema_at(alias.trim().trim_end_matches(';'), depth + 1));
        }
        let members = match self.is_python {
            true => (body.lines().take_while(|line| line.is_empty() || line.starts_with(' ')))
                .filter_map(|line| line.strip_prefix("    "))
                .filter(|line| !line.starts_with(' ') && line.contains(": "))
                .collect(),
            false => split(enclosed(&rest[rest.find('{')?..], false)?.0, ",;\n", false),
        };
        (!members.is_empty()).then(|| self.object_at(&members, &|_| None, depth))
    }
}

fn literal(written: &str) -> Option<Value> {
    let quoted = |quote| written.strip_prefix(quote)?.strip_suffix(quote).map(Value::from);
    let plain = || serde_json::from_str(&written.to_lowercase()).ok();
    quoted('"').or_else(|| quoted('\'')).or_else(plain).filter(|it: &Value| !it.is_object())
}

/// Each character that is outside quotes and comments, with its offset and its depth in brackets.
fn code(text: &str, is_python: bool) -> impl Iterator<Item = (usize, char, usize)> {
    let (mut depth, mut closer, mut last) = (0usize, None, ' ');
    text.char_indices().filter_map(move |(at, c)| {
        let before = std::mem::replace(&mut last, c);
        if let Some(end) = closer {
            let ends = c == end && before != '\\' && (end != '/' || before == '*');
            closer = closer.filter(|_| !ends);
            return (ends && c == '\n').then_some((at, c, depth));
        }
        let outer = depth;
        match c {
            '"' | '\'' | '`' => closer = Some(c),
            '#' if is_python => closer = Some('\n'),
            '/' if !is_python && text[at..].starts_with("//") => closer = Some('\n'),
            '/' if !is_python && text[at..].starts_with("/*") => closer = Some('/'),
            '(' | '[' | '{' | '<' => depth += 1,
            ')' | ']' | '}' | '>' if before != '=' => depth = depth.saturating_sub(1),
            _ => {}
        }
        let is_comment = closer.is_some() && matches!(c, '#' | '/');
        (!is_comment).then_some((at, c, depth.min(outer)))
    })
}

/// What is inside the bracket that `text` begins with, and what follows it.
pub fn enclosed(text: &str, is_python: bool) -> Option<(&str, &str)> {
    let (end, ..) = code(text, is_python).skip(1).find(|(.., depth)| *depth == 0)?;
    Some((text.get(1..end)?, text.get(end + 1..)?))
}

/// At any of the `separators` that is in no bracket, without the comments before each part.
pub fn split<'a>(text: &'a str, separators: &str, is_python: bool) -> Vec<&'a str> {
    let (mut parts, mut start) = (Vec::new(), None);
    for (at, c, depth) in code(text, is_python) {
        if depth == 0 && separators.contains(c) {
            parts.extend(start.take().map(|start| text[start..at].trim()));
        } else if !c.is_whitespace() {
            start.get_or_insert(at);
        }
    }
    parts.extend(start.map(|start| text[start..].trim()));
    parts
}
