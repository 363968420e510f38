"""An S3 server on loopback with dummy credentials, whose replies a test can spoil."""

import logging
import os
import threading

import fsspec
import pytest
from moto.moto_server.werkzeug_app import DomainDispatcherApplication, create_backend_app
from werkzeug.serving import make_server
from werkzeug.wrappers import Request, Response


def refusal(status, code):
    return Response(f"<Error><Code>{code}</Code><Message>No</Message></Error>", status, mimetype="text/xml")


@pytest.fixture(scope="module")
def s3():
    """A client of the bucket `river`. Its `faults` are called with each request, and a way to serve it."""
    moto, faults = DomainDispatcherApplication(create_backend_app), []

    def application(environment, start):
        for fault in list(faults):
            if reply := fault(Request(environment), lambda: Response.from_app(moto, environment, True)):
                return reply(environment, start)
        return moto(environment, start)

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = make_server("127.0.0.1", 0, application, threaded=True)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith("AWS_")]:
            patch.delenv(name)
        settings = {
            "AWS_ENDPOINT_URL": f"http://127.0.0.1:{server.port}",
            "AWS_ACCESS_KEY_ID": "dummy",
            "AWS_SECRET_ACCESS_KEY": "dummy",
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_CONFIG_FILE": os.devnull,
            "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
            "NO_PROXY": "127.0.0.1",
            "no_proxy": "127.0.0.1",
        }
        for name, value in settings.items():
            patch.setenv(name, value)
        kind = fsspec.get_filesystem_class("s3")
        kind.clear_instance_cache()  # a client keeps the address of the server that it first met
        store = kind(use_listings_cache=False)
        if not store.exists("river"):
            store.mkdir("river")
        store.faults = faults
        yield store
        kind.clear_instance_cache()
    server.shutdown()
