"""Certificates, users and secrets, made by the very commands that docs/security.md gives."""

import re
import signal
import socket
import ssl

from .processes import BUILD, PATIENCE, ROOT, endpoint, program, run, wait_until

ROLES = ("read", "write", "admin")


def write_private(path, text):
    path.touch(0o600)
    path.write_text(text)
    return path


def documented_commands(heading):
    """The first block of shell commands under that heading."""
    text = (ROOT / "docs/security.md").read_text()
    return re.search(rf"^#+ {heading}\n.*?^```sh\n(.*?)^```", text, re.M | re.S)[1]


class Keys:
    """A directory with an authority, a cluster secret and ZooKeeper's credentials."""

    def __init__(self, directory):
        self.directory = directory
        directory.mkdir()
        self.shell(documented_commands("An authority and secrets"))
        self.ca = directory / "ca.pem"
        self.secret = directory / "secret"
        self.zookeeper_auth = directory / "zookeeper-auth"
        self.users = directory / "users"

    def shell(self, script):
        run("bash", "-euc", f'cd "$0"; PATH=$1:$PATH; umask 077\n{script}', self.directory, BUILD)

    def issue(self, name, host="127.0.0.1", change=("", "")):
        """The settings of a node with a new certificate. `change` edits the documented commands."""
        script = documented_commands("A certificate for each node").split("\n", 1)[1]
        assert change[0] in script
        kind = "IP" if host[0].isdigit() else "DNS"
        self.shell(f"node={name} names={kind}:{host}\n" + script.replace(*change))
        return {"tls_cert": self.directory / f"{name}.pem",
                "tls_key": self.directory / f"{name}.key", "tls_ca": self.ca}

    def set_user(self, name, role, password=None):
        """The password is f"{name}-password" unless it is given."""
        path = write_private(self.directory / f"{name}.password", password or f"{name}-password")
        self.user_command("set", name, "--role", role, "--password-file", path)

    def user_command(self, *arguments, **options):
        return run(program("spin-admin"), "user", *arguments, "--users-file", self.users, **options)

    def add_a_user_of_each_role(self):
        """Each is named as its role."""
        for role in ROLES:
            self.set_user(role, role)
        return self.users

    def login(self, user, tls=True):
        """A value for `client_prefix`."""
        return ("env", f"SPIN_USER={user}", f"SPIN_PASSWORD_FILE={self.directory}/{user}.password",
                f"SPIN_ZOOKEEPER_AUTH_FILE={self.zookeeper_auth}",
                *([f"SPIN_TLS_CA={self.ca}"] if tls else []))

    def connect(self, address, identity=None):
        """A socket with TLS. `identity` is what issue() gave."""
        context = ssl.create_default_context(cafile=self.ca)
        context.verify_flags |= ssl.VERIFY_X509_STRICT  # The default from Python 3.13 on.
        context.options &= ~ssl.OP_IGNORE_UNEXPECTED_EOF
        if identity:
            context.load_cert_chain(identity["tls_cert"], identity["tls_key"])
        return context.wrap_socket(socket.create_connection(endpoint(address), PATIENCE),
                                   server_hostname=endpoint(address)[0])


def reload(node, what):
    """Sends SIGHUP, and returns the line that says what became of `what`."""
    def reports():
        return re.findall(f"(?:reloaded the|keeping the old) {what}.*", node.process.output())
    before = len(reports())
    node.process.signal(signal.SIGHUP)
    return wait_until(lambda: reports()[before:], f"{node.name} to reload")[0]
