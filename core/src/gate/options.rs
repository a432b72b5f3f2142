//! Rules as users give them, in code or on the command line.

use serde::Deserialize;
use serde_json::{Map, Value, json};

#[derive(Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Options {
    /// The selector of the step from which a replay goes live.
    pub from: Option<String>,
    /// The kinds of step that a replay lets run.
    pub live: Vec<String>,
    /// The kinds of step that run only where a replay has no answer.
    pub live_on_miss: Vec<String>,
    pub ignore: Vec<String>,
    pub pace: bool,
    /// Unused answers fail the replay.
    pub strict: bool,
    pub allow_masked: bool,
    pub set: Map<String, Value>,
    pub edit: Map<String, Value>,
    pub faults: Vec<FaultOption>,
    pub mock: Option<MockOptions>,
    /// Whether live model calls are blocked; `None` leaves that to the rules around these.
    pub offline: Option<bool>,
    /// After a fork only the model goes live, and tools are still answered from the recording.
    #[serde(skip)]
    pub holds_tools: bool,
    /// Mocks leave what comes before a fork to the recording.
    #[serde(skip)]
    pub mocks_after_fork: bool,
    /// The most model calls that may go live.
    #[serde(skip)]
    pub max_calls: Option<usize>,
}

#[derive(Clone, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct FaultOption {
    pub select: String,
    pub kind: String,
    pub probability: Option<f64>,
    #[serde(default)]
    pub seed: u64,
    pub seconds: Option<f64>,
    /// Once it has fired, it hits every later step of the same kind and name.
    #[serde(default)]
    pub lasts: bool,
}

#[derive(Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct MockOptions {
    pub llm: Option<Value>,
    pub judge: Option<Value>,
    pub user: Option<Value>,
    pub tools: Map<String, Value>,
    pub unmocked: Unmocked,
}

#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Unmocked {
    #[default]
    Run,
    Fail,
}

impl MockOptions {
    /// For mocks from a file.
    pub fn as_written(mut self) -> Self {
        self.tools.values_mut().for_each(spell_out);
        self
    }

    pub fn validate(&self) -> crate::Result<()> {
        super::mock::Mock::new(self).map(drop)
    }
}

impl Options {
    /// Whether there is no rule that works without a replay.
    pub fn is_empty(&self) -> bool {
        self.set.is_empty() && self.edit.is_empty() && self.faults.is_empty() && self.mock.is_none()
    }
}

/// A tool's mock is its result, unless its one key is `value`, `error` or `sequence`.
fn spell_out(mock: &mut Value) {
    match mock.as_object_mut().filter(|it| it.len() == 1).and_then(|it| it.iter_mut().next()) {
        Some((key, Value::Array(items))) if key == "sequence" => {
            items.iter_mut().for_each(spell_out)
        }
        Some((key, _)) if key == "value" || key == "error" => {}
        _ => *mock = json!({ "value": mock.take() }),
    }
}
