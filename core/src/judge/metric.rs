//! The rubrics that have names.

/// Judged on the conversation so far, where the others are judged on its last reply.
pub const GOAL_COMPLETION: &str = "goal_completion";

pub const METRICS: &[(&str, &str)] = &[
    (
        "helpfulness",
        "How far does the reply move the user toward what they need? 5: it solves the request, or \
         takes the best next step. 3: it helps in part, or leaves the user work that it could have \
         done. 1: it is of no use, or does harm.",
    ),
    (
        "coherence",
        "Is the reply clear, well ordered, and consistent with itself and with what was said \
         before? 5: wholly. 3: it can be followed with effort. 1: it is confused, or contradicts \
         itself or the conversation.",
    ),
    (
        "relevance",
        "Does the reply address the user's last message? 5: all of it does. 3: it does so in part, \
         or strays. 1: it is about something else.",
    ),
    (
        "faithfulness",
        "Is each claim in the reply supported by the tools' results, the given knowledge or the \
         conversation? 5: each one is, or it makes none. 3: a minor detail has no support. 1: it \
         contradicts them, or invents a fact or an action.",
    ),
    (
        "verbosity",
        "Is the reply as long as it needs to be, and no longer? 5: nothing in it could go. 3: it \
         has some padding or repetition. 1: the point is buried.",
    ),
    (
        GOAL_COMPLETION,
        "Has the user's goal been reached by the end of the conversation so far? Where no goal is \
         given, take it from the user's messages. 5: wholly. 3: in part. 1: not at all.",
    ),
];

/// The rubric of a metric, if `name` is one.
pub fn rubric(name: &str) -> Option<&'static str> {
    METRICS.iter().find(|(known, _)| *known == name).map(|(_, rubric)| *rubric)
}
