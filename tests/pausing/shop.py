"""A refund that needs approval. Each real side effect adds a line to `effects`."""

import contextlib
import os
import signal
import sys

import openai

import wakeline

CHANGE = os.environ.get("CHANGE")


def effect(*words):
    with open("effects", "a") as effects:
        print(*words, file=effects)


@wakeline.tool
def find(order):
    effect("find", order)
    return {"email": "ada@example.com", "amount": 250}


@wakeline.tool
def pay(email, amount):
    effect("pay", email, amount)
    if CHANGE == "die":
        os.kill(os.getpid(), signal.SIGKILL)

    return "receipt"


client = wakeline.wrap(openai.OpenAI())
with wakeline.run("refund", session="s1"):
    customer = find("B2" if CHANGE == "argument" else "A1")
    if CHANGE != "skip":
        messages = [{"role": "user", "content": f"Write to {customer['email']}"}]
        stream = client.chat.completions.create(model="gpt-4o", messages=messages, stream=True)
        print("".join(it.choices[0].delta.content or "" for it in stream if it.choices))
    if CHANGE == "swallow":
        with contextlib.suppress(BaseException):
            wakeline.approval("refund", summary=customer)
        with contextlib.suppress(BaseException):
            client.chat.completions.create(model="gpt-4o", messages=[])
        with contextlib.suppress(BaseException):
            pay(**customer)
        sys.exit()
    try:
        if CHANGE != "unguarded":
            print("approved by", wakeline.approval("refund", summary=customer).by)
    except wakeline.Rejected as rejected:
        print("rejected:", rejected.reason)
        sys.exit()
    print(pay(**customer))
    if CHANGE == "twice":
        wakeline.approval("notify")
        effect("notified", customer["email"])
