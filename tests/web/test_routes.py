"""What the page's routes serve, with no browser."""

import re

from service.web import ASSETS


def test_pages_carry_a_strict_policy(service):
    for path in ("/", "/docs"):
        response = service.http.get(path)
        policy = response.headers["content-security-policy"]
        assert "default-src 'none'" in policy
        assert "unsafe" not in policy
        for name in re.findall(r'(?:src|href)="(static/[^"]+)"', response.text):
            assert service.http.get(name).status_code == 200


def test_only_assets_are_served(service):
    assert service.http.get("/static/js/main.js").headers["content-type"].startswith("text/java")
    assert {path.suffix for path in ASSETS.values()} == {".js", ".css", ".svg"}
    for name in ("..%2F__init__.py", "js", "index.html", "%00"):
        assert service.http.get(f"/static/{name}").status_code == 404
