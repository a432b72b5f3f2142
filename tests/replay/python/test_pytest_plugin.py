"""The plugin, in pytest processes of its own."""

import re
import sys
import textwrap

import pytest

from provider import chat

PRELUDE = """
import contextlib, json, os, unittest
import pytest, requests, wakeline

WORD = os.environ.get("WORD", "a")

@wakeline.tool
def search(query):
    with open("log", "a") as log:
        print(query, file=log)
    return query

def ask():
    body = {"model": "gpt-4o", "messages": [{"role": "user", "content": "Hello?"}]}
    return requests.post(os.environ["URL"] + "/v1/chat/completions", json=body).text
"""


class Suite:
    def __init__(self, project, provider):
        self.project, self.folder = project, project.path / "tests/recordings/test_it"
        project.env |= {"URL": provider.url, "CI": None, "PYTHONDONTWRITEBYTECODE": None}
        project.write("pytest.ini", "[pytest]\naddopts = --strict-markers")

    def write(self, source):
        self.project.write("tests/test_it.py", PRELUDE + textwrap.dedent(source))

    def run(self, *arguments, status=0, plugins=(), **env):
        """Gives the output, and leaves in `ran` what `search` was really called with."""
        log = self.project.write("log", "")
        # Loading every installed plugin would take most of the time.
        flags = [f"-p{name}" for name in ("wakeline", *plugins)]
        command = [sys.executable, "-m", "pytest", "-q", *flags, *arguments]
        env["PYTEST_DISABLE_PLUGIN_AUTOLOAD"] = "1"
        done = self.project.run(command, status=status, env=env)
        self.ran = sorted(log.read_text().split())
        return done.stdout + done.stderr

    def recordings(self):
        return {path.name: path.read_text() for path in self.folder.glob("*")}


@pytest.fixture
def suite(project, provider):
    return Suite(project, provider)


def test_each_mode(suite):
    suite.write("""
        @pytest.mark.wakeline
        def test_search():
            search(WORD)
    """)
    assert "pytest --wakeline=new" in suite.run(status=1, CI="true")
    assert (suite.ran, suite.recordings()) == ([], {})
    suite.run()
    first = suite.recordings()
    assert (suite.ran, [*first]) == (["a"], ["test_search.jsonl"])
    suite.run("--wakeline=replay")
    assert suite.ran == []
    suite.run("--wakeline=off", WORD="b")
    assert (suite.ran, suite.recordings()) == (["b"], first)
    suite.run("--wakeline=record", WORD="b")
    assert suite.ran == ["b"]
    assert suite.recordings() != first


def test_y6_y7_every_kind_of_test_has_its_own_recording_under_xdist(suite):
    suite.write("""
        @pytest.fixture
        def seeded():
            return search("fixture")

        @pytest.fixture(scope="module")
        def shared():
            wakeline.tool("shared")(print)()

        @pytest.mark.parametrize("name", ["a/b", "a:b", "A:b", "x" * 300, "x" * 301])
        def test_names(name, seeded, shared, wakeline_run):
            assert search(name) == name
            assert [step.output for step in wakeline_run.steps] == ["fixture", name]

        @pytest.mark.wakeline
        class TestOne:
            def test_it(self):
                search("one")

            @pytest.mark.asyncio
            async def test_asyncio(self):
                search("asyncio")

        class TestTwo:
            def test_it(self, wakeline):
                search("two")

        @pytest.mark.wakeline
        class Old(unittest.IsolatedAsyncioTestCase):
            async def test_it(self):
                search("unittest")

        @pytest.fixture(scope="module")
        def anyio_backend():
            return "asyncio"

        @pytest.fixture(scope="module")
        async def server(anyio_backend):
            yield

        @pytest.mark.anyio
        @pytest.mark.wakeline("own/file.jsonl", ignore="query")
        async def test_anyio(server):
            search(WORD)
    """)
    plugins = ("asyncio", "anyio", "xdist")
    suite.run("-n2", plugins=plugins)
    names = [*suite.recordings()]
    assert (len(suite.ran), len({name.lower() for name in names})) == (15, 9)
    assert all(re.fullmatch(r"[\w.-]{1,150}", name) for name in names)
    assert (suite.project.path / "tests/own/file.jsonl").exists()
    assert "10 passed" in suite.run(
        "-Werror::UserWarning",
        "-oasyncio_default_fixture_loop_scope=function",
        plugins=plugins,
        CI="1",
        WORD="b",
    )
    assert suite.ran == []


def test_y8_a_test_that_does_not_pass_keeps_its_recording(suite):
    suite.write("""
        pytestmark = pytest.mark.wakeline

        def test_assert():
            assert search(WORD) == "a"

        def test_skip():
            if search(WORD) != "a":
                pytest.skip()

        def test_subtest(subtests):
            with subtests.test():
                assert search(WORD) == "a"

        @pytest.fixture
        def broken():
            assert search(WORD) == "a"

        def test_setup(broken):
            pass

        class Old(unittest.TestCase):
            def test_it(self):
                self.assertEqual(search(WORD), "a")
    """)
    suite.run()
    good = suite.recordings()
    suite.run("--wakeline=record", status=1, WORD="b")
    assert (len(good), suite.ran, suite.recordings()) == (5, ["b"] * 5, good)


def test_a_swallowed_miss_fails_the_test_itself_and_names_its_run(suite):
    suite.write("""
        def test_late(request):
            request.getfixturevalue("wakeline_run")
            search("late")

        def test_search(wakeline_run):
            with contextlib.suppress(Exception):
                search(WORD)
    """)
    suite.run()
    printed = suite.run(status=1, WORD="b")
    assert re.search(r"^1 failed, 1 passed in", printed, re.M)
    assert suite.ran == []
    assert "record again: pytest --wakeline=record" in printed
    run = suite.project.store().get(re.search(r"wakeline show (\w+)", printed)[1])
    assert (run.name, run.status) == ("test_search", "error")


def test_offline_blocks_all_but_the_marked_test(suite, provider):
    provider.handler = lambda _: chat("live")
    suite.write("""
        def test_swallowed():
            ask()

        def test_recording(wakeline_run):
            ask()

        def test_mocked():
            from wakeline.testing import mock
            assert "mocked" in mock("mocked")(ask)()

        @pytest.mark.wakeline_live
        def test_live():
            assert "live" in ask()
    """)
    for option in ("--wakeline-offline", "-owakeline_offline=true"):
        printed = suite.run(option, status=1)
        assert "2 failed, 2 passed in" in printed
        assert "live model calls are blocked" in printed
    assert (len(provider.requests), suite.recordings()) == (2, {})
    suite.write("ask()\ndef test_nothing(): pass")
    assert "outside any test" in suite.run("--wakeline-offline", status=1)


def test_unused_recordings_are_listed(suite):
    source = "def test_kept(wakeline): pass\ndef test_other(wakeline): pass\n"
    suite.write(source + "def test_gone(wakeline): pass")
    suite.run()
    suite.write(source)
    for arguments in (["-kkept"], ["-n1"]):
        printed = suite.run("--wakeline-unused", *arguments, plugins=["xdist"])
        assert re.findall(r"\w+\.jsonl", printed) == ["test_gone.jsonl"]
    assert ".jsonl" not in suite.run("--wakeline-unused", "tests/test_it.py::test_kept")


def test_it_is_inert_in_a_project_that_does_not_use_it(project):
    source = """
        import sys

        def test_nothing(request):
            assert "pytest_wakeline" in sys.modules and "wakeline" not in sys.modules
            assert not [name for name in request.fixturenames if "wakeline" in name]
    """
    project.write("test_other.py", source)
    command = [sys.executable, "-m", "pytest", "-q", "-Werror", "-pno:asyncio"]
    assert "wakeline" not in project.run(command).stdout
    assert not project.store_dir.exists()


def test_a_test_asserts_on_its_own_run_before_that_ends(suite):
    suite.write("""
        from wakeline.testing import ExpectationFailed, expect

        def test_it(wakeline_run):
            search("a")
            expect(wakeline_run).tools(["search"]).no_errors().not_called("book")
            with wakeline.step("open"), pytest.raises(ExpectationFailed, match="has not ended"):
                expect(wakeline_run).not_called("book")
    """)
    for ran in (["a"], []):
        suite.run()
        assert suite.ran == ran
