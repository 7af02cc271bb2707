"""Debian's redis-server on loopback ports: alone, as a primary with its replica, and under sentinels."""

from contextlib import ExitStack, contextmanager

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from tests.live import Process, free_port, tool, until

PRIMARY = "odnow"  # as the sentinels know it


def _client(port, **login):
    return redis.Redis("127.0.0.1", port, socket_timeout=30, retry=Retry(NoBackoff(), 0), **login)


class Redis(Process):
    """Starts again in the role that `save_role` last wrote down."""

    def __init__(self, folder, *options):
        folder.mkdir()
        self.port, self.settings = free_port(), folder / "redis.conf"
        self.url, self.redis = f"redis://127.0.0.1:{self.port}", _client(self.port)
        self.settings.write_text(
            f'bind 127.0.0.1\nport {self.port}\ndir "{folder}"\nsave ""\nappendonly yes\nappendfsync always\n'
            "repl-diskless-sync-delay 0\n"
        )
        super().__init__([tool("redis-server"), self.settings, *options], folder / "store.log")
        until(self.redis.ping)

    def save_role(self):
        self.redis.config_rewrite()

    def follow(self, primary):
        self.redis.replicaof("127.0.0.1", primary.port)
        self.save_role()

    def is_primary(self):
        return self.redis.info("replication")["role"] == "master"

    def has_replica(self):
        """One that has caught up, and confirms writes."""
        pipe = self.redis.pipeline(transaction=False)
        return pipe.publish("tests", "").wait(1, 100).execute(raise_on_error=False)[1] == 1


class Pair(ExitStack):
    def __init__(self, folder):
        super().__init__()
        self.folder = folder
        self.primary, self.replica = (self.enter_context(Redis(folder / name)) for name in ("one", "two"))
        self.replica.follow(self.primary)
        until(self.in_step)

    def in_step(self):
        """After a full copy a replica writes its log anew, and until then its disk lacks the data."""
        if not self.primary.has_replica():
            return False
        log = self.replica.redis.info("persistence")
        return not (log["aof_rewrite_in_progress"] or log["aof_rewrite_scheduled"])

    def hand_over(self):
        """As planned maintenance does. The old primary keeps its connections, and refuses their writes."""
        self.primary.redis.execute_command("FAILOVER")
        until(lambda: self.replica.is_primary() and not self.primary.is_primary())
        self.primary, self.replica = self.replica, self.primary
        self.primary.save_role()
        self.replica.save_role()

    def promote(self):
        """Without a word to the old primary, which may be dead or go on taking writes."""
        self.replica.redis.replicaof("NO", "ONE")
        self.replica.save_role()
        self.primary, self.replica = self.replica, self.primary

    def replace_replica(self):
        self.replica = self.enter_context(Redis(self.folder / "three"))
        self.replica.follow(self.primary)


@contextmanager
def sentinels(folder, primary, password):
    """Three of them. Gives their ports once each knows the others and the replica."""
    ports = [free_port() for _ in range(3)]
    with ExitStack() as stack:
        for port in ports:
            (settings := folder / f"sentinel-{port}.conf").write_text(
                f'bind 127.0.0.1\nport {port}\ndir "{folder}"\nrequirepass {password}\n'
                f"sentinel monitor {PRIMARY} 127.0.0.1 {primary.port} 2\n"
                f"sentinel down-after-milliseconds {PRIMARY} 5000\n"
                f"sentinel failover-timeout {PRIMARY} 5000\n"
            )
            command = [tool("redis-server"), settings, "--sentinel"]
            stack.enter_context(Process(command, folder / f"sentinel-{port}.log"))

        def informed(port):
            known = _client(port, password=password).sentinel_master(PRIMARY)
            return (known["num-other-sentinels"], known["num-slaves"]) == (2, 1)

        until(lambda: all(map(informed, ports)))
        yield ports
