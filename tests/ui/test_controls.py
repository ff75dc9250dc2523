from distcore.ui import controls


def test_a_widget_that_is_sent_again_unchanged_is_no_edit(monkeypatch):
    state, edits = {}, []
    monkeypatch.setattr(controls.st, "session_state", state)
    on_change = controls.bind(dict, "case", "town", edits.append)()["on_change"]
    for sent in ("town", "village", "village", "town"):
        state["case"] = sent
        on_change()
    state.clear()
    on_change()
    assert edits == ["village", "town"]
