"""Runs a script inside a report in headless Chromium."""

import html
import json
import os
import re
import shutil
import subprocess

FLAGS = (
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
    "--host-resolver-rules=MAP * ~NOTFOUND",
)
LISTENER = """<script>
const faults = [];
addEventListener("error", (event) => faults.push(event.message));
addEventListener("securitypolicyviolation", (event) => faults.push(event.blockedURI));
alert = () => faults.push("a name ran as script");
</script>"""


def find_chromium():
    return next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)


def run_chromium(page, *flags):
    as_root = ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    profile = f"--user-data-dir={page.with_name('profile')}"
    command = [find_chromium(), *FLAGS, *as_root, profile, *flags, page.as_uri()]
    return subprocess.run(command, capture_output=True, timeout=120, check=True).stdout.decode()


def evaluate(report, script):
    """Return what `script`, the body of a function, returns once the page has loaded, and any faults."""
    driver = f"""<script>addEventListener("load", () => {{
        let result = null;
        try {{ result = (() => {{ {script} }})(); }} catch (error) {{ faults.push(error.stack); }}
        const answer = document.createElement("output");
        answer.textContent = JSON.stringify([result, faults]);
        document.body.replaceChildren(answer);
    }});</script>"""
    page = report.read_text(encoding="utf-8").replace("<body>", "<body>" + LISTENER, 1)
    driven = report.with_name("driven.html")
    driven.write_text(page.replace("</body>", driver + "</body>"), encoding="utf-8")
    document = run_chromium(driven, "--window-size=1280,900", "--dump-dom")
    return json.loads(html.unescape(re.search("<output>(.*)</output>", document, re.S)[1]))
