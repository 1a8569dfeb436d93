"""A file on a failing disk: FUSE serves it over its own name, and gives real I/O errors."""

import errno
import os
import sys

BLOCK = 4096


def lay_on_bad_disk(sandbox, node, path, *faults):
    """From its next start the node, and any command run with its prefix, sees `path` with these
    faults: an offset, whose block cannot be read until it is written, or "inode". Others see the
    file as it is."""
    import pytest
    from .machine import Namespace
    if not os.access("/dev/fuse", os.R_OK | os.W_OK):
        pytest.skip("this machine denies /dev/fuse")
    namespace = Namespace(sandbox, "mount", "bad-disk")
    sandbox.spawn("bad-disk", *namespace.prefix, sys.executable, "-P", __file__, path,
                  *faults).await_output("serving")
    node.prefix = namespace.prefix


def serve(path, faults):
    import fusepy

    descriptor = os.open(path, os.O_RDWR)
    bad = {int(fault) // BLOCK for fault in faults if fault != "inode"}

    def blocks(offset, size):
        return range(offset // BLOCK, (offset + size - 1) // BLOCK + 1)

    class BadFile(fusepy.Operations):
        def init(self, _path):
            print("serving", flush=True)

        def getattr(self, _path, _handle=None):
            if "inode" in faults:
                raise fusepy.FuseOSError(errno.EIO)
            status = os.fstat(descriptor)
            return {name: getattr(status, name) for name in ("st_mode", "st_size", "st_nlink")}

        def read(self, _path, size, offset, _handle):
            if bad.intersection(blocks(offset, size)):
                raise fusepy.FuseOSError(errno.EIO)
            return os.pread(descriptor, size, offset)

        def write(self, _path, data, offset, _handle):
            bad.difference_update(blocks(offset, len(data)))
            return os.pwrite(descriptor, data, offset)

    fusepy.FUSE(BadFile(), path, foreground=True, nothreads=True, nonempty=True, kernel_cache=True,
                big_writes=True)


if __name__ == "__main__":
    serve(sys.argv[1], sys.argv[2:])
