"""A LangGraph graph with parallel nodes, a loop, a branch not taken, and an interrupt."""

import operator
import time
from typing import Annotated, TypedDict

from langgraph.checkpoint.memory import InMemorySaver
from langgraph.graph import END, START, StateGraph
from langgraph.types import Command, interrupt


class Essay(TypedDict, total=False):
    topic: str
    notes: Annotated[list[str], operator.add]
    revision: int
    approved: bool


def search(essay):
    time.sleep(0.05)
    return {"notes": ["The line opened in 1909."]}


def recall(essay):
    time.sleep(0.04)
    return {"notes": ["The reader likes tunnels."]}


def draft(essay):
    return {"revision": essay.get("revision", 0) + 1}


def review(essay):
    return {"notes": [f"Revision {essay['revision']} was read."]}


def escalate(essay):
    return {"approved": False}


def publish(essay):
    return {"approved": interrupt("Publish?")}


def route(essay):
    return "draft" if essay["revision"] < 3 else "publish"


builder = StateGraph(Essay)
for node in (search, recall, draft, review, escalate, publish):
    builder.add_node(node)
builder.add_edge(START, "search").add_edge(START, "recall").add_edge(["search", "recall"], "draft")
builder.add_edge("draft", "review").add_edge("publish", END).add_edge("escalate", END)
builder.add_conditional_edges("review", route, ["draft", "escalate", "publish"])
graph = builder.compile(checkpointer=InMemorySaver(), name="essay")

thread = {"configurable": {"thread_id": "1"}}
graph.invoke({"topic": "The Bergen Line"}, thread)
graph.invoke(Command(resume=True), thread)
