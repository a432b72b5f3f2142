"""`wakeline.toml`, profiles, `init` and `config`."""

import json
import re

import pytest

RECORD = "import wakeline; wakeline.event('e')"


def config(project, **options):
    settings = json.loads(project.cli("config", "--json", **options).stdout)
    return {name: (it["value"], it["source"]) for name, it in settings.items()}


def test_each_value_says_where_it_came_from(project):
    file = project.write("wakeline.toml", 'profile = "debug"\n\nhttp = false\nsample_rate = 0.5\n')
    (project.path / "below").mkdir()
    variables = {"WAKELINE_SAMPLE_RATE": "0.25", "WAKELINE_KEY": "a passphrase"}
    settings = config(project, env=variables, cwd=project.path / "below")
    assert [settings[name] for name in ("sample_rate", "http", "on_full", "capture", "key")] == [
        (0.25, "WAKELINE_SAMPLE_RATE"),
        (False, f"{file}:3"),
        ("block", "profile debug"),
        ("full", "default"),
        ("(set, and not shown)", "WAKELINE_KEY"),
    ]
    assert "passphrase" not in project.cli("config", env=variables).stdout


def test_init_writes_a_file_whose_every_example_is_valid_and_never_replaces_it(project):
    project.cli("init", "--profile", "production")
    assert config(project)["mask_personal"] == (True, "profile production")
    file = project.path / "wakeline.toml"
    file.write_text(changed := re.sub(r"^# (\w+ = )", r"\1", file.read_text(), flags=re.M))
    assert config(project)["max_age"][0] == "30d"
    assert "is there already" in project.cli("init").stdout
    assert file.read_text() == changed
    assert (
        "development, production or debug" in project.cli("init", "--profile=prod", status=2).stderr
    )


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_the_file_reads_however_it_was_saved_and_its_paths_start_beside_it(project, encoding):
    (project.path / "wakeline.toml").write_text(
        '\ndir = "før"\nkey_file = "key"\n', encoding, newline="\r\n"
    )
    (project.path / "key").write_text("a passphrase\n", encoding, newline="\r\n")
    (project.path / "below").mkdir()
    project.python(RECORD, env={"WAKELINE_DIR": None}, cwd=project.path / "below")
    project.store_dir = project.path / "før"
    assert len(project.store(key="a passphrase").runs()) == 1


def test_an_unknown_setting_is_named_with_the_nearest_and_the_rest_apply(project):
    file = project.write("wakeline.toml", "\nsampel_rate = 0\n")
    said = project.python(RECORD, env={"WAKELINE_PROFIL": "debug"}).stderr
    assert f'{file}:2: unknown setting "sampel_rate". The nearest is "sample_rate"' in said
    assert 'unknown setting "WAKELINE_PROFIL". The nearest is "WAKELINE_PROFILE"' in said
    assert (len(project.runs()), project.cli("config", status=2).stderr.count("\n")) == (1, 1)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('key_file = "absent"', "key_file must be a readable file"),
        ('profile = "prod"', "profile must be development, production or debug"),
        ("mask_patterns = ['(']", "mask_patterns must be a list of regular expressions"),
        ("\nprofile = production", "wakeline.toml:2: "),
        ("version = 2", "this file has version 2"),
    ],
)
def test_a_mistake_that_could_expose_data_stops_recording(project, text, cause):
    project.write("wakeline.toml", text)
    said = project.python(RECORD).stderr
    assert (cause in said, said.endswith("Nothing is recorded\n")) == (True, True), said
    assert not project.store_dir.exists()


def test_the_log_can_be_silent_or_tell_of_each_run(project):
    assert (
        project.python(RECORD, env={"WAKELINE_LOG": "off", "WAKELINE_HTTP": "perhaps"}).stderr == ""
    )
    said = project.python(RECORD, env={"WAKELINE_PROFILE": "debug"}).stderr
    assert re.fullmatch(f"wakeline: run {project.latest().id} ok after \\d+ ms\n", said)


def test_a_file_in_a_code_page_is_refused_and_not_misread(project):
    (project.path / "wakeline.toml").write_text('\rmask_keys = ["fødselsnummer"]\r', "cp1252")
    assert "wakeline.toml: line 2 is not UTF-8" in project.cli("config", status=2).stderr
