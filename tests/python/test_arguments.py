"""Which of a call's arguments and results are recorded, and under what names."""

from typing import Annotated, ForwardRef, Generic, Literal, TypeVar

import pytest

import wakeline

T = TypeVar("T")


class RunContext(Generic[T]):
    """Stands for pydantic-ai's; frameworks are known by their types' names."""


class RunnableConfig(dict):
    pass


class InjectedState:
    pass


def test_arguments_are_recorded_by_parameter_name(store):
    @wakeline.tool
    def search(query, /, limit, *filters, exact=False, **extra):
        pass

    search("trains", 3, "fast", "cheap", exact=True, day="friday")
    assert store.step().input == {
        "query": "trains",
        "limit": 3,
        "filters": ["fast", "cheap"],
        "exact": True,
        "day": "friday",
    }


def test_a_wrong_call_raises_pythons_own_error(store):
    @wakeline.tool
    def search(query):
        pass

    with pytest.raises(TypeError, match=r"search\(\) takes 1 positional argument but 2"):
        search(1, 2)
    assert (store.step().status, store.step().input) == ("error", {"query": 1, "args": [2]})


@pytest.mark.parametrize(
    "annotation",
    [
        RunContext,
        RunContext[int],
        RunnableConfig | None,
        Annotated[dict, InjectedState],
        Annotated[dict, InjectedState()],
        ForwardRef("RunContext"),
        "RunContext[Deps]",
        "Annotated[dict, InjectedState]",
    ],
    ids=range(8),
)
def test_what_a_framework_injects_is_passed_and_not_recorded(store, annotation):
    @wakeline.tool
    def search(context: annotation, query: str):
        return context

    with wakeline.run("framework"):
        assert search("deps", "a") == search(context="deps", query="a") == "deps"
    assert [step.input for step in store.get().steps] == [{"query": "a"}] * 2


@pytest.mark.parametrize(
    "annotation",
    [
        Annotated[str, "Injected into the RunContext"],
        Literal["ToolContext"],
        "Literal['ToolContext']",
    ],
    ids=range(3),
)
def test_a_parameter_that_only_mentions_a_frameworks_type_is_recorded(store, annotation):
    @wakeline.tool
    def search(query: annotation):
        pass

    search("a")
    assert store.step().input == {"query": "a"}


def test_redact_masks_the_named_values_and_the_function_gets_the_real_ones(store):
    @wakeline.tool(redact=["locker"])
    def reserve(locker, day):
        return {"booking": {"locker": locker, "day": day}}

    assert reserve("north-wing-4471", "friday")["booking"]["locker"] == "north-wing-4471"
    step = store.step()
    assert "north-wing-4471" not in str(store.get().to_dict())
    assert step.input["day"] == step.output["booking"]["day"] == "friday"
    assert step.masked


def test_a_redacted_argument_is_masked_in_the_error_too(store):
    @wakeline.tool(redact="locker")
    def reserve(locker):
        raise LookupError(f"{locker} is taken")

    with pytest.raises(LookupError, match="north-wing-4471"):
        reserve("north-" + "wing-4471")
    assert "north-wing-4471" not in str(store.get().to_dict())


@pytest.mark.parametrize(
    ("options", "recorded"),
    [
        ({"capture_input": False}, (None, "result")),
        ({"capture_output": False}, ({"value": "argument"}, None)),
    ],
)
def test_capture_can_be_turned_off(store, options, recorded):
    assert wakeline.tool("private", **options)(lambda value: "result")("argument") == "result"
    assert (store.step().input, store.step().output) == recorded

    with wakeline.step("private", input={"value": "argument"}, **options) as block:
        block.output = "result"
    assert (store.step().input, store.step().output) == recorded


def test_a_generators_output_can_be_left_out_whole(store):
    @wakeline.step(capture_output=False)
    def private():
        yield "hidden item"
        return "hidden result"

    assert list(private()) == ["hidden item"]
    assert "hidden" not in str(store.get().to_dict())
