"""How a client reaches its servers."""

from __future__ import annotations

import codecs
import contextlib
import os
import re
import ssl
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import cast

from ._addresses import Server, parse_server
from ._errors import InvalidArgumentError, quote
from ._options import ClientOptions
from ._types import Codec
from ._wire.checks import (
    check_count,
    check_flag,
    check_name,
    check_options,
    check_text,
    if_given,
    refuse,
)
from ._wire.times import check_duration

_TOKEN = re.compile(r"(?!\{)[!-~]{1,512}")


def _read(path: str) -> str:
    try:
        data = Path(path).read_bytes()
    except OSError as error:
        raise InvalidArgumentError(f"cannot read {quote(path)}: {error.strerror}") from None
    # PowerShell's redirection writes UTF-16.
    return data.decode("utf-16" if data.startswith(codecs.BOM_UTF16_LE) else "utf-8-sig", "replace")


class Tls:
    """The certificates, which are read afresh for each connection since they may be renewed."""

    def __init__(self, ca: str | None, cert: str | None, key: str | None) -> None:
        if bool(cert) != bool(key):
            raise InvalidArgumentError("give the client's certificate and its key, or neither")
        self._files = ca, cert, key
        self._context = self._load()

    def context(self) -> ssl.SSLContext:
        # While the files are being replaced, the last good ones serve.
        with contextlib.suppress(InvalidArgumentError):
            self._context = self._load()
        return self._context

    def _load(self) -> ssl.SSLContext:
        ca, cert, key = self._files
        for path, what in ((ca, "CERTIFICATE"), (cert, "CERTIFICATE"), (key, "PRIVATE KEY")):
            if path and f"{what}-----" not in _read(path):
                raise InvalidArgumentError(f"{quote(path)} holds no {what} in PEM form")
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.set_alpn_protocols(["h2"])
        try:
            if ca:
                context.load_verify_locations(ca)
            else:
                context.load_default_certs()
            if cert:
                # With no password at all, OpenSSL would ask for one on the terminal.
                context.load_cert_chain(cert, key, password="")
        except OSError as error:
            raise InvalidArgumentError(f"the TLS files cannot be used: {error}") from None
        return context


@dataclass(frozen=True, repr=False)
class Settings:
    servers: Sequence[Server]
    namespace: str
    token: str | None
    tls: Tls | None
    retry_for: float
    max_result_bytes: int
    max_queued_bytes: int
    codec: Codec | None


def _text(options: Mapping[str, object], name: str) -> str | None:
    given = options.get(name)
    if given is None:
        given = os.environ.get(f"PROMISED_{name.upper()}", "")
    return check_text(name, os.fspath(given) if isinstance(given, os.PathLike) else given) or None


def _flag(options: Mapping[str, object], name: str, if_unclear: bool) -> bool:
    """A word that is neither a yes nor a no counts as `if_unclear`, the safer of the two."""
    if options.get(name) is not None:
        return check_flag(name, options[name])
    word = os.environ.get(f"PROMISED_{name.upper()}", "").lower()
    is_no = word in ("", "0", "f", "false", "n", "no")
    return word in ("1", "t", "true", "y", "yes") or (if_unclear and not is_no)


def _token(options: Mapping[str, object]) -> str | None:
    file_wins = options.get("token") is None and options.get("token_file") is not None
    token, source = None if file_wins else _text(options, "token"), "the token"
    if token is None:
        path = _text(options, "token_file")
        if path is None:
            return None
        token, source = _read(path), quote(path)
    if not _TOKEN.fullmatch(token.strip()):
        raise InvalidArgumentError(
            f"{source} must be one word of printable ASCII, as `promisectl token` prints it")
    return token.strip()


def _limit(options: Mapping[str, object], name: str) -> int:
    given = options.get(name)
    return 256 << 20 if given is None else check_count(name, given, 1, 2**63)


def _codec(what: str, codec: object) -> Codec:
    if isinstance(codec, str | type) or not all(
            callable(getattr(codec, name, None)) for name in ("encode", "decode")):
        refuse(what, "an object with the methods encode and decode", codec)
    return cast("Codec", codec)


def _servers(server: object) -> list[Server]:
    if server is None:
        server = os.environ.get("PROMISED_SERVER") or "127.0.0.1:7411"
    names = server if isinstance(server, list | tuple) else [server]
    parts = [part.strip() for name in names for part in check_text("server", name).split(",")]
    if not any(parts):
        raise InvalidArgumentError("server is empty; give HOST:PORT or unix:PATH")
    return [parse_server(part) for part in parts if part]


def settings_of(server: object, options: Mapping[str, object]) -> Settings:
    check_options(options, ClientOptions)
    servers = _servers(server)
    files = [_text(options, name) for name in ("tls_ca", "tls_client_cert", "tls_client_key")]
    tls = Tls(*files) if _flag(options, "tls", if_unclear=True) or any(files) else None
    token = _token(options)
    if token and not tls and not _flag(options, "plaintext_token", if_unclear=False):
        for each in servers:
            if not each.is_on_this_machine():
                raise InvalidArgumentError(
                    f"the token would go to {quote(each.name)} unencrypted; give tls or tls_ca, or "
                    "else plaintext_token")
    namespace = if_given("namespace", options.get("namespace"), check_name)
    retry_for = if_given("retry_for", options.get("retry_for"), check_duration)
    return Settings(
        servers=servers,
        namespace=check_name("namespace", namespace or _text({}, "namespace") or "default"),
        token=token,
        tls=tls,
        retry_for=5 if retry_for is None else retry_for,
        max_result_bytes=_limit(options, "max_result_bytes"),
        max_queued_bytes=_limit(options, "max_queued_bytes"),
        codec=if_given("codec", options.get("codec"), _codec))
