"""Hosts on one machine: each has its own name, network and folders, and a link to one switch."""

import os
import shutil
import subprocess
from pathlib import Path

from tests.runtime.processes import until

HOME = "/mnt"  # each host's working, home and temporary folder, which no other host sees


def ip(*arguments):
    subprocess.run(["ip", *map(str, arguments)], check=True)


class Network:
    """Call this only in the namespaces of hosts.sh, since it adds links and hides /etc/hosts."""

    def __init__(self, processes):
        assert os.getppid() == 1, "run this with `make test-hosts`"
        assert not subprocess.check_output(["ip", "link", "show", "up"])
        self.processes, self.env = processes, {}
        self._names = processes.folder / "hosts"
        self._names.write_text("127.0.0.1 localhost\n")
        subprocess.run(["mount", "--bind", self._names, "/etc/hosts"], check=True)
        ip("link", "add", "switch", "up", "type", "bridge")

    def add(self, name):
        address = f"10.77.0.{len(self._names.read_text().splitlines())}"
        with self._names.open("a") as names:
            print(address, name, file=names)
        return Host(self, name, address)


class Host:
    def __init__(self, network, name, address):
        self.network, self.name, self.address = network, name, address
        setup = f"mount -t tmpfs home {HOME} && hostname {name} && echo && exec sleep infinity"
        command = "unshare", "--net", "--mount", "--uts", "sh", "-c", setup
        holder = network.processes.start(*command, stdout=subprocess.PIPE)
        assert holder.stdout.readline()
        self._pid, self.home = holder.pid, Path(f"/proc/{holder.pid}/root{HOME}")
        peer = "peer", "name", "eth0", "netns", self._pid
        ip("link", "add", name, "up", "master", "switch", "type", "veth", *peer)
        self.run("ip", "address", "add", f"{address}/24", "dev", "eth0")
        for interface in ("lo", "eth0"):
            self.run("ip", "link", "set", interface, "up")

    def copy(self, folder):
        shutil.copytree(folder, self.home / folder.name)

    def start(self, *command, **options):
        enter = "nsenter", "--target", str(self._pid), "--net", "--mount", "--uts"
        env = self.network.env | {"HOME": HOME, "TMPDIR": HOME}
        command = *enter, "env", "--chdir", HOME, *map(str, command)
        return self.network.processes.start(*command, env=env, **options)

    def run(self, *command):
        process = self.start(*command, stdout=subprocess.PIPE)
        output, _ = process.communicate(timeout=300)
        assert process.returncode == 0
        return output

    def wait_for_port(self, port):
        until(lambda: self.run("ss", "-Hltn", f"sport = {port}"))

    def cut_link(self):
        """Packets vanish, and neither end is told."""
        ip("link", "set", self.name, "nomaster")

    def restore_link(self):
        ip("link", "set", self.name, "master", "switch")
