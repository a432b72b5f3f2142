//! Calls of tools that do not exist, and arguments that break a tool's schema.

use foldhash::HashMap;
use jsonschema::Validator;
use serde_json::Value;

use crate::analysis::diagnosis::finding::Risk::Medium;
use crate::analysis::diagnosis::finding::{Finding, Pattern};
use crate::analysis::diagnosis::language::{Phrase, head, phrase};
use crate::analysis::diagnosis::story::Story;
use crate::analysis::traits::digest;

const ONLY_OFFERED: &str = "Call only the tools that you are offered, by their exact names.";
const FIT_SCHEMA: &str = "Give each tool exactly the arguments that its schema asks for: all that \
                          are required, of the right types, and no others.";

static NO_SUCH_TOOL: Phrase = phrase!(
    r"(unknown|no such|invalid|unrecognized) (tool|function)|not a valid tool|",
    r"(tool|function) \S+ (is not|not|does not) (found|exist|defined|available)",
);
static WRONG_ARGUMENTS: Phrase = phrase!(
    r"unexpected keyword argument|missing \d+ required|validation errors? for|invalid arguments"
);

/// Compiles each schema once. One that cannot be compiled accepts everything.
#[derive(Default)]
pub struct Schemas(HashMap<u64, Option<Validator>>);

impl Schemas {
    pub fn objection(&mut self, schema: &Value, value: &Value) -> Option<String> {
        let validator =
            self.0.entry(digest(schema)).or_insert_with(|| jsonschema::validator_for(schema).ok());
        let error = validator.as_ref()?.validate(value).err()?;
        let path = error.instance_path().to_string();
        let error = crate::text::clipped(&error.to_string(), 200);
        Some(if path.is_empty() { error } else { format!("at {path}, {error}") })
    }
}

pub fn find(story: &Story, findings: &mut Vec<Finding>) {
    let mut schemas = Schemas::default();
    for turn in story.turns.iter().filter(|turn| !turn.llm.tools.is_empty()) {
        for call in &turn.llm.tool_calls {
            let (name, step) = (&call.name, turn.step.index);
            let (pattern, summary, instruction) =
                match turn.llm.tools.iter().find(|it| it.name == *name) {
                    None => (
                        Pattern::UnknownTool,
                        format!("The model called {name}, which it was not offered."),
                        ONLY_OFFERED,
                    ),
                    Some(tool) => {
                        let none = Value::Object(serde_json::Map::new());
                        let is_blank = call.arguments.is_null() || call.arguments == "";
                        let arguments = if is_blank { &none } else { &call.arguments };
                        let schema = tool.parameters.as_ref();
                        let Some(why) = schema.and_then(|it| schemas.objection(it, arguments))
                        else {
                            continue;
                        };
                        (
                            Pattern::BadArguments,
                            format!("The arguments of {name} break its schema: {why}."),
                            FIT_SCHEMA,
                        )
                    }
                };
            let finding = Finding::new(pattern, step, (0.95, Medium), summary);
            let finding = finding.quoting(step, format!("{name}({})", call.arguments));
            findings.push(finding.about(name).transient(true).instructing(instruction));
        }
    }
}

/// Where the definitions were not recorded, a tool's error may still tell.
pub fn reported(story: &Story, findings: &mut Vec<Finding>) {
    for it in &story.uses {
        let Some((asker, error)) = it.asker.zip(it.error()) else { continue };
        let llm = story.run.steps[asker].llm.as_ref();
        let (name, error) = (it.name, head(error, 300));
        let (pattern, summary, instruction) = match llm {
            Some(llm) if !llm.tools.is_empty() || llm.tool_calls.is_empty() => continue,
            _ if NO_SUCH_TOOL.is_match(error) => (
                Pattern::UnknownTool,
                format!("The model called {name}, which does not exist."),
                ONLY_OFFERED,
            ),
            _ if WRONG_ARGUMENTS.is_match(error)
                || it.arguments.as_str().is_some_and(|it| it.starts_with('{')) =>
            {
                (
                    Pattern::BadArguments,
                    format!("{name} could not take the model's arguments."),
                    FIT_SCHEMA,
                )
            }
            _ => continue,
        };
        let finding =
            Finding::new(pattern, asker, (0.8, Medium), summary).quoting(it.step, it.told());
        findings.push(finding.about(name).transient(true).instructing(instruction));
    }
}
