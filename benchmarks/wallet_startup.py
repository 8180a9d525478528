"""How long `feederbook balance` takes, against importing web3. Needs anvil: run `npm ci` first.

python -m benchmarks.wallet_startup [RUNS]
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from feederbook_contracts.chain import connect
from feederbook_deploy.development import development_account
from feederbook_runtime.config.writing import write_config
from feederbook_runtime.keystore import Keystores
from testkit.chains import anvil, stage_market

MOST = 1.5
BASELINE = 'python -c "import web3"'


def seconds(command: list[str], folder: str) -> float:
    # Both sides may keep their bytecode, as an installed package does.
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "", "FEEDERBOOK_CONFIG": "market.toml"}
    start = time.perf_counter()
    subprocess.run(command, cwd=folder, env=environment, check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - start


def main(runs: int) -> int:
    feederbook = str(Path(sys.executable).with_name("feederbook"))
    commands = {
        BASELINE: [sys.executable, "-c", "import web3"],
        "feederbook balance": [feederbook, "balance"],
        "feederbook --help": [feederbook, "--help"],
    }
    with anvil() as url, tempfile.TemporaryDirectory() as folder:
        market = stage_market(connect(url), 1).market
        write_config(Path(folder, "market.toml"), {"chain.rpc_url": url, "market.address": market.address})
        Keystores(Path(folder, "wallets")).create("home-1", "play", development_account("home-1").key)
        # Interleaved, so that a busy moment slows all alike. The first round only warms the caches.
        rounds = [{name: seconds(line, folder) for name, line in commands.items()} for _ in range(runs + 1)]
    medians = {name: statistics.median(each[name] for each in rounds[1:]) for name in commands}
    for name, median in medians.items():
        print(f"{name:<24} {median:6.3f} s  {median / medians[BASELINE]:.2f}×")
    met = medians["feederbook balance"] <= MOST * medians[BASELINE]
    print(f"Medians of {runs} runs. balance is {'within' if met else 'over'} its limit of {MOST}×.")
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if sys.argv[1:] else 15))
