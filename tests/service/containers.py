"""Builds the image and runs it: with Docker, or on a machine that has no container engine and no image registry."""

import json
import re
import shutil
import subprocess
from shlex import quote

from tests.service.live import ROOT

IMAGE = "tailgauge-test"
NEEDED = ("buildah", "mmdebstrap", "micromamba")


def output(*command):
    return subprocess.check_output(command, text=True).strip()


class Docker:
    def __init__(self, _folder):
        pass

    def build(self):
        subprocess.run(["docker", "build", "--tag", IMAGE, ROOT], check=True)

    def megabytes(self):
        return int(output("docker", "image", "inspect", "--format={{.Size}}", IMAGE)) / 1e6

    def command(self, port, variables, *, user, read_only, tmp):
        """The command that runs the image until it is sent SIGTERM."""
        flags = [f"--publish=127.0.0.1:{port}:8000", *(f"--env={name}={value}" for name, value in variables.items())]
        flags += [f"--user={user}"] * bool(user) + ["--read-only"] * read_only + ["--tmpfs=/tmp"] * tmp
        return ["docker", "run", "--rm", *flags, IMAGE]


class Buildah:
    """Builds on stand-ins for the images that the Dockerfile names, in a store of its own. It needs root.

    `buildah run` cannot make the root read-only, so the image's files are run by chroot in a mount namespace.
    """

    def __init__(self, folder):
        assert all(map(shutil.which, NEEDED)), f"ENGINE=buildah needs {', '.join(NEEDED)}."
        self.folder = folder
        self.buildah = ["buildah", "--storage-driver=vfs", f"--root={folder}/store", f"--runroot={folder}/run"]

    def build(self):
        self._make_base()
        self._make_micromamba()
        build = ["build", "--isolation=chroot", "--pull=never", "--format=docker", "--tag", IMAGE, ROOT]
        subprocess.run([*self.buildah, *build], check=True)
        output(*self.buildah, "from", "--pull=never", "--name=built", IMAGE)

    def _make_base(self):
        """Debian with its own Python and this machine's certificates, under the name in the FROM line."""
        name, suite = re.match(r"FROM (\S+-(\w+))", (ROOT / "Dockerfile").read_text()).groups()
        archive, certificates = self.folder / "base.tar", "/etc/ssl/certs/ca-certificates.crt"
        options = ["--variant=minbase", "--include=python3,python3-venv,python-is-python3,ca-certificates"]
        options += [f"--customize-hook=upload {certificates} {certificates}"]
        subprocess.run(["mmdebstrap", *options, suite, archive], stdin=subprocess.DEVNULL, check=True)
        base = output(*self.buildah, "from", "scratch")
        output(*self.buildah, "add", base, archive, "/")
        output(*self.buildah, "config", "--env=PATH=/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin", base)
        output(*self.buildah, "commit", "--rm", base, name)

    def _make_micromamba(self):
        """This machine's micromamba, in the image and at the path from which the Dockerfile copies it."""
        name, path = re.search(r"COPY --from=(\S*micromamba\S*) (\S+)", (ROOT / "Dockerfile").read_text()).groups()
        image = output(*self.buildah, "from", "scratch")
        output(*self.buildah, "copy", image, shutil.which("micromamba"), path)
        output(*self.buildah, "commit", "--rm", image, name)

    def megabytes(self):
        return int(output("du", "--summarize", "--bytes", output(*self.buildah, "mount", "built")).split()[0]) / 1e6

    def command(self, port, variables, *, user, read_only, tmp):
        """The command that runs the image until it is sent SIGTERM. It shares this machine's loopback."""
        image = json.loads(output(*self.buildah, "inspect", "built"))["OCIv1"]["config"]
        root, volume = output(*self.buildah, "mount", "built"), self.folder / f"volume-{port}"
        output("cp", "--archive", f"{root}/data", volume)  # a new volume takes the folder's owner and mode
        mounts = [f"--bind {quote(root)} {quote(root)}"]
        mounts += [f"--rbind {folder} {quote(root + folder)}" for folder in ("/proc", "/dev")]
        mounts += [f"--types tmpfs tmpfs {quote(root + folder)}" for folder in ["/dev/shm"] + ["/tmp"] * tmp]
        mounts += [f"--bind {quote(str(volume))} {quote(root)}/data"]
        mounts += [f"--options remount,bind,ro {quote(root)}"] * read_only
        script = " && ".join([*(f"mount {mount}" for mount in mounts), 'exec "$@"'])
        variables = variables | {"TAILGAUGE_HOST": "127.0.0.1", "TAILGAUGE_PORT": port}
        environment = [*image["Env"], *(f"{name}={value}" for name, value in variables.items())]
        enter = ["chroot", f"--userspec={user or image['User']}", root]
        enter += ["env", "--ignore-environment", f"--chdir={image['WorkingDir']}", *environment]
        return ["unshare", "--mount", "sh", "-c", script, "sh", *enter, *image["Entrypoint"], *image["Cmd"]]


ENGINES = {"docker": Docker, "buildah": Buildah}
