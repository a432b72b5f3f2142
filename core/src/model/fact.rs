//! What the writer hands to a store. A run is only ever added to: each fact says one thing about
//! one step, and a reader puts the facts together, whichever process wrote them.

use serde::{Deserialize, Serialize};

use super::{Api, Arrival, Call, Kind, Payload, RunId, Source, Status, StepId, Timestamp};

/// The facts that one process learnt about one run during one batch. They are already redacted.
#[derive(Debug)]
pub struct Chunk {
    pub run: RunId,
    pub facts: Vec<(StepId, Fact)>,
    /// To find the run by, beyond those that the facts give.
    pub labels: Vec<(Label, String)>,
}

impl Chunk {
    /// How many steps begin in it.
    pub fn steps(&self) -> u64 {
        let begins = |(step, fact): &&(StepId, Fact)| {
            *step != StepId::ROOT && matches!(fact, Fact::Start { .. })
        };
        self.facts.iter().filter(begins).count() as u64
    }

    /// The memory that this holds.
    pub fn size(&self) -> usize {
        let beyond = |(_, fact): &(StepId, Fact)| match fact {
            Fact::Start { name, .. } => name.capacity(),
            Fact::Value(_, value) => value.size(),
            Fact::Arrivals(arrivals) => size_of_val(&arrivals[..]),
            _ => 0,
        };
        size_of::<Self>()
            + self.facts.capacity() * size_of::<(StepId, Fact)>()
            + self.facts.iter().map(beyond).sum::<usize>()
    }
}

/// Something that a run can be found by. The numbers are part of the format.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Label {
    Name = 0,
    Session = 1,
    User = 2,
    RequestId = 3,
    Tag = 4,
    Model = 5,
    /// A point that its conversation reached.
    Turn = 6,
    /// The run of the command or the test that it came after.
    Follows = 7,
}

/// Stored by position: new variants go last. `P` is how a value is held.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Fact<P = Payload> {
    Start {
        parent: StepId,
        kind: Kind,
        source: Source,
        name: String,
        api: Option<Api>,
        at: Timestamp,
    },
    /// Fills a slot. Notes add up; in other slots the last value stands.
    Value(Slot, P),
    Arrivals(Vec<Arrival>),
    Call(Call),
    /// With `Running`, a run that had ended goes on.
    End {
        status: Status,
        micros: u64,
    },
    /// Something of this run was dropped.
    Lost,
}

/// Stored by position: new slots go last.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Slot {
    Input,
    Output,
    /// An [`ErrorInfo`](super::ErrorInfo).
    Error,
    /// [`Notes`](super::Notes).
    Notes,
    /// A [`RequestHead`](super::RequestHead).
    Request,
    /// A [`ResponseHead`](super::ResponseHead).
    Response,
    /// A [`Process`](super::Process), on the run itself.
    Process,
}

impl<P> Fact<P> {
    /// The same fact, with its value held another way.
    pub fn try_map<'a, Q, E>(
        &'a self,
        convert: impl FnOnce(&'a P) -> Result<Q, E>,
    ) -> Result<Fact<Q>, E> {
        Ok(match self {
            Self::Value(slot, value) => Fact::Value(*slot, convert(value)?),
            &Self::Start { parent, kind, source, ref name, api, at } => {
                Fact::Start { parent, kind, source, name: name.clone(), api, at }
            }
            Self::Arrivals(arrivals) => Fact::Arrivals(arrivals.clone()),
            Self::Call(call) => Fact::Call(call.clone()),
            &Self::End { status, micros } => Fact::End { status, micros },
            Self::Lost => Fact::Lost,
        })
    }
}
