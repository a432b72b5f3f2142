import itertools

import pytest
from openai import OpenAI

import wakeline

NUMBERS = itertools.count()


@pytest.fixture
def client(provider, store):
    return wakeline.wrap(OpenAI(base_url=provider.url + "/v1", api_key="test"))


@pytest.fixture
def unique():
    """A word that no other test says, since the recorder remembers this process's conversations."""
    return f"word{next(NUMBERS)}"
