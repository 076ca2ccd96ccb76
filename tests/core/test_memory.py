"""What is too large is refused before it is built."""

import itertools
import subprocess
import sys
from types import SimpleNamespace

import psutil
import pytest

import poissonrate as pr
from poissonrate._core import memory
from poissonrate._core.arrays import as_breaks, as_floats

V1, V2 = "memory/{}memory.limit_in_bytes", "{}memory.max"


@pytest.mark.parametrize(
    ("groups", "limits", "expected"),
    [
        ("0::/\n", {V2.format(""): "1000\n"}, 1000),
        ("0::/a/b\n", {V2.format("a/"): "1000\n", V2.format("a/b/"): "max\n"}, 1000),
        (
            "5:cpu:/x\n4:memory:/a\n0::/\n",
            {V1.format(""): "9223372036854771712", V1.format("a/"): "1000"},
            1000,
        ),
        ("4:memory:/docker/seen-only-from-outside\n", {V1.format(""): "1000\n"}, 1000),
        ("0::/\n", {V2.format(""): "max\n"}, 5000),
        (None, {}, 5000),
    ],
)
def test_the_lowest_limit_counts(tmp_path, monkeypatch, groups, limits, expected):
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=5000))
    files = {f"sys/fs/cgroup/{name}": text for name, text in limits.items()}
    for name, text in (files | ({"proc/self/cgroup": groups} if groups else {})).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert memory._machine_bytes(tmp_path) == expected


def test_huge_and_endless_sequences():
    for values in (range(10**10), range(10**30), itertools.repeat(0)):
        with pytest.raises(pr.DataError, match="breaks: there are more than 10,000,000"):
            as_breaks(values)
    with pytest.raises(pr.DataError, match="times: there are more than"):
        as_floats(range(10**10), "times")
    assert as_breaks(range(0, 11, 5)).tolist() == as_breaks(iter([0, 5, 10])).tolist() == [0, 5, 10]


HUGE, PEOPLE = range(10**12), {"t": [1.0, 2, 3], "dead": [1, 0, 1]}


@pytest.mark.parametrize(
    "call",
    [
        lambda cohort: pr.kaplan_meier(cohort, HUGE),
        lambda cohort: pr.nelson_aalen(cohort, start=HUGE),
        lambda cohort: pr.kaplan_meier(cohort, cause=HUGE),
        lambda cohort: cohort.tabulate(HUGE),
        lambda _: pr.fit("Surv(t, dead) ~ 1", PEOPLE, weights=HUGE),
        lambda cohort: pr.fit("~ 1", cohort).profile("Intercept", points=10**12),
        lambda cohort: pr.fit("~ time", cohort).predict_rate({"time": HUGE}),
        lambda _: pr.FollowUp(PEOPLE, exit="t", event="dead", censored=HUGE),
        lambda _: pr.Hazard([0, 1], HUGE),
        lambda _: pr.life_table([0, 1], HUGE, population=[2]),
        lambda _: pr.convert.generations(1, 10**12),
        lambda _: pr.datasets.simulate_register(10**12),
    ],
)
def test_any_huge_argument(call):
    with pytest.raises(pr.DataError, match="more than 10,000,000|would need about"):
        call(pr.FollowUp(PEOPLE, exit="t", event="dead"))


def test_breaks_are_limited_by_the_memory(monkeypatch):
    cohort = pr.FollowUp(PEOPLE, exit="t", event="dead")
    assert cohort.split(time=range(1_100_000)).tabulate()["person_time"].tolist() == [3, 2, 1]
    monkeypatch.setenv("POISSONRATE_MEMORY_GIB", "0.1")
    with pytest.raises(pr.DataError, match="wider bands"):
        cohort.split(time=range(1_100_000))


@pytest.mark.skipif(sys.platform != "linux", reason="needs a cap on the address space, and sparse files")
def test_a_huge_file_under_a_cap_on_memory(tmp_path):
    with (tmp_path / "a.csv").open("w") as file:
        file.truncate(2**30)
    script = (
        "import resource, psutil, poissonrate\n"
        "resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 2**29,) * 2)\n"
        f"poissonrate.read_table({str(tmp_path / 'a.csv')!r})"
    )
    said = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stderr
    assert "DataError: a.csv: Reading the file would need about 1.0 GiB, and the limit is 0.2 GiB" in said
