"""Saying why a call out failed, and how to mend it, when TLS or the proxy is the cause."""

import re
import socket
import ssl
from collections.abc import Iterator

from alarmd.helpers.text import clean
from alarmd.site.network import NetworkSettings, ProxyRefused

_CHECK_CLOCK = "If this machine's clock is right, ask"
# By OpenSSL's X509_V_ERR number.
_CERTIFICATE_FAULTS = {
    (2, 18, 19, 20, 21): (
        "Its certificate is from a CA that alarmd does not trust (CERTIFICATE_VERIFY_FAILED). Put the CA's "
        "certificate, and any intermediate, in ca_file under [network], or in its own section's if set."
    ),
    (9,): f"Its certificate is not valid yet. {_CHECK_CLOCK} its owner for one that is.",
    (10,): f"Its certificate, or its CA's, has expired. {_CHECK_CLOCK} its owner to renew it.",
    (62, 64): "Its certificate is for another name. Use the name on the certificate in alarmd.toml.",
}
_HANDSHAKE_FAULTS = {
    "CERTIFICATE_REQUIRED": "It demands a client certificate. Get one from its owner for alarmd.toml.",
    "ALERT_(UNKNOWN_CA|BAD_CERTIFICATE|CERTIFICATE_|UNSUPPORTED_CERTIFICATE)": (
        "It refused alarmd's client certificate. Get a current one from its owner."
    ),
    "ALERT_HANDSHAKE_FAILURE": (
        "It refused the TLS handshake. Ask its owner whether it demands a client certificate."
    ),
    "WRONG_VERSION_NUMBER|RECORD_LAYER_FAILURE": "That port does not speak TLS. Check the scheme and port.",
    "UNSUPPORTED_PROTOCOL|ALERT_PROTOCOL_VERSION": "Its TLS is too old. Ask its owner for 1.2 or later.",
}


def _causes(error: BaseException) -> Iterator[BaseException]:
    """The error, and those that libraries wrapped in it."""
    found = [error]
    for each in found:
        yield each
        inner = (each.__cause__, each.__context__, getattr(each, "reason", None), *each.args)
        found += [one for one in inner if isinstance(one, BaseException) and one not in found]


def certificate_problem(error: BaseException) -> str | None:
    """What is wrong and how to mend it, in whole sentences, if TLS is why a call failed."""
    for cause in _causes(error):
        if isinstance(cause, ssl.SSLCertVerificationError) and hasattr(cause, "verify_code"):
            known = (text for codes, text in _CERTIFICATE_FAULTS.items() if cause.verify_code in codes)
            other = f"Its certificate cannot be used: {cause.verify_message}. Ask its owner for a new one."
            return next(known, other)
        for reason, text in _HANDSHAKE_FAULTS.items() if isinstance(cause, ssl.SSLError) else ():
            if re.search(reason, str(cause)):
                return text
    return None


def proxy_refusal(network: NetworkSettings, answer: str) -> str:
    """`answer` is the proxy's status and reason."""
    fix = (
        "Check the user and password in proxy under [network]."
        if answer.startswith(("401", "407"))
        else "Have it allow this host and port, or list the host in no_proxy under [network]."
    )
    if answer.startswith("5"):
        fix = "It may be unable to reach this host. If so, list the host in no_proxy under [network]."
    return f"The proxy at {network.proxy_address} answered {clean(answer, 60)}. {fix}"


def network_problem(network: NetworkSettings, host: str, error: BaseException) -> str | None:
    """As `certificate_problem`, and also if the proxy is why a call to `host` failed."""
    if (problem := certificate_problem(error)) or not network.proxy_for(host):
        return problem
    for cause in _causes(error):
        # As `network.connect`, httpx and http.client each report a refused CONNECT.
        said = str(cause).removeprefix("Tunnel connection failed: ")
        if isinstance(cause, ProxyRefused) or re.match(r"[45]\d\d ", said):
            return proxy_refusal(network, said)
        if isinstance(cause, ConnectionRefusedError | socket.gaierror):
            return f"The proxy at {network.proxy_address} cannot be reached. Check proxy under [network]."
    return None
