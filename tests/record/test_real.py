"""Real processes: both commands over HTTP, and from the disk of a side that was killed."""

import csv
import io

from real_pair import eventually, real_pair, slow_furnace


def test_a_running_pair_and_a_killed_side_are_read_and_replayed(tmp_path, cli):
    with real_pair(slow_furnace(tmp_path)) as pair:

        def masters():
            _, out, err = cli("history", pair.config, "heater.water")
            rows = csv.DictReader(io.StringIO(out))
            return [row["side"] for row in rows if row["role"] == "master"], err

        eventually(lambda: len(masters()[0]) > 5)
        sides, err = masters()
        assert not err
        old, new = sides[-1], "B" if sides[-1] == "A" else "A"
        eventually(lambda: pair.get(new, "/api/history/names").get("names"))
        pair.call(pair.rig.kill, old)
        eventually(lambda: masters()[0][-1] == new)
        assert f"side {old} is read from" in masters()[1]
        assert cli("replay", pair.config)[0] == 0
