"""Announces three NEXUS hosts and a printer by mDNS while it runs a command.

Run it only in a network namespace of its own, which has the addresses 198.51.100.1 to 3.
"""

import asyncio
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

from zeroconf import ServiceInfo
from zeroconf.asyncio import AsyncZeroconf

MACHINE_IDS = {"198.51.100.1": "aaaa0001", "198.51.100.2": "aaaa0002"}


class MachineId(BaseHTTPRequestHandler):
    def do_GET(self) -> None:
        machine_id = MACHINE_IDS.get(self.connection.getsockname()[0])
        if machine_id is None or self.path != "/nexus-machine-id":
            self.send_error(404)
            return
        self.send_response(200)
        self.end_headers()
        self.wfile.write(f"{machine_id}\n".encode())


def service(host: str, number: int, name: str, scheme: str, vendor: str) -> ServiceInfo:
    kind = f"_{scheme}._tcp.local."
    return ServiceInfo(
        kind,
        f"NOREYA NEXUS {name} API ({host}).{kind}",
        port=443 if scheme == "https" else 80,
        server=f"{host}.local.",
        parsed_addresses=[f"198.51.100.{number}"],
        properties={
            "vendor": vendor,
            "service": name,
            "machine-id": "/nexus-machine-id",
            "tls-ca": "/noreya-nexus/certificates/ca.pem",
        },
    )


async def main() -> int:
    web = HTTPServer(("", 80), MachineId)
    threading.Thread(target=web.serve_forever, daemon=True).start()
    services = [
        service("noreya-nexus", 1, "io-module", "http", "noreyatech"),
        service("noreya-nexus", 1, "io-module", "https", "noreyatech"),
        service("noreya-nexus", 1, "bmc", "http", "noreyatech"),
        service("noreya-nexus-2", 2, "io-module", "http", "noreyatech"),
        service("noreya-nexus-3", 3, "io-module", "http", "noreyatech"),
        service("printer", 3, "print", "http", "other"),
    ]
    async with AsyncZeroconf(interfaces=["198.51.100.1"]) as responder:
        await asyncio.gather(*map(responder.async_register_service, services))
        command = await asyncio.create_subprocess_exec(*sys.argv[1:])
        return await command.wait()


if __name__ == "__main__":
    sys.exit(asyncio.run(main()))
