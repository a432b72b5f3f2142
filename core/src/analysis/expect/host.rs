//! Stands for the user's functions. The core never calls one: it notes which values it needs them
//! applied to, and is asked again with the answers. It also calls the judge.

use std::cell::RefCell;
use std::collections::HashMap;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::finding::Finding;
use crate::judge::{Judge, Model};
use crate::record::Scope;
use crate::{Error, Result};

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
    scope: Option<Scope>,
    judge: Model,
    error: RefCell<Option<Error>>,
}

impl<'a> Host<'a> {
    pub fn new(answers: &'a Answers) -> Self {
        let (questions, error) = Default::default();
        Self { answers, questions, scope: None, judge: Model::default(), error }
    }

    /// The judge's calls become steps under `scope`.
    pub fn under(self, scope: Option<Scope>) -> Self {
        Self { scope, ..self }
    }

    /// The judge for conditions that name none, in place of the settings'.
    pub fn judged_by(self, judge: Model) -> Self {
        Self { judge, ..self }
    }

    /// A judge that fails leaves the finding open, and its error for [`Self::take_error`].
    pub(super) fn consult(
        &self,
        model: &Model,
        ask: impl FnOnce(&Judge, Option<Scope>) -> Result<Finding>,
    ) -> Finding {
        // The check will be made again, and a call now would be paid for twice.
        if !self.questions.borrow().is_empty() {
            return Finding::unknown("needs a function, which only code can give");
        }
        let earlier = self.error.borrow().clone().map_or(Ok(()), Err);
        let judge = earlier.and_then(|()| Judge::new(model.clone().or(&self.judge)));
        judge.and_then(|judge| ask(&judge, self.scope)).unwrap_or_else(|error| {
            let finding = Finding::unknown(format!("could not be judged: {error}"));
            self.error.replace(Some(error));
            finding
        })
    }

    pub fn take_error(&self) -> Result<()> {
        self.error.take().map_or(Ok(()), Err)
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
