//! One visit to a state that a file declares.

use serde_json::{Map, Value, json};

use super::asking::{Asking, Turn};
use super::failure;
use super::file::{File, place};
use super::machine::Machine;
use crate::document::below;
use crate::record::{self, Scope};
use crate::{Error, Result, expression};

impl File {
    /// Gives the step's output: the `update` of the shared state, and the state to `goto`.
    pub(super) fn visit(
        &self,
        machine: &Machine,
        mut data: Value,
        scope: Option<Scope>,
    ) -> Result<Value> {
        let name = &machine.state().name;
        let found = self.states.iter().find(|(known, _)| known == name);
        let (_, state) = found.ok_or_else(|| Error::Internal(format!("no state {name:?}")))?;
        let at = |part: String| {
            move |why: String| {
                failure(self.document.mistake(&format!("{}/{part}", place(name)), why).to_string())
            }
        };
        let answer = |mut asking: Asking| match asking.turn(scope)? {
            Turn::Answer(answer) => Ok(answer),
            Turn::Call(_) => Err(Error::Internal("a file offers no tools".into())),
        };

        for (nth, required) in state.require.iter().enumerate() {
            let is_there = format!(
                "({required}) is defined and ({required}) is not none and ({required}) is not false"
            );
            if expression::holds(&is_there, &data) != Ok(true) {
                return Err(at(format!("require/{nth}"))(format!("{required} is required")));
            }
        }
        let mut update = Map::new();
        let mut set = |data: &mut Value, key: &str, value: Value| {
            data[key] = value.clone();
            update.insert(key.into(), value);
        };
        if let Some(question) = &state.ask {
            let ask = question.filled(&data).map_err(at("ask".into()))?;
            set(
                &mut data,
                question.into.as_ref().unwrap_or(name),
                answer(Asking::new(ask, machine)?)?,
            );
        }
        for (key, value) in &state.set {
            let value = expression::fill(value, &data).map_err(at(below("set", key)))?;
            set(&mut data, key, value);
        }
        let mut goto = None;
        if let Some(approval) = &state.approval {
            let summary =
                expression::fill(&approval.summary, &data).map_err(at("approval".into()))?;
            match record::approval(scope, approval.name.as_ref().unwrap_or(name), summary) {
                Err(Error::Rejected { .. }) if approval.rejected.is_some() => {
                    goto = Some(json!(approval.rejected))
                }
                decision => drop(decision?),
            }
        }
        if let (None, Some(question)) = (&goto, &state.choose) {
            let ask = question.filled(&data).map_err(at("choose".into()))?;
            let among: Vec<_> = state.branches.iter().map(|branch| branch.to.clone()).collect();
            goto = Some(answer(Asking::choice(ask, &among, machine)?)?["next"].take());
        }
        for (nth, branch) in state.branches.iter().enumerate() {
            let holds = |when: &String| {
                expression::holds(when, &data).map_err(at(format!("next/{nth}/when")))
            };
            if goto.is_none() && branch.when.as_ref().map_or(Ok(true), holds)? {
                goto = Some(json!(branch.to));
            }
        }
        let goto = goto.ok_or_else(|| at("next".into())("no branch's `when` holds".into()))?;
        Ok(json!({ "update": update, "goto": goto }))
    }
}
