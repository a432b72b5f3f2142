"""`configure`, the `WAKELINE_*` variables, and where the store is."""

import pydantic
import pytest

import wakeline

RECORD = "import wakeline; wakeline.event('hello', output='plain words')"
UNSET = {"WAKELINE_DIR": None}


def names(path, **options):
    return [run.name for run in wakeline.Store(path, **options).runs()]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"directory": "x"}, 'unknown setting "directory". The nearest is "dir"'),
        ({"on_full": "wait"}, 'on_full must be "drop" or "block"'),
        ({"queue_bytes": 0}, "queue_bytes must be a number of bytes above 0"),
        ({"disabled": "perhaps"}, "disabled must be true or false"),
        ({"dir": 5}, "dir must be a path"),
        ({"dir": object()}, "dir must be a path"),
        ({"key": ""}, "key must be a string"),
        ({"key": pydantic.SecretStr("passphrase")}, "key must be a string"),
    ],
)
def test_a_bad_setting_is_refused_and_changes_nothing(store, tmp_path, settings, message):
    with pytest.raises(wakeline.UsageError, match=message):
        wakeline.configure(**{"dir": tmp_path / "elsewhere", **settings})
    wakeline.event("here")
    assert store.get().name == "here"


def test_a_bad_variable_is_reported_and_recording_goes_on(project):
    done = project.python(RECORD, env={"WAKELINE_ON_FULL": "wait"})
    assert "WAKELINE_ON_FULL must be" in done.stderr
    assert project.latest().name == "hello"


def test_configure_wins_over_variables_and_moves_the_store(project):
    project.python("""
        import os, wakeline
        wakeline.event("before")
        wakeline.configure(dir="chosen")
        os.chdir("store")
        wakeline.event("after")
    """)
    assert (names(project.store_dir), names(project.path / "chosen")) == (["before"], ["after"])


def test_when_disabled_everything_works_and_nothing_is_written(project):
    script = """
        import httpx, wakeline
        mock = httpx.MockTransport(lambda _: httpx.Response(200, text="page"))
        client = wakeline.wrap(httpx.Client(transport=mock))
        with wakeline.run("off") as run:
            wakeline.annotate(tags=["a"])
            print(wakeline.tool(lambda: client.get("http://127.0.0.1/").text)(), len(run.id))
        print(wakeline.flush())
    """
    done = project.python(script, env={"WAKELINE_DISABLED": "1"})
    assert (done.stdout, done.stderr) == ("page 32\nTrue\n", "")
    assert not project.store_dir.exists()


def test_recording_can_be_turned_off_and_on(project):
    project.python("""
        import wakeline
        wakeline.configure(disabled=True)
        with wakeline.run("off"):
            wakeline.configure(disabled=False)
            wakeline.event("in a run that is off")
        wakeline.event("on")
    """)
    assert names(project.store_dir) == ["on"]


def test_a_sealed_store_opens_only_with_its_key(project):
    project.python(RECORD, env={"WAKELINE_KEY": "open sesame"})
    assert project.store(key="open sesame").get().steps[0].output == "plain words"
    for key, code in [(None, "key_required"), ("guess", "wrong_key")]:
        with pytest.raises(wakeline.StoreKeyError, match="WAKELINE_KEY") as caught:
            project.store(key=key)
        assert caught.value.code == code
    files = [path.read_bytes() for path in project.store_dir.rglob("*") if path.is_file()]
    assert not any(b"plain words" in content or b"hello" in content for content in files)


def test_a_configured_key_serves_for_writing_and_reading(project):
    done = project.python(f"""
        import wakeline
        wakeline.configure(key="open sesame")
        {RECORD}
        assert wakeline.flush(30)
        print(wakeline.Store().get().name)
    """)
    assert done.stdout == "hello\n"
    assert names(project.store_dir, key="open sesame") == ["hello"]


def test_a_wrong_key_does_not_stop_the_agent(project):
    project.python(RECORD, env={"WAKELINE_KEY": "open sesame"})
    done = project.python(RECORD + "; print(wakeline.flush(30))", env={"WAKELINE_KEY": "guess"})
    assert (done.stdout, done.stderr.count("wrong key")) == ("False\n", 1)
    assert names(project.store_dir, key="open sesame") == ["hello"]


@pytest.mark.parametrize("marker", [".git/HEAD", "pyproject.toml", "package.json"])
def test_a_new_store_goes_to_the_projects_root_and_ignores_itself(project, marker):
    project.write(marker, "")
    script = project.write("src/deep/agent.py", RECORD)
    project.python(script, cwd=script.parent, env=UNSET)
    assert names(project.path / ".wakeline") == ["hello"]
    assert (project.path / ".wakeline/.gitignore").read_text() == "*\n"


def test_the_nearest_store_wins_over_the_projects_root(project):
    project.write(".git/HEAD", "")
    (project.path / "src/.wakeline").mkdir(parents=True)
    script = project.write("src/deep/agent.py", RECORD)
    project.python(script, cwd=script.parent, env=UNSET)
    assert names(project.path / "src/.wakeline") == ["hello"]
    assert not (project.path / ".wakeline").exists()


def test_reading_before_anything_is_recorded_creates_nothing(project):
    project.write(".git/HEAD", "")
    assert (
        project.python("import wakeline; print(wakeline.Store().runs())", env=UNSET).stdout
        == "[]\n"
    )
    assert not (project.path / ".wakeline").exists()
