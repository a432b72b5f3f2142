"""Wrapping an HTTP client records its requests and leaves all its settings in force."""

import io
import shutil
import socket
import ssl
import subprocess
from dataclasses import replace

import httpx
import openai
import pytest

import wakeline
from provider import GPT, Provider, Reply, chat, json_reply

QUESTION = [{"role": "user", "content": "Hello?"}]


@pytest.fixture(scope="module")
def certificate(tmp_path_factory):
    """A self-signed certificate for loopback, and a server's context that presents it."""
    if shutil.which("openssl") is None:
        pytest.skip("making a certificate needs the openssl command")
    folder = tmp_path_factory.mktemp("tls")
    command = (
        "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2 "
        "-subj /CN=loopback -addext subjectAltName=IP:127.0.0.1 -keyout key.pem -out cert.pem"
    )
    subprocess.run(command.split(), cwd=folder, check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(folder / "cert.pem", folder / "key.pem")
    return folder / "cert.pem", context


@pytest.fixture
def proxy():
    with Provider(lambda _: chat("From the proxy")) as proxy:
        yield proxy


async def test_a_request_that_is_no_model_call_is_an_http_step(http, provider, store):
    provider.reply(json_reply({"booked": True}, 201))
    url = provider.url + "/bookings?day=friday"
    response = await http.send(http.client(), "POST", url, json={"seat": 7})

    assert (type(response), response.json()) == (http.package.Response, {"booked": True})
    assert response.elapsed is not None
    step = store.step()
    assert (step.kind, step.status, step.llm) == ("http", "ok", None)
    assert step.name == f"POST {provider.url.removeprefix('http://')}/bookings"
    assert (step.input, step.output) == ({"seat": 7}, {"booked": True})
    assert (step.http["url"], step.http["status"]) == (url, 201)


async def test_a_proxy_still_applies(http, provider, proxy, store):
    response = await http.send(http.client(proxy=proxy.url), "GET", provider.url + "/a")
    assert [request.path for request in proxy.requests] == [provider.url + "/a"]
    assert provider.requests == []
    assert store.step().output == response.json()


async def test_an_sdk_still_uses_the_proxy_in_the_environment(provider, proxy, store, monkeypatch):
    monkeypatch.setenv("HTTP_PROXY", proxy.url)
    options = {"base_url": provider.url + "/v1", "api_key": "k-1"}
    with wakeline.run("proxied"):
        with wakeline.wrap(openai.OpenAI(**options)) as client:
            client.chat.completions.create(model=GPT, messages=QUESTION)
        async with wakeline.wrap(openai.AsyncOpenAI(**options)) as client:
            await client.chat.completions.create(model=GPT, messages=QUESTION)
    assert [step.llm.text for step in store.get().steps] == ["From the proxy"] * 2
    assert provider.requests == []


async def test_an_exemption_from_the_proxy_still_applies(http, provider, proxy, store, monkeypatch):
    monkeypatch.setenv("HTTP_PROXY", proxy.url)
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    provider.reply(json_reply("direct"))
    await http.send(http.client(), "GET", provider.url)
    assert (store.step().output, proxy.requests) == ("direct", [])


async def test_a_custom_certificate_still_applies(http, certificate, store):
    path, server_context = certificate
    with Provider(lambda _: json_reply("secure"), tls=server_context) as server:
        trusting = http.client(verify=ssl.create_default_context(cafile=path))
        await http.send(trusting, "GET", server.url)
        assert store.step().output == "secure"

        with pytest.raises(http.package.ConnectError, match=r"(?i)certificate"):
            await http.send(http.client(), "GET", server.url)
        assert store.step().error["type"] == "ConnectError"


async def test_a_timeout_still_applies(http, provider, store):
    provider.reply(replace(json_reply("late"), gate=provider.gate()))
    client = http.client(timeout=http.package.Timeout(30, read=0.02))
    with pytest.raises(http.package.ReadTimeout):
        await http.send(client, "GET", provider.url)
    assert (store.step().status, store.step().error["type"]) == ("error", "ReadTimeout")


async def test_mounts_still_apply(http, provider, store):
    mock = http.package.MockTransport(lambda _: http.package.Response(200, json="mounted"))
    client = http.client(mounts={"all://localhost": mock})
    provider.reply(json_reply("default"))
    with wakeline.run("routes"):
        await http.send(client, "GET", provider.url.replace("127.0.0.1", "localhost"))
        await http.send(client, "GET", provider.url)
    assert [step.output for step in store.get().steps] == ["mounted", "default"]


async def test_a_transports_exception_is_the_same_object(http, store):
    refusal = http.package.ConnectError("refused")

    def refuse(_):
        raise refusal

    client = http.client(transport=http.package.MockTransport(refuse))
    with pytest.raises(http.package.ConnectError) as caught:
        await http.send(client, "GET", "http://127.0.0.1/")
    assert caught.value is refusal
    assert caught.traceback[-1].name == "refuse"


def test_a_model_call_that_cannot_connect_is_a_failed_model_call(store):
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{unheard.getsockname()[1]}/v1"
        client = wakeline.wrap(openai.OpenAI(base_url=url, api_key="k-1", max_retries=0, timeout=2))
        with client, pytest.raises(openai.APIConnectionError):
            client.chat.completions.create(model=GPT, messages=QUESTION)
    step = store.step()
    assert (step.kind, step.name, step.status) == ("llm", GPT, "error")


async def test_a_streamed_upload_is_sent_whole_and_recorded(http, provider, store):
    async def produce():
        yield b"one "
        yield b"two"

    provider.reply(Reply())
    content = produce() if http.is_async else iter([b"one ", b"two"])
    await http.send(http.client(), "PUT", provider.url, content=content)
    assert (provider.requests[0].body, store.step().input) == (b"one two", "one two")


async def test_a_file_is_uploaded_whole(http, provider, store):
    provider.reply(Reply())
    await http.send(http.client(), "POST", provider.url, files={"notes": io.BytesIO(b"All of it")})
    assert b"All of it" in provider.requests[0].body
    assert "All of it" in store.step().input


async def test_a_redirect_is_followed_with_its_body(http, provider, store):
    provider.reply(Reply(status=307, headers={"location": "/new"}), json_reply("moved"))
    with wakeline.run("redirected"):
        await http.send(http.client(follow_redirects=True), "POST", provider.url, json=[1])
    assert [request.json for request in provider.requests] == [[1], [1]]
    exchanges = [(step.http["status"], step.input) for step in store.get().steps]
    assert exchanges == [(307, [1]), (200, [1])]


def test_the_connection_is_reused_and_closes_with_the_client(provider, store):
    provider.reply(Reply(), Reply())
    with wakeline.wrap(httpx.Client()) as client:
        client.get(provider.url)
        client.get(provider.url)
    first, second = provider.requests
    assert first.disconnected is second.disconnected
    assert first.disconnected.wait(30)


def test_an_sdk_and_its_own_http_client_both_wrapped_record_once(provider, store):
    provider.reply(chat("Hi"))
    inner = wakeline.wrap(openai.DefaultHttpxClient())
    with openai.OpenAI(base_url=provider.url + "/v1", api_key="k-1", http_client=inner) as client:
        wakeline.wrap(client).chat.completions.create(model=GPT, messages=QUESTION)
    assert (len(store.runs()), store.step().llm.text) == (1, "Hi")


def test_a_transport_that_hands_on_to_a_wrapped_client_records_once(provider, store):
    provider.reply(json_reply("once"))
    with wakeline.wrap(httpx.Client()) as inner:
        wakeline.wrap(httpx.Client(transport=httpx.MockTransport(inner.send))).get(provider.url)
    assert (len(store.runs()), store.step().output) == (1, "once")


def test_what_cannot_be_recorded_is_returned_with_a_warning():
    thing = object()
    with pytest.warns(RuntimeWarning, match="cannot record this object"):
        assert wakeline.wrap(thing) is thing
