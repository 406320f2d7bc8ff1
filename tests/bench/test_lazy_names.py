import subprocess
import sys


def test_dir_lists_the_public_names_without_loading_them():
    program = (
        "import sys, partinfo_bench\n"
        "assert set(partinfo_bench.__all__) <= set(dir(partinfo_bench))\n"
        "assert 'numpy' not in sys.modules"
    )
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0
