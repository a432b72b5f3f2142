"""The debugger on a live agent and on a replay."""

import os
import signal
import time
from pathlib import Path

import pytest

from provider import PATIENCE

CLEAR = "\x15"


def test_stop_edit_a_result_continue_step_back_and_read_a_local(debug, agent, effects, provider):
    screen = debug("--break", "tool:fare@2", "--break", "llm", "--", *agent)
    screen.sees("stopped before tool fare", "✓  1 tool fare", "▶  2 tool fare", '"city": "Bergen"')
    screen.press('r{"kroner": 1}\r', 'result: {"kroner":1}')
    screen.press("c", "stopped before llm gpt-4o", r"2 tool fare \(mock\)")
    screen.press("2", "It costs 401")

    screen.press("u", r"stopped before tool fare \(rerun\)", r"1 tool fare \(replay\)")
    screen.press(f"b{agent[1]}:28\r", "breakpoints: ")
    screen.press("c", f"stopped at {agent[1]}:28", "▶ 28 .*total \\+=", "total = 400")
    screen.press("ptotal * 2\r", r"total \* 2 = 800")
    screen.press("d\r", "no breakpoints")
    screen.press("c", "ended with status 0", r"Noted: It costs 1000 \\u\{1b\}\[2J")
    screen.press("q")
    assert (screen.ends(), effects(), len(provider.requests)) == (0, ["Oslo", "Bergen"], 1)


def test_stepping_over_into_and_out(debug, agent):
    screen = debug("--", *agent)
    screen.sees("stopped before step plan")
    screen.press("s", "stopped before tool fare")
    screen.press("n", "stopped after tool fare", '"kroner": 400')
    screen.press("o", "stopped after step plan", "1000")
    screen.press("3", r'fare\(\{"city":"Bergen"\}\)', '"kroner":600')
    screen.press("n", "stopped before llm")
    screen.press("n2", "stopped after llm", "assistant", "Noted: It costs 1000")
    screen.press("?", "break error")


def test_a_result_that_is_in_is_edited_without_running_its_tool_again(debug, agent, effects):
    screen = debug("-b", 'after tool if city == "Bergen"', "--", *agent)
    screen.sees("stopped after tool fare", '"kroner": 600')
    screen.press("r", ':result {"kroner":600}')
    screen.press(f'{CLEAR}{{"kroner": 7}}\r', r"after tool fare \(rerun\)", '"kroner": 7')
    screen.press("c", "ended with status 0", "It costs 407")
    screen.press("u", r"stopped before llm gpt-4o \(rerun\)")
    assert effects() == ["Oslo", "Bergen"]


def test_an_input_is_edited_a_fault_injected_and_an_error_stops_once(debug, agent, effects):
    screen = debug("-b", "tool", "-b", "error", "--", *agent)
    screen.sees("stopped before tool fare")
    screen.press("e{city}\r", "input takes JSON")
    screen.press('e{"city": "Alta"}\r', "edit: ")
    screen.press("c", "▶  2 tool fare")
    screen.press("fnonsense\r", "there is no fault")
    screen.press("ftimeout\r", "fault: timeout")
    screen.press("c", r"stopped after tool fare \(error\)", "timed out")
    screen.press("c", "ended with status 1")
    screen.press("q")
    assert (screen.ends(), effects()) == (1, ["Alta"])


def test_stepping_by_line_and_the_stack(debug, agent):
    screen = debug("-b", f"{agent[1]}:27", "--", *agent)
    screen.sees(":27 .breakpoint.", "city = 'Oslo'")
    screen.press("d\r", "no breakpoints")
    screen.press("S", f"stopped at {agent[1]}:12")
    screen.press("[", "▶ 27 ", "total = 0")
    screen.press("]", "▶ 12 ")
    screen.press("N", f"stopped at {agent[1]}:13")
    screen.press("O", f"stopped at {agent[1]}:28", "price = .*400")
    screen.press("pmissing\r", "missing (raised NameError|threw ReferenceError)")


def test_a_stop_at_a_step_shows_its_caller_and_goes_on_by_line(debug, agent):
    screen = debug("-b", "tool@1", "--", *agent)
    screen.sees("stopped before tool fare")
    screen.press("6", "▶ 27 ", "city = 'Oslo'")
    screen.press("N", f"stopped at {agent[1]}:28")


def test_the_languages_own_breakpoint_standard_input_and_an_env_file(debug, agent, project):
    (project.path / ".env").write_bytes('# note\r\n\r\nexport STOP="yes"\r\n'.encode("utf-16"))
    screen = debug("-b", "error", "--env-file", ".env", "--", *agent)
    screen.sees(r"stopped at .* \((breakpoint\(\)|debugger)\)")
    screen.press("c\rHei\r", "ended with status 0", "heard Hei")


def test_on_a_replay_nothing_is_live(debug, agent, project, provider, effects):
    project.cli("run", "--", *agent)
    screen = debug("--replay", "latest", "-b", "3")
    screen.sees("stopped before llm")
    screen.press("u", "stopped before tool fare")
    screen.press('r{"kroner": 1}\r', "result: ")
    screen.press("d\r", "no breakpoints")
    screen.press("c", "ended with status 1", "replay miss: model call 1")
    assert (effects(), len(provider.requests)) == (["Oslo", "Bergen"], 1)


@pytest.mark.parametrize("sent", [signal.SIGTERM, signal.SIGKILL])
def test_the_agent_does_not_outlive_its_debugger(debug, agent, sent, project):
    screen = debug("-b", "tool", "--", *agent)
    screen.sees("stopped before tool fare")
    screen.press(
        "p__import__('os').getpid()\r" if agent[0] != "node" else "pprocess.pid\r", r"= \d+"
    )
    pid = int(screen.text.rpartition(" = ")[2].split()[0])
    screen.process.send_signal(sent)
    if sent == signal.SIGTERM:
        assert screen.ends() == 0
    deadline = time.monotonic() + PATIENCE
    while "Z" not in (state := os.popen(f"ps -o stat= -p {pid}").read()) and state:
        assert time.monotonic() < deadline
        time.sleep(0.05)
    assert not (project.path / "effects").exists()


def test_wrong_usage_is_named(project):
    for arguments, told in [
        (["--", "true"], "needs a terminal"),
        (["-b", "tol:x", "--", "true"], "is not a selector"),
        (["-b", "absent.py:3", "--", "true"], "cannot stop in absent.py"),
        (["-b", "tool if a >", "--", "true"], "syntax error"),
        (["--env-file", project.write("env", "A=1\nB=two words"), "--", "true"], "env:2:"),
    ]:
        assert told in project.cli("debug", *arguments, status=2).stderr


def test_a_breakpoint_that_is_never_met_is_told_of(debug, agent, project):
    debug("-b", "tool:fair", "--", *agent).sees("ended with status 0, and met no breakpoint")
    assert project.latest().name != "fault"


@pytest.mark.parametrize("language", ["mjs"])
@pytest.mark.parametrize("name", ["sum.ts", "sum.mts"])
def test_typescript_stops_at_its_own_lines(debug, project, name):
    tsx = Path(__file__).parents[2] / "examples/frameworks/node/node_modules/tsx/dist/loader.mjs"
    source = """\
        import { tool } from "wakeline";

        interface Fare {
          kroner: number;
        }
        const fare = tool("fare", (): Fare => ({ kroner: 400 }));

        function sum(times: number): number {
          const { kroner } = fare();
          const total = times * kroner;
          return total;
        }
        console.log(sum(2));
    """
    project.write(name, source)
    screen = debug("-b", "tool", "-b", f"{name}:10", "--", "node", "--import", tsx, name)
    screen.sees("stopped before tool fare")
    screen.press("6", "▶ +9 ")
    screen.press("c", f"stopped at {name}:10", "kroner = 400")
    screen.press("N", f"stopped at {name}:11", "total = 800")
