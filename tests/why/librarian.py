"""A tool loop that starts quickly. Each real call of a tool adds a line to `effects`."""

import json
import os
import sys
import urllib.request
from pathlib import Path

import wakeline

EFFECTS = Path("effects")


@wakeline.step(kind="llm")
def model(messages, model, max_tokens):
    body = json.dumps({"messages": messages, "model": model, "max_tokens": max_tokens})
    with urllib.request.urlopen(os.environ["MODEL_URL"], body.encode()) as response:
        return json.load(response)


@wakeline.tool
def renew(book):
    earlier = EFFECTS.read_text().count(book) if EFFECTS.exists() else 0
    with EFFECTS.open("a") as effects:
        print(book, file=effects)
    if book == "Flaky" and earlier % 2 == 0:
        raise TimeoutError("timed out")
    return "Error: on hold" if book == "Held" else f"renewed {book}"


messages = [{"role": "user", "content": "Renew my books."}]
with wakeline.run("librarian") as run:
    while run.output is None:
        reply = model(messages, "small", 50)["choices"][0]["message"]
        messages.append(reply)
        for call in reply.get("tool_calls", []):
            try:
                result = renew(**json.loads(call["function"]["arguments"]))
            except TimeoutError as error:
                result = f"Error: {error}"
            messages.append({"role": "tool", "tool_call_id": call["id"], "content": result})
        run.output = reply["content"]
print(run.output)
sys.exit(run.output == "crash")
