//! Stands for the user's functions. The core never calls one: it notes which values it needs them
//! applied to, and is asked again with the answers.

use std::cell::RefCell;
use std::collections::HashMap;

use serde::{Deserialize, Serialize};
use serde_json::Value;

/// By the key of their question.
pub type Answers = HashMap<String, bool>;

/// The place of a function among those that the package took out of a check.
#[derive(Clone, Copy, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a function")]
pub struct Function {
    #[serde(rename = "$function")]
    pub number: u64,
}

#[derive(Serialize)]
pub struct Question {
    key: String,
    function: u64,
    value: Value,
}

pub struct Host<'a> {
    answers: &'a Answers,
    questions: RefCell<Vec<Question>>,
}

impl<'a> Host<'a> {
    pub fn new(answers: &'a Answers) -> Self {
        Self { answers, questions: RefCell::default() }
    }

    /// `None` until the package has answered.
    pub(super) fn apply(&self, Function { number }: Function, value: &Value) -> Option<bool> {
        let key = blake3::hash(format!("{number} {value}").as_bytes()).to_string();
        let answer = self.answers.get(&key).copied();
        if answer.is_none() {
            self.questions.borrow_mut().push(Question {
                key,
                function: number,
                value: value.clone(),
            });
        }
        answer
    }

    pub fn into_questions(self) -> Vec<Question> {
        self.questions.into_inner()
    }
}
