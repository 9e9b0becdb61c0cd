"""The caller's token, for each server that checks one."""

import base64
import hmac
import json
import time

ISSUER = "https://id.example.com"
AUDIENCE = "bench"
SUBJECT = "bench"
# The PostgreSQL role of a server that leaves its rules to the database.
ROLE = "authenticated"


def authorization(secret: str, tenant: str = "acme") -> dict[str, str]:
    """The header, with a token that is signed with HS256 and good for a day."""
    expiry = int(time.time()) + 24 * 3600
    claims = {"iss": ISSUER, "aud": AUDIENCE, "exp": expiry}
    claims |= {"sub": SUBJECT, "tenant": tenant, "role": ROLE}
    parts = [{"alg": "HS256", "typ": "JWT"}, claims]
    signed = ".".join(_base64(json.dumps(part).encode()) for part in parts)
    signature = hmac.digest(secret.encode(), signed.encode(), "sha256")
    return {"Authorization": f"Bearer {signed}.{_base64(signature)}"}


def _base64(data: bytes) -> str:
    return base64.urlsafe_b64encode(data).decode().rstrip("=")
