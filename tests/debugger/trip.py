"""Its lines have the same numbers as those of trip.mjs."""

import os

import httpx2

import wakeline


@wakeline.tool
def fare(city):
    with open("effects", "a") as effects:
        print(city, file=effects)
    return {"kroner": 100 * len(city)}


def ask(content):
    body = {"model": "gpt-4o", "messages": [{"role": "user", "content": content}]}
    reply = httpx2.post(os.environ["MODEL_URL"], json=body)
    return reply.json()["choices"][0]["message"]["content"]


@wakeline.step
def plan(cities):
    total = 0
    for city in cities:
        price = fare(city)
        total += price["kroner"]
    return total


with wakeline.run("trip"):
    print(ask(f"It costs {plan(['Oslo', 'Bergen'])}"), "\x1b[2J")
    if os.environ.get("STOP"):
        breakpoint()
        print("heard", input())
