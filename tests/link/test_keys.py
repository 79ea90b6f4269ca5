from asbc_stream.link.security import keys
from asbc_stream.link.security.keys import Grant, Keyring


def test_a_revocation_is_synced_once_its_file_is_in_place(tmp_path, monkeypatch):
    keyring, synced = Keyring.create(tmp_path), []
    keyring.allow("ab" * 32, Grant("subscriber", "viewer"))
    monkeypatch.setattr(keys, "sync_directory", lambda path: synced.append(Keyring(path).grants))
    keyring.revoke("viewer")
    assert synced == [{}]
