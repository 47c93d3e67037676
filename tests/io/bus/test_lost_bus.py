"""A bus that one side has lost moves the master. Units that both have lost do not."""

from virtual_time import on_counter, turns


@on_counter(prepare=lambda c: c.edit("plant.toml", "cycle_ms = 100", "cycle_ms = 500"))
async def test_the_only_unit_dies_for_both_at_a_slow_cycle(plant):
    plant.devices["heater"].inject("dead")
    await plant.sleep(5)
    assert turns(plant) == "A"
