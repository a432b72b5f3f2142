"""A LangGraph graph with a store, a subgraph, and an interrupt that is then resumed."""

from typing import TypedDict

from langchain_openai import ChatOpenAI
from langgraph.checkpoint.memory import InMemorySaver
from langgraph.config import get_store
from langgraph.graph import END, START, StateGraph
from langgraph.store.memory import InMemoryStore
from langgraph.types import Command, interrupt

model = ChatOpenAI(model="gpt-4o")


class Trip(TypedDict, total=False):
    city: str
    seat: str
    train: str
    approved: bool


def recall(trip: Trip):
    return {"seat": get_store().get(("users", "ada"), "seat").value["side"]}


def choose(trip: Trip):
    return {"train": model.invoke(f"Name one train to {trip['city']}.").content}


def confirm(trip: Trip):
    return {"approved": interrupt(f"Book {trip['train']}?")}


def book(trip: Trip):
    get_store().put(("users", "ada"), "booking", {"train": trip["train"]})


planner = StateGraph(Trip).add_node(choose).add_edge(START, "choose").compile(name="planner")

builder = StateGraph(Trip).add_sequence([recall, ("plan", planner), confirm]).add_node(book)
builder.add_edge(START, "recall")
builder.add_conditional_edges("confirm", lambda trip: trip["approved"], {True: "book", False: END})

store = InMemoryStore()
store.put(("users", "ada"), "seat", {"side": "window"})
graph = builder.compile(checkpointer=InMemorySaver(), store=store, name="booking")

thread = {"configurable": {"thread_id": "1"}}
print(graph.invoke({"city": "Bergen"}, thread)["__interrupt__"][0].value)
print(graph.invoke(Command(resume=True), thread))
