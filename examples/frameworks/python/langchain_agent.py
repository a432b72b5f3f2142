"""A LangChain agent with a tool that searches a retriever."""

from typing import Annotated

from langchain.agents import create_agent
from langchain_core.documents import Document
from langchain_core.retrievers import BaseRetriever
from langchain_core.tools import tool
from langchain_openai import ChatOpenAI
from langgraph.prebuilt import InjectedState


class Timetable(BaseRetriever):
    def _get_relevant_documents(self, query):
        return [Document(f"R63 leaves for {query} at 08:25")]


@tool
def departures(city: str, state: Annotated[dict, InjectedState]) -> str:
    """Find the trains to a city."""
    return Timetable().invoke(city)[0].page_content


agent = create_agent(ChatOpenAI(model="gpt-4o"), [departures], name="travel")
result = agent.invoke({"messages": [{"role": "user", "content": "A train to Bergen?"}]})
print(result["messages"][-1].content)
