"""Long work shows how far it has come."""

import json

import wakeline


def test_an_import_and_an_export_show_their_progress(on_terminal, tmp_path):
    wakeline.event("begun")
    messages = [{"role": "user", "content": "Hei"}, {"role": "assistant", "content": "Hei"}]
    (file := tmp_path / "talk.jsonl").write_text(json.dumps({"messages": messages}))
    assert "\rimporting 100%" in on_terminal(80, "import", file)
    assert "\rexporting 0%" in on_terminal(80, "export", "--all", "-o", tmp_path / "all.jsonl")
