import re
from pathlib import Path

from hotpair.sim import simulate

PAGE = Path(__file__).parents[2] / "docs" / "devices" / "own.md"


def test_the_device_in_the_docs_rides_out_a_failover(counter):
    driver, simulator, config = re.findall(r"```\w+\n(.*?)```", PAGE.read_text(), re.DOTALL)
    (counter.folder / "valve.py").write_text(driver)
    (counter.folder / "simulators.py").write_text(simulator)
    counter.config.write_text(counter.config.read_text() + config)
    counter.edit("counter.py", "import Bun", "import Bun\nfrom valve import Valve")
    counter.edit("counter.py", "    count:", "    valve: Valve\n    count:")

    async def scenario(plant):
        await plant.order("force", "valve.open", True)
        await plant.fail_over()
        await plant.sleep(8)
        assert plant.program.valve.flow.value == 120
        await plant.set("fail", True)
        await plant.until(lambda: not plant.devices["valve"].open, 3)

    simulate(counter.config, scenario)
