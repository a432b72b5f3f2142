"""`wakeline stats` and `wakeline sql`."""

import re
from contextlib import suppress
from datetime import datetime, timedelta, timezone
from pathlib import Path

import pytest

import wakeline
from provider import chat, failure


@pytest.fixture
def runs(store, complete):
    asked = [{"role": "user", "content": "Hi"}]
    with wakeline.run("priced", tags=["a", "b"], session="s"):
        complete(asked, failure(429, "slow down"))
        with wakeline.tool("summarise"):
            complete(asked, chat("Hello", usage=(120, 18)))
        for n in range(10):
            wakeline.event("search", kind="tool", input={"query": f"火车 {n}"}, output="found")
    with suppress(ValueError), wakeline.run("unpriced", tags=["a"]):
        complete(asked, chat("Hei", model="home-made", usage=(7, 3)), model="home-made")
        with wakeline.tool("search"):
            raise ValueError("no seats")


def groups(stats, *members):
    return [tuple(group[member] for member in ("key", *members)) for group in stats["groups"]]


def test_stats_of_models_tools_and_tags(ask, runs):
    members = "count", "errors", "input_tokens", "output_tokens", "cost_usd"
    by_model = ask.json("stats", "--by=model")
    assert (by_model["runs"], by_model["errors"], by_model["incomplete"]) == (2, 1, 0)
    assert groups(by_model, *members) == [
        ("gpt-4o", 2, 1, 120, 18, 0.00048),
        ("home-made", 1, 0, 7, 3, None),
    ]
    assert groups(ask.json("stats", "--by=tool"), *members) == [
        ("search", 11, 1, None, None, None),
        ("summarise", 1, 0, 120, 18, 0.00048),
    ]
    assert groups(ask.json("stats", "--by=tag"), *members) == [
        ("a", 2, 1, 127, 21, None),
        ("b", 1, 0, 120, 18, 0.00048),
    ]
    assert ask.json("stats", "--status=ok")["total"]["cost_usd"] == 0.00048


def test_an_unknown_cost_is_never_zero(ask, runs):
    assert re.search(r"^total .* \$0.00048\+\?$", ask("stats").stdout, re.M)
    text = ask("stats", "--by=model").stdout
    assert re.search(r"^home-made .* \?$", text, re.M)
    assert "The cost of 1 model call is unknown" in text


def test_percentiles_and_local_days(ask, store):
    for _ in range(20):
        wakeline.event("tick")
    runs = [store.get(run.id).to_dict() for run in store.runs()]
    durations = sorted(run["duration_ms"] for run in runs)
    zone = timezone(timedelta(hours=14))
    starts = [datetime.fromisoformat(run["started_at"]).astimezone(zone) for run in runs]
    for by, form in ("day", "%Y-%m-%d"), ("hour", "%Y-%m-%dT%H:00"):
        stats = ask.json("stats", "--by", by, env={"TZ": "XXX-14"})
        assert groups(stats) == sorted({(start.strftime(form),) for start in starts})
    assert [stats["total"][f"p{p}_ms"] for p in (50, 90, 99)] == [durations[n] for n in (9, 17, 19)]
    assert ask.json("stats", "--by=tag")["groups"][0]["key"] == "(none)"
    assert ask.json("stats", "--tag=none")["total"]["p50_ms"] is None
    assert "Use one of: model, tool" in ask("stats", "--by=week", status=2).stderr


def test_the_views_agree_with_the_json(ask, runs, store):
    run = store.get().to_dict()
    [row] = ask.json("sql", "SELECT * FROM runs", "--status=error")
    same = ["id", "name", "status", "started_at", "duration_ms", "session", "complete", "cost_usd"]
    assert [row[name] for name in same] == [run[name] for name in same]
    assert (row["error_message"], row["step_count"], row["input_tokens"]) == ("no seats", 2, 7)
    for query, rows in {
        "SELECT model, http_status, text, cost_usd FROM model_calls ORDER BY started_at": [
            ["gpt-4o", 429, "", None],
            ["gpt-4o-2024-08-06", 200, "Hello", 0.00048],
            ["home-made", 200, "Hei", None],
        ],
        "SELECT input ->> 'query', output ->> '$' FROM tool_calls WHERE step = 3": [
            ["火车 0", "found"]
        ],
        "SELECT kind, count(*) FROM STEPS GROUP BY 1": [["llm", 3], ["tool", 12]],
        "SELECT count(*) FROM steps JOIN tool_calls USING (run_id, step, input)": [[10]],
        "SELECT count(*) FROM run_tags NATURAL JOIN model_calls": [[5]],
        "SELECT name, name FROM runs JOIN run_tags ON id = run_id WHERE tag = 'b'": [
            ["priced"] * 2
        ],
        "SELECT DISTINCT value ->> 'role' FROM model_calls, json_each(messages);": [["user"]],
    }.items():
        assert [list(row.values()) for row in ask.json("sql", query)] == rows, query
    text = ask("sql", "SELECT name, session, 0.1 + 0.2 AS n FROM runs ORDER BY 1").stdout
    assert text == "name      session    n\npriced    s        0.3\nunpriced  NULL     0.3\n"


def test_every_column_is_documented(ask, runs):
    page = (Path(__file__).parents[2] / "docs/querying.md").read_text("utf-8")
    views = re.findall(r"^  (\w+): ", ask("sql", "--help").stdout, re.M)
    assert len(views) == 5
    for view in views:
        columns = ask.json("sql", f"SELECT * FROM {view}")[0]
        assert [name for name in (view, *columns) if f"`{name}`" not in page] == []


def test_sql_only_reads(ask, runs, project):
    for query in [
        "DELETE FROM runs",
        "WITH x AS (SELECT 1) UPDATE runs SET name = 'x' RETURNING name",
        "SELECT 1; DROP TABLE runs",
        "CREATE TEMP TABLE t (x)",
        "ATTACH 'other.db' AS other",
        "VACUUM INTO 'copy.db'",
        "PRAGMA query_only = OFF",
        "",
    ]:
        assert "sql only reads" in ask("sql", query, status=2).stderr, query
    for query, cause in {
        "SELECT load_extension('x')": "not authorized",
        "SELECT * FROM blocks": "The views are: runs, run_tags, steps",
        "SELECT nam FROM runs": "no such column: nam",
        "SELEC 1": "syntax error",
        "SELECT json(name) FROM runs": "malformed JSON",
        "WITH n(x) AS (SELECT 1 UNION ALL SELECT x FROM n) SELECT x FROM n": "Add a LIMIT",
    }.items():
        assert cause in ask("sql", query, status=2).stderr, query
    assert list(project.path.iterdir()) == []


def test_payloads_are_decoded_only_for_a_query_that_reads_them(project):
    """Shown by losing the block that holds the start of a large input."""
    project.python("""
        import secrets, wakeline
        with wakeline.run("run"):
            wakeline.event("large", input=[secrets.token_hex(5000) for _ in range(80)])
    """)
    project.python("""
        import sqlite3
        with sqlite3.connect("store/wakeline.db") as database:
            database.execute('''UPDATE blocks SET data = x'00' WHERE size > 200000 AND NOT EXISTS (
                SELECT 1 FROM chunks WHERE entry >= id AND entry < id + entries)''')
    """)
    assert "run" in project.cli("sql", "SELECT * FROM runs").stdout
    assert "large" in project.cli("sql", "SELECT name FROM steps").stdout
    assert "damaged" in project.cli("sql", "SELECT input FROM steps", status=2).stderr
