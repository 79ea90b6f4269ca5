"""Choosing among the streams on a network: IDCODE@ADDRESS:PORT, or svID@MAC/APPID."""


def is_named(stream: str, wanted: str | None) -> bool:
    """Whether `wanted` is the stream's name, its start up to an @, a colon or a slash, or its APPID
    as in 0x4000. None names all.
    """
    return (
        wanted is None
        or wanted == stream
        or stream.startswith((f"{wanted}@", f"{wanted}:", f"{wanted}/"))
        or (wanted.lower().startswith("0x") and stream.endswith(f"/{wanted.lower()}"))
    )
