import asyncio
import os
import time

import pytest

from asbc_stream import FileError
from asbc_stream.web.workers import Workers


async def test_a_child_is_reused_replaced_if_it_dies_and_killed_if_abandoned():
    workers = Workers()
    first = await workers.run(os.getpid)
    with pytest.raises(FileError, match="No such file"):
        await workers.run(os.stat, "")
    assert await workers.run(os.getpid) == first != os.getpid()
    with pytest.raises(FileError, match="failed"):
        await workers.run(os._exit, 1)
    second = await workers.run(os.getpid)
    with pytest.raises(TimeoutError):
        await asyncio.wait_for(workers.run(time.sleep, 1000), 0.5)
    await workers.close()
    with pytest.raises(ProcessLookupError):
        os.kill(second, 0)
