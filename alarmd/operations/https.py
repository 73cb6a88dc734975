"""Checking `[web]`'s certificate and proxies, with errors that say what to change."""

import ssl
from datetime import datetime
from ipaddress import ip_network

from alarmd.helpers.errors import Mistake
from alarmd.site.settings import WebSettings


def _no_passphrase() -> str:
    # OpenSSL would ask at the terminal, and a restart at night would wait there.
    raise Mistake('[web]: the key has a passphrase. Remove it: "openssl pkey -in OLD -out NEW".')


def check_web(web: WebSettings) -> None:
    for proxy in web.trusted_proxies:
        try:
            ip_network(proxy)
        except ValueError:
            raise Mistake(
                f'[web] trusted_proxies: "{proxy}" should be an address or a network, such as "127.0.0.0/8".'
            ) from None
    if web.key and not web.certificate:
        raise Mistake('[web] has a "key" but no "certificate". Give both for HTTPS, or neither.')
    if not web.certificate:
        return
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(web.certificate, web.key, _no_passphrase)
    except ssl.SSLError as error:
        if error.reason in ("KEY_VALUES_MISMATCH", "NO_CERTIFICATE_ASSIGNED"):
            raise Mistake(f"[web]: {web.key} is not the key of the certificate {web.certificate}.") from error
        key = f"{web.key} its private key" if web.key else 'its private key named as "key"'
        raise Mistake(
            f"[web]: HTTPS cannot start. {web.certificate} should be a certificate and {key}, both as PEM."
        ) from error
    except OSError as error:
        raise Mistake(
            f"[web]: alarmd's user cannot read the certificate or key: {error.strerror}."
        ) from error


def expiry(web: WebSettings) -> datetime | None:
    if not web.certificate:
        return None
    from cryptography.x509 import load_pem_x509_certificates

    return load_pem_x509_certificates(web.certificate.read_bytes())[0].not_valid_after_utc
