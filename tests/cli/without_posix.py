"""As `sitecustomize`, this hides from a process and its children what Windows lacks."""

import os
import signal
import subprocess
import sys

sys.modules.update(fcntl=None, resource=None)
for module, names in {
    os: "fork register_at_fork killpg setsid setpgid sysconf fchown fchmod sched_getaffinity "
    "set_blocking",
    signal: "SIGPIPE SIGKILL SIGPROF SIGALRM SIGHUP setitimer alarm pthread_sigmask",
}.items():
    for name in names.split():
        delattr(module, name)


class Popen(subprocess.Popen):
    def __init__(self, *args, **options):
        assert not options.keys() & {"pass_fds", "process_group", "preexec_fn"}
        super().__init__(*args, **options)

    def kill(self):
        self.send_signal(9)  # Python's code for POSIX wants SIGKILL, and that for Windows does not.


subprocess.Popen = Popen
