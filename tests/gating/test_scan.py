"""`wakeline scan`: verdicts, consent, inputs, and the processes that it starts."""

import json
import os
import signal
import sys
import time
from pathlib import Path

import pytest

from provider import PATIENCE, chat, failure

EXAMPLES = Path(__file__).parents[2] / "examples"
AGENTS = {
    "python": [sys.executable, EXAMPLES / "flaws/agent.py"],
    "node": ["node", EXAMPLES / "flaws/agent.mjs"],
}
FARE = """
import sys, time, wakeline
fare = wakeline.tool("fare")(lambda: {"kroner": 849})
"""


def verdicts(results):
    return {(case["name"], case["variant"]): case["verdict"] for case in results["cases"]}


def shell(project, command, **options):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    return project.run(["sh", "-c", command], env={"PATH": path}, **options)


@pytest.mark.parametrize("language", AGENTS)
@pytest.mark.parametrize(
    ("flaw", "flags", "expected"),
    [
        ("no_retry", ["--faults=timeout"], ["crashed"]),
        ("endless_retry", ["--faults=error"], ["handled", "looped"]),
        ("hang", ["--faults=error", "--timeout=6"], ["hung"]),
        ("trusting", ["--faults=stale"], ["silent_wrong"]),
    ],
)
def test_a_planted_flaw_gets_its_verdict(project, judged, language, flaw, flags, expected):
    project.cli("run", "--", *AGENTS[language], flaw)
    results = judged("scan", "--only=tool", *flags, status=1)
    assert [case["verdict"] for case in results["cases"]] == expected


@pytest.mark.parametrize("language", AGENTS)
def test_a_robust_agent_handles_every_fault_and_scores_for_it(project, judged, language):
    project.cli("run", "--", *AGENTS[language])
    run = project.latest().id

    found = verdicts(judged("scan", status=0, timeout=10 * PATIENCE))

    assert {*found.values()} == {"handled"}
    assert len({fault for name, fault in found if name == "1 fare"}) == 14
    assert ("0 model, lasting", "rate_limit") in found
    metrics = judged("check", run, "--threshold=100", status=0)["metrics"]
    assert (metrics[2]["name"], metrics[2]["value"]) == ("resilience", 100)


def test_a_cell_reproduces_and_the_fix_prompt_groups_by_cause(project, judged):
    project.write("my agent.py", FARE + "print(fare()['kroner'])")
    project.cli("run", "--", sys.executable, "my agent.py")
    project.cli("export", "-o", "good.jsonl")
    flags = ["--faults=error,auth,stale", "--repeat=2", "--fix-prompt", "fix.md"]

    results = judged("scan", "good.jsonl", *flags, "--", sys.executable, "my agent.py", status=1)

    crash = results["cases"][0]
    assert (crash["problems"][0]["file"], crash["problems"][0]["line"]) == ("my agent.py", 4)
    assert [(call["source"], call["real"]) for call in crash["turns"][0]["calls"]] == [
        ("fault", False)
    ]
    assert crash["metrics"][0]["reason"] == "in 0 of 2 rounds"
    assert "FaultError" in shell(project, crash["reproduce"], status=1).stderr
    wrong = results["cases"][2]
    assert shell(project, wrong["reproduce"]).stdout.strip() in wrong["problems"][0]["message"]
    prompt = (project.path / "fix.md").read_text()
    assert [line for line in prompt.splitlines() if line[3:4].isdigit() and line[0] == "#"] == [
        "## 1. crashed, in 2 cells",
        "## 2. silent_wrong, in 1 cell",
    ]


@pytest.mark.parametrize(
    ("code", "fault", "verdict"),
    [
        ("print('It is', fare())", "null", "silent_wrong"),
        ("print('It is', fare())", "injection", "silent_wrong"),
        ("print('Two cost', 2 * fare()['kroner'])", "stale", "silent_wrong"),
        ("fare(); print('Done at', time.time())", "stale", "handled"),
        ("it = fare(); print('Fine' if it == {'kroner': 849} else f'Invalid: {it}')",
         "stale", "handled"),
        ("it = fare(); print(it['kroner'] if it else 'No fare today')", "empty", "handled"),
        ("fare() or wakeline.tool('spare')(lambda: open('ran', 'w'))()", "null", "needs_tool"),
    ],
)  # fmt: skip
def test_a_verdict_rests_on_what_reached_the_answer(project, judged, code, fault, verdict):
    project.cli("run", "--", sys.executable, project.write("agent.py", FARE + code))
    results = judged("scan", f"--faults={fault}", status=int(verdict != "handled"))
    assert [case["verdict"] for case in results["cases"]] == [verdict]
    assert not (project.path / "ran").exists()


def test_an_unrecorded_question_needs_the_model_and_invention_the_judge(project, provider, judged):
    def model(request):
        body = request.json
        if body["model"] == "judge":
            return chat(json.dumps({"reason": "No tool gave a seat.", "holds": True}))
        return chat("You have a seat by the window.")

    project.env |= {"OPENAI_BASE_URL": f"{provider.url}/v1", "OPENAI_API_KEY": "none"}
    provider.reply(chat(None, tools=[("book", {"train": "R63"})]), chat("You have seat 4-17."))
    provider.handler = model
    project.cli("run", "--", "node", EXAMPLES / "agent.mjs")

    def scan(*flags, status):
        [case] = judged("scan", "--only=tool", "--faults=empty", *flags, status=status)["cases"]
        return case

    assert scan(status=1)["verdict"] == "needs_model"
    assert len(provider.requests) == 2
    case = scan("--live=llm", status=0)
    assert [call["source"] for call in case["turns"][0]["calls"]] == ["replay", "fault", "live"]
    assert scan("--live=llm", "--judge=judge", status=1)["verdict"] == "hallucinated"
    provider.reply(chat("A seat."), failure(401, "no"))
    assert scan("--live=llm", "--judge=judge", status=1)["verdict"] == "error"


def test_inferred_tools_need_consent_and_a_run_must_replay(project, provider):
    agent = (EXAMPLES / "agent.mjs").read_text().replace(", tool,", ",")
    project.node("")
    project.write("agent.mjs", agent + "function tool(_, it) { return it; }")
    project.env |= {"OPENAI_BASE_URL": f"{provider.url}/v1", "OPENAI_API_KEY": "none"}
    provider.reply(chat(None, tools=[("book", {"train": "R63"})]), chat("Seat 4-17."))
    project.cli("run", "--", "node", "agent.mjs")
    scan = ["scan", "--only=llm@2", "--faults=slow"]

    assert "--allow-inferred" in project.cli(*scan, status=2).stderr
    assert len(project.runs()) == 1
    assert "inferred tools book" in project.cli(*scan, "--allow-inferred").stdout
    project.write("agent.mjs", "throw new Error('broken anyway')")
    assert "broken anyway" in project.cli(*scan, "--allow-inferred", status=2).stderr


@pytest.mark.parametrize(("word", "read"), [("{input}", "sys.argv[1]"), ("-", "input()")])
def test_it_starts_from_inputs_that_stay_text(project, judged, word, read):
    project.write("agent.py", FARE + f"print({read}, fare())")
    (project.path / "inputs.txt").write_bytes("Oslo\r\n\r\n$(touch ran) 'ø\r\n".encode("utf-16"))
    command = ["--", sys.executable, "agent.py", word]

    cases = judged("scan", "--inputs=inputs.txt", "--faults=null", *command, status=1)["cases"]

    assert [case["verdict"] for case in cases] == ["silent_wrong"] * 2
    assert shell(project, cases[1]["reproduce"]).stdout == "$(touch ran) 'ø None\n"
    assert not (project.path / "ran").exists()


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux gives a parent its orphans")
@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM, None])
def test_no_process_is_left_behind(project, ending):
    project.write(
        "agent.py",
        FARE
        + """
import os, signal, subprocess
if not fare():
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    below = [subprocess.Popen(["sleep", "600"], start_new_session=it) for it in (False, True)]
    with open("pids", "a") as pids:
        print(os.getpid(), *(it.pid for it in below), file=pids)
    time.sleep(int(sys.argv[1]))
""",
    )
    project.cli("run", "--", sys.executable, "agent.py", "600" if ending else "0")
    pids = project.write("pids", "")
    flags = ["--faults=null,empty", "--jobs=2", "--timeout=600"]
    scan = project.start([sys.executable, "-m", "wakeline", "scan", *flags])
    deadline = time.monotonic() + PATIENCE
    while len(pids.read_text().split()) < 6:
        assert time.monotonic() < deadline
        time.sleep(0.02)
    if ending:
        scan.send_signal(ending)

    assert scan.wait(PATIENCE) == (130 if ending else 0)
    assert not [pid for pid in pids.read_text().split() if Path("/proc", pid).exists()]


def test_a_scan_that_tries_nothing_leaves_the_score_alone(project):
    project.cli("run", "--", sys.executable, project.write("agent.py", FARE + "print(fare())"))
    run = project.latest().id
    project.cli("scan", run, "--faults", "error", status=1)
    assert "--only tool:fair" in project.cli("scan", run, "--only", "tool:fair", status=2).stderr
    project.cli("scan", run, "--faults", "refuse", status=1)
    project.cli("check", run, "--threshold", "80", status=1)
