import errno

import pytest

from allocators.core.files import atomic_output


def test_a_full_disk_leaves_the_old_file_and_names_it(tmp_path):
    path = tmp_path / "result.parquet"
    path.write_text("whole")
    with pytest.raises(OSError, match=r"No space left on device.*result\.parquet"), atomic_output(path) as partial:
        partial.write_text("ha")
        raise OSError(errno.ENOSPC, "write failed")
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("result.parquet", "whole")]
