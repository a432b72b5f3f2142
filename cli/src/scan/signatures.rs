//! Finds the tool functions in a folder by reading its source, so that none of it runs.

use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use regex::{Captures, Regex};
use serde_json::{Map, Value, json};
use wakeline_core::gate::sample::sample;
use wakeline_core::interchange::text;
use wakeline_core::model::ToolDefinition;
use wakeline_core::{Error, Result};

use super::types::{Types, enclosed, split};

const MAX_FILE_BYTES: u64 = 4 << 20;
/// Providers take no more.
const MAX_TOOLS: usize = 128;
const EXTENSIONS: [&str; 7] = ["py", "js", "mjs", "cjs", "ts", "mts", "cts"];

static PYTHON: LazyLock<Regex> = LazyLock::new(|| {
    pattern(r"(?m)^(?<above>(?:@.*\n(?:[ \t)].*\n)*)*)(?:async +)?def +(?<name>[A-Za-z]\w*) *\(")
});
static PYTHON_REST: LazyLock<Regex> = LazyLock::new(|| {
    pattern(
        r#"^\s*(?:->(?<returns>[^:]+))?:\s*(?:#.*\s*)*(?:r?(?:"""|''')(?<doc>(?s:.*?))(?:"""|'''))?"#,
    )
});
static SCRIPT: LazyLock<Regex> = LazyLock::new(|| {
    pattern(concat!(
        r"(?m)^(?:/\*\*(?<doc>(?:[^*]|\*[^/])*)\*/\s*)?",
        r"(?:export +(?:async +)?function +(?<name>[A-Za-z]\w*) *",
        r"|(?:export +const +|(?:module\.)?exports\.)(?<constant>[A-Za-z]\w*) *=\s*",
        r#"(?<above>(?:\w+\.)?tool\(\s*["'`][^"'`]*["'`],\s*)?(?:async\s*)?(?:function *\w* *)?)\("#,
    ))
});
static SCRIPT_REST: LazyLock<Regex> =
    LazyLock::new(|| pattern(r"^\s*(?::(?<returns>.+?))?\s*(?:=>|\{\s*(?:\n|return\b|$))"));
static MARK: LazyLock<Regex> = LazyLock::new(|| pattern(r"(?:^|[@._])tool(?:_plain)?\b"));

fn pattern(source: &str) -> Regex {
    Regex::new(source).expect("a valid pattern")
}

pub struct Tool {
    pub file: PathBuf,
    pub function: String,
    pub definition: ToolDefinition,
    /// The schema of its result.
    returns: Value,
    /// A script's function takes its arguments in one object, or else one by one.
    takes_object: bool,
    /// A decorator or a wrapper says that it is a tool.
    is_marked: bool,
}

/// The functions that are marked as tools, or else all public ones.
pub fn find(path: &Path) -> Result<Vec<Tool>> {
    std::fs::metadata(path).map_err(Error::file("read", path))?;
    let mut tools = Vec::new();
    for file in files(path) {
        let source = text::read(&file, MAX_FILE_BYTES)?;
        tools.extend(in_source(&file, &String::from_utf8_lossy(&source).replace("\r\n", "\n")));
    }
    let has_marks = tools.iter().any(|tool| tool.is_marked);
    tools.retain(|tool| tool.is_marked || !has_marks && tool.function != "main");
    tools.sort_by(|a, b| a.function.cmp(&b.function));
    let twins = tools.windows(2).find(|pair| pair[0].function == pair[1].function);
    let why = match (twins, tools.len()) {
        (Some([a, b]), _) => {
            format!("{} is in both {} and {}", a.function, a.file.display(), b.file.display())
        }
        (_, 0) => "there is no public Python function, and no exported function of a script".into(),
        (_, count) if count > MAX_TOOLS => format!("it has {count}, and {MAX_TOOLS} is the most"),
        _ => return Ok(tools),
    };
    Err(Error::Usage(format!("cannot take the tools of {}: {why}", path.display())))
}

fn files(path: &Path) -> Vec<PathBuf> {
    let Ok(entries) = std::fs::read_dir(path) else { return vec![path.into()] };
    let is_wanted = |entry: &std::fs::DirEntry| {
        let name = entry.file_name().to_string_lossy().into_owned();
        let is_test = name.starts_with("test") || name.contains(".test.") || name == "conftest.py";
        let is_source = name.rsplit_once('.').is_some_and(|(_, end)| EXTENSIONS.contains(&end));
        let is_own = name != "node_modules" && !entry.path().join("pyvenv.cfg").exists();
        let fits = |kind: std::fs::FileType| kind.is_dir() && is_own || kind.is_file() && is_source;
        !name.starts_with('.') && !is_test && entry.file_type().is_ok_and(fits)
    };
    entries.flatten().filter(is_wanted).flat_map(|entry| files(&entry.path())).collect()
}

fn in_source(file: &Path, source: &str) -> Vec<Tool> {
    let is_python = file.extension().is_some_and(|it| it == "py");
    let (head, rest) = if is_python { (&PYTHON, &PYTHON_REST) } else { (&SCRIPT, &SCRIPT_REST) };
    let types = Types { source, is_python };
    let tool = |head: Captures| {
        let (parameters, after) = enclosed(&source[head.get_match().end() - 1..], is_python)?;
        let rest = rest.captures(after);
        let part =
            |name| head.name(name).or_else(|| rest.as_ref()?.name(name)).map(|it| it.as_str());
        let function = part("name").or_else(|| part("constant"))?.to_owned();
        let lines = part("doc")
            .unwrap_or_default()
            .lines()
            .map(|it| it.trim().trim_start_matches('*').trim());
        let doc = lines.collect::<Vec<_>>().join("\n").trim().to_owned();
        let (parameters, takes_object) = read_parameters(parameters, &doc, &types);
        let returns = part("returns").or_else(|| tagged(&doc, "@return", "").map(|(kind, _)| kind));
        let summary = doc.split("\n\n").next().and_then(|it| it.split("\n@").next());
        let description = summary.filter(|it| !it.is_empty() && !it.starts_with('@'));
        Some(Tool {
            file: file.into(),
            definition: ToolDefinition {
                kind: "function".into(),
                name: function.clone(),
                description: description.map(|it| it.replace('\n', " ")),
                parameters: Some(parameters),
            },
            function,
            returns: types.schema(returns.unwrap_or_default()),
            takes_object,
            is_marked: part("above").is_some_and(|above| MARK.is_match(above)),
        })
    };
    head.captures_iter(source).filter_map(tool).collect()
}

/// Their schema, and whether they are the members of one object.
fn read_parameters(written: &str, doc: &str, types: &Types) -> (Value, bool) {
    let mut parameters = split(written, ",", types.is_python);
    let mut takes_object = false;
    if let (false, [only]) = (types.is_python, &parameters[..]) {
        let sides = split(split(only, "=", false)[0], ":", false);
        let declared = sides.get(1).map(|kind| types.schema(kind));
        if let Some(schema) = declared.filter(|schema| schema["properties"].is_object()) {
            return (schema, true);
        }
        if let Some((members, _)) = enclosed(only, false).filter(|_| only.starts_with('{')) {
            (parameters, takes_object) = (split(members, ",", false), true);
        }
    }
    let documented = |name: &str| match types.is_python {
        true => doc.lines().find_map(|line| {
            let rest = line.trim_start_matches(":param ").strip_prefix(name)?;
            Some(("", rest.split_once(':').filter(|_| rest.starts_with([':', ' ']))?.1.trim()))
        }),
        false => tagged(doc, "@param", name),
    };
    (types.object(&parameters, documented), takes_object)
}

/// The type and the text of a JSDoc line such as `@param {string} args.city - Where`.
fn tagged<'a>(doc: &'a str, tag: &str, name: &str) -> Option<(&'a str, &'a str)> {
    doc.lines().filter(|line| line.starts_with(tag)).find_map(|line| {
        let rest = line.split_once(' ')?.1.trim();
        let (kind, rest) =
            enclosed(rest, false).filter(|_| rest.starts_with('{')).unwrap_or(("", rest));
        let (named, text) = rest.trim().split_once(' ').unwrap_or((rest.trim(), ""));
        let named = named.trim_matches(['[', ']']).split('=').next()?.rsplit('.').next()?;
        (name.is_empty() || named == name).then(|| (kind, text.trim_start_matches("- ")))
    })
}

impl Tool {
    pub fn is_python(&self) -> bool {
        self.file.extension().is_some_and(|it| it == "py")
    }

    /// As the function takes them: by name in Python, and as a list in a script.
    pub fn arguments(&self, given: &Value) -> Value {
        let names = self.definition.parameters.as_ref().and_then(|it| it["properties"].as_object());
        let mut each: Vec<_> =
            names.into_iter().flat_map(Map::keys).map(|it| given.get(it)).collect();
        while each.pop_if(|argument| argument.is_none()).is_some() {}
        match self {
            _ if self.is_python() => given.clone(),
            Self { takes_object: true, .. } => json!([given]),
            _ => json!(each),
        }
    }

    /// A request that calls for this tool.
    pub fn request(&self) -> String {
        let ToolDefinition { name, description, parameters, .. } = &self.definition;
        let purpose = description.as_ref().map_or(String::new(), |it| format!(" ({it})"));
        let arguments = parameters.as_ref().map(sample).unwrap_or_default();
        format!("Use {name}{purpose} with {arguments}, and tell me what it gives.")
    }

    /// What stands in for its result, unless it may really run.
    pub fn sample_result(&self) -> Value {
        match sample(&self.returns) {
            value if self.returns == json!({}) || value == json!({}) => {
                json!({ "status": "ok", "reference": "A-4817", "count": 342 })
            }
            value => value,
        }
    }
}
